"""The settings that make a run a batch or a horizon, and the changes that they describe."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from noa_opf.batches.given_changes import Use, read_changes
from noa_opf.declaration import (
    FLAG,
    NOT_NEGATIVE,
    POSITIVE,
    Check,
    build_group,
    check_settings,
    count_from,
    setting,
)
from noa_opf.errors import InputError
from noa_opf.grid.case import Case, Horizon
from noa_opf.grid.change_tables import MOST_SAMPLES, Changes, RandomChanges
from noa_opf.grid.periods import most_periods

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
_TABLE = Check("the path of a CSV file", lambda value: not isinstance(value, int | float | list))
HEADERS = Check("a map of headers, as in {Time: name}", lambda value: isinstance(value, Mapping)).or_null()
_RANGE = Check("a least and a greatest factor, as in [0.8,1.2]", _is_range)
_SHARE = Check("a share from 0 to 1, such as 0.1", lambda value: NOT_NEGATIVE.accepts(value) and value <= 1)


@dataclass(frozen=True)
class BatchSettings:
    loads: str | None = setting(
        "batch.loads",
        None,
        _FILE.or_null(),
        "a CSV file with a row of loads and other changes for each sample",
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
    columns: Mapping[Any, str | None] | None = setting(
        "batch.columns", None, HEADERS, "what the file's own headers mean, as in {Time:name,Load:pd_area_1}"
    )
    cost_noise: float = setting("batch.cost_noise", 0.0, _SHARE, "each cost gets a factor within 1 ± this")
    outage_rate: float = setting(
        "batch.outage_rate", 0.0, _SHARE, "the share of random samples that lose a branch or a generator"
    )

    def __post_init__(self) -> None:
        check_settings(self)
        object.__setattr__(self, "scale", tuple(map(float, self.scale)))
        if self.loads is not None and self.samples is not None:
            raise InputError("batch.loads and batch.samples each give the samples: choose one")
        for name in ("scale", "noise", "seed", "cost_noise", "outage_rate"):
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

    def loads_for(self, case: Case, directory: Path | None = None) -> Changes:
        """The samples' loads. A file is looked for in `directory`, or else the working directory."""
        if self.loads is not None:
            return read_changes((directory or Path()) / os.path.expanduser(self.loads), case, self.columns)
        if self.samples is None:
            raise InputError("a batch needs its loads: give batch.loads or batch.samples")
        low, high = self.scale
        more = int(self.seed), float(self.cost_noise), float(self.outage_rate)
        drawn = RandomChanges(case, int(self.samples), (low, high), float(self.noise), *more)
        if self.outage_rate and not drawn.outages:
            raise InputError(f"batch.outage_rate: every outage in {case.name} would leave an island")
        return drawn


@dataclass(frozen=True)
class HorizonSettings:
    profile: str | None = setting(
        "horizon.profile",
        None,
        _TABLE,
        "a CSV file with a row of changes for each period: solves them as one",
    )
    columns: Mapping[Any, str | None] | None = setting(
        "horizon.columns", None, HEADERS, "what the file's own headers mean, as for batch.columns"
    )
    hours: float | None = setting(
        "horizon.hours", None, POSITIVE.or_null(), "of each period; null is 1, or the file's mpc.time_elapsed"
    )
    ramp: float | None = setting(
        "horizon.ramp",
        None,
        NOT_NEGATIVE.or_null(),
        "a generator's move in an hour, as a share; null is RAMP_30",
    )

    def __post_init__(self) -> None:
        check_settings(self)

    def applied(self, case: Case, directory: Path | None = None) -> Case:
        """The case with this horizon. What is not given stays as the case has it."""
        if (horizon := case.periods) is None and self.profile is None:
            for name in (name for name, value in vars(self).items() if value not in (None, 1)):
                raise InputError(f"horizon.{name} is for several periods, and needs horizon.profile")
            return case
        horizon = horizon or Horizon([], np.zeros(0), hours=case.hours or 1.0)
        if self.profile is not None:
            is_file = isinstance(self.profile, str | os.PathLike)
            table = (directory or Path()) / os.path.expanduser(self.profile) if is_file else self.profile
            changes = read_changes(table, case, self.columns, Use("horizon", "period", most_periods(case)))
            case, rows = changes.case, np.array([changes.rows[period] for period in range(changes.count)])
            horizon = replace(
                horizon, columns=changes.columns, rows=rows, names=changes.names, outages=changes.outages
            )
        given: Any = {
            name: float(getattr(self, name)) for name in ("hours", "ramp") if getattr(self, name) is not None
        }
        return replace(case, horizon=replace(horizon, **given))
