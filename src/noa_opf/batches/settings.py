"""The settings that make a run a batch, and the loads that they describe."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np

from noa_opf.batches.given_loads import read_loads
from noa_opf.declaration import FLAG, NOT_NEGATIVE, Check, build_group, check_settings, count_from, setting
from noa_opf.errors import InputError
from noa_opf.grid.case import Case
from noa_opf.grid.loads import MOST_SAMPLES, Loads, RandomLoads

_LARGEST_SCALE = 1e6


def _is_range(value: Any) -> bool:
    value = value.tolist() if isinstance(value, np.ndarray) else value
    is_pair = isinstance(value, Sequence) and len(value) == 2 and all(map(NOT_NEGATIVE.accepts, value))
    return is_pair and value[0] <= value[1] <= _LARGEST_SCALE


_FILE = Check("the path of a CSV file", lambda value: isinstance(value, str | os.PathLike) and bool(value))
_COUNT = Check(
    f"a whole number from 1 to {MOST_SAMPLES:,}",
    lambda value: count_from(1).accepts(value) and value <= MOST_SAMPLES,
)
_RANGE = Check("a least and a greatest factor, as in [0.8,1.2]", _is_range)
_SHARE = Check("a share from 0 to 1, such as 0.1", lambda value: NOT_NEGATIVE.accepts(value) and value <= 1)


@dataclass(frozen=True)
class BatchSettings:
    loads: str | None = setting(
        "batch.loads", None, _FILE.or_null(), "a CSV file with a row of loads for each sample"
    )
    samples: int | None = setting("batch.samples", None, _COUNT.or_null(), "that many random samples")
    scale: Sequence[float] = setting(
        "batch.scale", (1, 1), _RANGE, "the range of a random sample's factor on all its loads"
    )
    noise: float = setting("batch.noise", 0.0, _SHARE, "each load also has its own factor, within 1 ± this")
    seed: int = setting("batch.seed", 0, count_from(0), "the seed of the random samples")
    certificates: bool = setting(
        "batch.certificates", True, FLAG, "false saves space, but the bounds can then not be rechecked"
    )

    def __post_init__(self) -> None:
        check_settings(self)
        object.__setattr__(self, "scale", tuple(map(float, self.scale)))
        if self.loads is not None and self.samples is not None:
            raise InputError("batch.loads and batch.samples each give the samples: choose one")
        for name in ("scale", "noise", "seed"):
            if self.samples is None and getattr(self, name) != getattr(BatchSettings, name):
                raise InputError(f"batch.{name} is for random samples, and needs batch.samples")

    @classmethod
    def from_mapping(cls, values: Mapping[str, Any]) -> Self:
        if not isinstance(values, Mapping):
            raise InputError(f"batch holds settings, as in batch.samples=100, and cannot be {values!r}")
        settings: Self = build_group(cls, values, "batch.")
        return settings

    @property
    def has_samples(self) -> bool:
        """Whether they ask for a batch."""
        return self.loads is not None or self.samples is not None

    def loads_for(self, case: Case, directory: Path | None = None) -> Loads:
        """The samples' loads. A file is looked for in `directory`, or else the working directory."""
        if self.loads is not None:
            return read_loads((directory or Path()) / os.path.expanduser(self.loads), case)
        if self.samples is None:
            raise InputError("a batch needs its loads: give batch.loads or batch.samples")
        low, high = self.scale
        return RandomLoads(case, int(self.samples), (low, high), float(self.noise), int(self.seed))
