"""A case's loads apart from its fixed infeed, and those of a batch's samples."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from noa_opf.arrays import Floats, Integers
from noa_opf.grid.case import ByBus, Case
from noa_opf.grid.columns import Bus

MOST_SAMPLES = 1_000_000
LOADS = [Bus.PD, Bus.QD]
SCALE = "scale"  # the one column of a table that scales every load
_ROUNDING = 1e-12


def by_bus(case: Case, entries: ByBus) -> Floats:
    """P and Q for each row of the bus table, from those of some buses."""
    values, (numbers, *powers) = np.zeros((len(case.bus), 2)), np.reshape(entries, (-1, 3)).T
    if entries:
        _, rows, listed = np.intersect1d(case.bus[:, Bus.BUS_I], numbers, return_indices=True)
        values[rows] = np.transpose(powers)[listed]
    return values


def listed_by_bus(numbers: Floats | Integers, values: Floats) -> ByBus:
    """The inverse of `by_bus`."""
    return tuple(map(tuple, np.column_stack([numbers, values])[values.any(axis=1)].tolist()))


def gross_loads(case: Case) -> Floats:
    """P and Q of the loads alone, by row of the bus table: what a factor scales, and what may be shed."""
    infeed = by_bus(case, case.infeed)
    loads = case.bus[:, LOADS] + infeed
    return np.where(abs(loads) < _ROUNDING * abs(infeed), 0.0, loads)


def scaled_loads(case: Case, factors: Floats | float) -> Floats:
    """PD and QD with the loads scaled, and the fixed infeed as it was."""
    return case.bus[:, LOADS] * factors + by_bus(case, case.infeed) * (factors - 1)


class Rows(Protocol):
    """A table of numbers that is read row by row, and so need not be in memory."""

    def __len__(self) -> int: ...

    def __getitem__(self, row: int, /) -> Floats: ...


@dataclass(frozen=True, eq=False)
class RandomLoads:
    """One factor from `scale` for each sample, times one within 1 ± `noise` for each load's P and Q."""

    case: Case
    count: int
    scale: tuple[float, float]
    noise: float
    seed: int
    names = None

    def of(self, sample: int) -> Floats:
        """A sample's P and Q, by row of the bus table."""
        # NumPy keeps the raw stream the same in every release, but not what `Generator` makes of it.
        stream = np.random.PCG64(np.random.SeedSequence(self.seed, spawn_key=(sample,)))
        uniform = (stream.random_raw(1 + len(self.case.bus)) >> 11) * 2.0**-53
        low, high = self.scale
        factors = (low + (high - low) * uniform[0]) * (1 + self.noise * (2 * uniform[1:] - 1))
        return scaled_loads(self.case, factors[:, None])

    @property
    def record(self) -> dict[str, Any]:
        """What tells these loads from others."""
        drawn = {"samples": self.count, "scale": list(self.scale), "noise": self.noise, "seed": self.seed}
        return drawn | _infeed_record(self.case)


@dataclass(frozen=True, eq=False)
class GivenLoads:
    """A row for each sample, under the column `scale`, or under columns such as `pd_4` and `qd_4`.

    A bus with no column keeps its load. One with only `pd_` keeps its power factor, or its Q if it had no P.
    """

    case: Case
    columns: Sequence[str]
    rows: Rows
    names: Sequence[str] | None = None
    is_net: bool = False  # the numbers are PD and QD themselves, and so net of any fixed infeed

    @property
    def count(self) -> int:
        return len(self.rows)

    def of(self, sample: int) -> Floats:
        """A sample's P and Q, by row of the bus table."""
        values = self.rows[sample]
        if self.columns[0] == SCALE:
            return scaled_loads(self.case, values[0])
        (buses, kinds), (base, infeed) = self._places, self._base
        loads = base.copy()
        follows = (kinds == 0) & (base[buses, 0] != 0)
        loads[buses[follows], 1] *= values[follows] / base[buses[follows], 0]
        loads[buses, kinds] = values
        return loads - infeed

    @cached_property
    def record(self) -> dict[str, Any]:
        """What tells these loads from others."""
        digest = hashlib.sha256(" ".join(self.columns).encode())
        for sample in range(self.count):
            digest.update((self.rows[sample] + 0.0).astype("<f8").tobytes())  # one zero
        for name in self.names or ():
            digest.update(f"{len(name)}:{name}".encode())
        return {"samples": self.count, "digest": digest.hexdigest()} | (
            {} if self.is_net else _infeed_record(self.case)
        )

    @cached_property
    def _base(self) -> tuple[Floats, Floats]:
        """What the columns replace, and the fixed infeed that stays beside it."""
        case = replace(self.case, infeed=()) if self.is_net else self.case
        return gross_loads(case), by_bus(case, case.infeed)

    @cached_property
    def _places(self) -> tuple[Integers, Integers]:
        """For each column, its row of the bus table, and 0 for P or 1 for Q."""
        row_of = {int(number): row for row, number in enumerate(self.case.bus[:, Bus.BUS_I])}
        buses = [row_of[int(column[3:])] for column in self.columns]
        return np.array(buses), np.array([column.startswith("qd") for column in self.columns], int)


Loads = RandomLoads | GivenLoads


def _infeed_record(case: Case) -> dict[str, str]:
    """The case's fingerprint lacks the infeed, which changes what a sample's loads are."""
    return {"infeed": hashlib.sha256(repr(case.infeed).encode()).hexdigest()[:16]} if case.infeed else {}


def with_loads(case: Case, loads: Floats) -> Case:
    """The case with this P and Q at each bus. Its other tables are shared."""
    bus = case.bus.copy()
    bus[:, LOADS] = loads
    return replace(case, bus=bus)
