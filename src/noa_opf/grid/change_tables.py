"""The changes of a batch's samples or of a horizon's periods: drawn at random, or given as a table."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from noa_opf.arrays import Floats, Integers
from noa_opf.grid.case import Case
from noa_opf.grid.change import Change
from noa_opf.grid.columns import Bus, Gen
from noa_opf.grid.loads import by_bus, gross_loads, scaled_loads
from noa_opf.grid.outages import harmless_outages

MOST_SAMPLES = 1_000_000
SCALE = "scale"  # the column that scales every load
OUTAGE_COLUMNS = {"branch_out": "branch", "generator_out": "gen"}  # with the table whose rows they list


class Rows(Protocol):
    """A table of numbers that is read row by row, and so need not be in memory."""

    def __len__(self) -> int: ...

    def __getitem__(self, row: int, /) -> Floats: ...


@dataclass(frozen=True, eq=False)
class RandomChanges:
    """One factor from `scale` for each sample, times one within 1 ± `noise` for each load's P and Q.

    Each generator's cost gets one within 1 ± `cost_noise`, and the share `outage_rate` gets an outage.
    """

    case: Case
    count: int
    scale: tuple[float, float]
    noise: float
    seed: int
    cost_noise: float = 0.0
    outage_rate: float = 0.0
    names = None

    def loads(self, sample: int) -> Floats:
        """A sample's P and Q, by row of the bus table."""
        uniform, (low, high) = self._uniform(1 + len(self.case.bus), sample), self.scale
        factors = (low + (high - low) * uniform[0]) * (1 + self.noise * (2 * uniform[1:] - 1))
        return scaled_loads(self.case, factors[:, None])

    def of(self, sample: int) -> Change:
        """Each kind of change has a stream of its own, so that asking for one alters no other."""
        change = Change(self.loads(sample))
        if self.cost_noise:
            factors = 1 + self.cost_noise * (2 * self._uniform(len(self.case.gen), sample, 1) - 1)
            change = replace(change, cost_factors=factors)
        if self.outage_rate and (draws := self._uniform(2, sample, 2))[0] < self.outage_rate:
            key = self.outages[int(draws[1] * len(self.outages))]
            change = replace(change, branch_out=(key,)) if key > 0 else replace(change, generator_out=(-key,))
        return change

    @cached_property
    def outages(self) -> list[int]:
        """Those that may be drawn."""
        return harmless_outages(self.case) if self.outage_rate else []

    @property
    def record(self) -> dict[str, Any]:
        """What tells these changes from others."""
        drawn = {"samples": self.count, "scale": list(self.scale), "noise": self.noise, "seed": self.seed}
        drawn |= {key: getattr(self, key) for key in ("cost_noise", "outage_rate") if getattr(self, key)}
        return drawn | _infeed_record(self.case)

    def _uniform(self, count: int, *key: int) -> Floats:
        # NumPy keeps the raw stream the same in every release, but not what `Generator` makes of it.
        stream = np.random.PCG64(np.random.SeedSequence(self.seed, spawn_key=key))
        return (stream.random_raw(count) >> 11) * 2.0**-53


@dataclass(frozen=True, eq=False)
class GivenChanges:
    """A row of numbers for each sample, under columns such as `scale`, `pd_4`, `pd_area_1` and `pmax_2`.

    A bus with no column keeps its load. One with only `pd_` keeps its power factor, or its Q if it had no P.
    """

    case: Case
    columns: Sequence[str]
    rows: Rows
    names: Sequence[str] | None = None
    is_net: bool = False  # the numbers are PD and QD themselves, and so net of any fixed infeed
    outages: Mapping[str, Sequence[Sequence[int]]] = field(default_factory=dict)  # by column, then by sample

    @property
    def count(self) -> int:
        return len(self.rows)

    def loads(self, sample: int) -> Floats:
        """A sample's P and Q, by row of the bus table."""
        values = self.rows[sample]
        if SCALE in self.places:
            return scaled_loads(self.case, values[self.places[SCALE][0][0]])
        (base, infeed), areas = self._base, self.case.bus[:, Bus.BUS_AREA]
        loads = base.copy()
        for column, area in zip(*self._of("pd_area"), strict=True):
            loads[areas == area] *= values[column] / base[areas == area, 0].sum()
        columns, buses = self._of("pd")
        has_p = base[buses, 0] != 0
        loads[buses[has_p], 1] *= values[columns[has_p]] / base[buses[has_p], 0]
        for side, (columns, buses) in enumerate(map(self._of, ("pd", "qd"))):
            loads[buses, side] = values[columns]
        return loads - infeed

    def of(self, sample: int) -> Change:
        values, gen = self.rows[sample], self.case.gen
        table = np.column_stack([gen[:, Gen.PMIN], gen[:, Gen.PMAX], np.ones(len(gen))])
        for place, (columns, rows) in enumerate(map(self._of, ("pmin", "pmax", "cost"))):
            table[rows, place] = values[columns]
        outages: Any = {column: tuple(rows[sample]) for column, rows in self.outages.items()}
        ranges = table[:, :2] if self.places.keys() & {"pmin", "pmax"} else None
        return Change(self.loads(sample), ranges, table[:, 2] if "cost" in self.places else None, **outages)

    @cached_property
    def record(self) -> dict[str, Any]:
        """What tells these changes from others."""
        digest = hashlib.sha256(" ".join(self.columns).encode())
        for sample in range(self.count):
            digest.update((self.rows[sample] + 0.0).astype("<f8").tobytes())  # one zero
        for name in self.names or ():
            digest.update(f"{len(name)}:{name}".encode())
        for column, rows in sorted(self.outages.items()):
            digest.update(f"{column}{list(map(list, rows))}".encode())
        infeed = {} if self.is_net else _infeed_record(self.case)
        return {"samples": self.count, "digest": digest.hexdigest()} | infeed

    @cached_property
    def places(self) -> dict[str, tuple[Integers, Integers]]:
        """By kind of column: where those stand, and the row of its table, or the area, that each names."""
        row_of = {int(number): row for row, number in enumerate(self.case.bus[:, Bus.BUS_I])}
        found: dict[str, list[tuple[int, int]]] = {}
        for place, (kind, number) in enumerate(map(kind_and_number, self.columns)):
            named = row_of[number] if kind in ("pd", "qd") else number if kind == "pd_area" else number - 1
            found.setdefault(kind, []).append((place, named))
        return {kind: (np.array(pairs)[:, 0], np.array(pairs)[:, 1]) for kind, pairs in found.items()}

    def _of(self, kind: str) -> tuple[Integers, Integers]:
        return self.places.get(kind, (np.zeros(0, np.int64), np.zeros(0, np.int64)))

    @cached_property
    def _base(self) -> tuple[Floats, Floats]:
        """What the columns replace, and the fixed infeed that stays beside it."""
        case = replace(self.case, infeed=()) if self.is_net else self.case
        return gross_loads(case), by_bus(case, case.infeed)


Changes = RandomChanges | GivenChanges


def kind_and_number(column: str) -> tuple[str, int]:
    """("pd_area", 3) for `pd_area_3`. A column with no number gets 0."""
    kind, _, number = column.rpartition("_")
    return (kind, int(number)) if number.isdecimal() else (column, 0)


def _infeed_record(case: Case) -> dict[str, str]:
    """The case's fingerprint lacks the infeed, which changes what a sample's loads are."""
    return {"infeed": hashlib.sha256(repr(case.infeed).encode()).hexdigest()[:16]} if case.infeed else {}
