"""Outages: which ones are asked for, and the case after each.

An outage goes by one number, its key: the row of its branch, or minus the row of its generator, from 1.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy.sparse.csgraph import depth_first_order

from noa_opf.arrays import Integers, Mask
from noa_opf.declaration import NOT_NEGATIVE, POSITIVE, Check, check_settings, setting
from noa_opf.errors import InputError
from noa_opf.grid.case import Case
from noa_opf.grid.change import RATINGS
from noa_opf.grid.columns import UNLIMITED_RATE, Branch, Bus, Gen
from noa_opf.grid.edits import dispatchable_loads, edited_tables, require_row
from noa_opf.grid.scenario import ROWS, Scenario, listed
from noa_opf.grid.topology import Topology, components, graph
from noa_opf.grid.wording import listing

OUTAGES = Check(
    f"all, or {ROWS.wanted}", lambda rows: rows == "all" if isinstance(rows, str) else ROWS.accepts(rows)
)
_LISTS = ("outages", "generator_outages")
EMERGENCY_RATINGS = ("RATE_B", "RATE_C")
RATING = Check(
    f"{POSITIVE.wanted}, RATE_B or RATE_C",
    lambda value: value in EMERGENCY_RATINGS if isinstance(value, str) else POSITIVE.accepts(value),
)


@dataclass(frozen=True)
class Security:
    """The outages that a dispatch must survive, and what may be done after one."""

    outages: Literal["all"] | tuple[int, ...] = setting(
        "secure.outages", (), OUTAGES, "all, or rows of the branch table: the outages to survive (N-1)"
    )
    redispatch: float = setting(
        "secure.redispatch", 0.1, NOT_NEGATIVE, "a generator's move after an outage, as a share of its PMAX"
    )
    rating: float | str = setting(
        "secure.rating", 1.0, RATING, "after an outage: a factor on RATE_A, or the column RATE_B or RATE_C"
    )
    generator_outages: Literal["all"] | tuple[int, ...] = setting(
        "secure.generator_outages", (), OUTAGES, "all, or rows of the gen table: further outages to survive"
    )

    def __post_init__(self) -> None:
        for name in _LISTS:
            if isinstance(rows := getattr(self, name), Iterator):  # the check would use it up
                object.__setattr__(self, name, list(rows))
        check_settings(self)
        for name in _LISTS:
            if not isinstance(rows := getattr(self, name), str):
                object.__setattr__(self, name, tuple(sorted(set(map(int, listed(rows))))))
        for name in ("redispatch", "rating"):
            if not isinstance(value := getattr(self, name), str):
                object.__setattr__(self, name, float(value))

    def __bool__(self) -> bool:
        return bool(self.outages or self.generator_outages)

    def __str__(self) -> str:
        """As the command line spells it."""
        lists = [
            f"secure.{name}={rows if isinstance(rows, str) else str(list(rows)).replace(' ', '')}"
            for name in _LISTS
            if (rows := getattr(self, name))
        ]
        rating = self.rating if isinstance(self.rating, str) else f"{self.rating:.12g}"
        return " ".join([*lists, f"secure.redispatch={self.redispatch:.12g} secure.rating={rating}"])

    def may_drop(self, key: int) -> bool:
        """Whether a run may go on without an outage that it cannot secure. It may not if that was named."""
        return (self.outages if key > 0 else self.generator_outages) == "all"

    def notes(self, case: Case) -> Iterator[str]:
        """What the user should know of the ratings that hold after an outage."""
        on = Topology.of(case).branch_on
        rated = {name: case.branch[:, Branch[name]] for name in ("RATE_A", *EMERGENCY_RATINGS)}
        if isinstance(self.rating, str):
            if len(rows := np.flatnonzero(on & (rated[self.rating] == 0) & (rated["RATE_A"] > 0)) + 1):
                yield f"{self.rating} is 0, so RATE_A holds after an outage, on {_rows(rows)}"
        elif unused := [
            name
            for name in EMERGENCY_RATINGS
            if (on & (rated[name] > 0) & (rated[name] != rated["RATE_A"])).any()
        ]:
            yield (
                f"the ratings after an outage are {self.rating:g} times RATE_A; the case's own emergency "
                f"ratings differ, and secure.rating={' or '.join(unused)} uses them"
            )

    def keys(self, case: Case) -> list[int]:
        """The outages, those of branches first. A named one that cannot be studied is refused."""
        topology = Topology.of(case)
        branches, generators = topology.branch_on.copy(), topology.gen_on & ~dispatchable_loads(case)
        for rows in case.windings:  # a transformer goes by its first winding in service
            branches[[row - 1 for row in rows if branches[row - 1]][1:]] = False
        keys: list[int] = []
        for name, sign, table, every in zip(
            _LISTS, (1, -1), ("branch", "gen"), (branches, generators), strict=True
        ):
            if (rows := getattr(self, name)) == "all":
                keys += (sign * (np.flatnonzero(every) + 1)).tolist()
                continue
            splits = islanding(case) if rows else set()
            for row in rows:
                require_row(f"secure.{name}", row, table, getattr(case, table))
                ends = "-".join(map(str, dict.fromkeys(buses_at(case, sign * row))))
                element = f"{in_words([sign * row])} ({ends})"
                if not getattr(topology, f"{table}_on")[row - 1]:
                    raise InputError(f"secure.{name}: {element} is already out of service")
                if sign * row in splits:
                    harm = "islands the network" if sign > 0 else "leaves its island with no generator"
                    raise InputError(f"secure.{name}: the outage of {element} {harm}")
                keys.append(sign * row)
        return keys


def in_order(keys: Iterable[int]) -> list[int]:
    """Branches, then generators, each by row."""
    return sorted(keys, key=lambda key: (key < 0, abs(key)))


def in_words(keys: Sequence[int]) -> str:
    """As in `branch rows 4, 7 and generator row 2`."""
    rows = {"branch": [key for key in keys if key > 0], "generator": [-key for key in keys if key < 0]}
    return " and ".join(listing(own, f"{kind} row", f"{kind} rows") for kind, own in rows.items() if own)


def buses_at(case: Case, key: int) -> list[int]:
    """The numbers of a branch's two buses, or twice that of a generator's."""
    ends = case.branch[key - 1, :2] if key > 0 else case.gen[-key - 1, [Gen.GEN_BUS] * 2]
    return list(map(int, ends))


def after_outage(case: Case, key: int, rating: float | str) -> Case:
    """The case without a generator, one circuit or one whole transformer, and with its emergency ratings.

    Its own limits no longer apply.
    """
    count, factor = dict(case.circuits).get(key, 1), 1.0 if isinstance(rating, str) else rating
    lost = () if count > 1 or key < 0 else next((rows for rows in case.windings if key in rows), (key,))
    after = edited_tables(case, Scenario(1.0, factor, lost, (-key,) if key < 0 else ()))
    if isinstance(rating, str):
        stated = after.branch[:, Branch[rating]]
        after.branch[:, Branch.RATE_A] = np.where(stated > 0, stated, after.branch[:, Branch.RATE_A])
    return replace(_without_a_circuit(after, key, count) if count > 1 else after, limits={})


def _without_a_circuit(case: Case, row: int, count: int) -> Case:
    left, bus, branch = (count - 1) / count, case.bus.copy(), case.branch.copy()
    branch[row - 1, [Branch.BR_R, Branch.BR_X]] /= left
    branch[row - 1, Branch.BR_B] *= left
    ratings = branch[row - 1, RATINGS]
    ratings[ratings < UNLIMITED_RATE] *= left
    shunts = list(case.branch_shunts)
    if len(shunts) == len(branch):
        np.subtract.at(
            bus[:, Bus.GS], Topology.of(case).branch_ends[row - 1], np.divide(shunts[row - 1], count)
        )
        shunts[row - 1] = tuple(left * shunt for shunt in shunts[row - 1])
    circuits = tuple((own, number - (own == row)) for own, number in case.circuits)
    return replace(case, bus=bus, branch=branch, branch_shunts=tuple(shunts), circuits=circuits)


def islanding(case: Case) -> set[int]:
    """The outages that split the network, or that take an island's last generator."""
    splits = _bridges(case)
    for row, _ in case.circuits:
        splits[row - 1] = False
    before = _island_count(case) if case.windings else 0
    for rows in case.windings:
        splits[np.subtract(rows, 1)] = _island_count(after_outage(case, rows[0], 1.0)) > before
    return set(_keys(splits, _last_generators(case)))


def harmless_outages(case: Case) -> list[int]:
    """The whole rows in service whose outage leaves no island, and no island without a generator."""
    topology = Topology.of(case)
    generators = topology.gen_on & ~dispatchable_loads(case) & ~_last_generators(case)
    return _keys(topology.branch_on & ~_bridges(case), generators)


def _keys(branches: Mask, generators: Mask) -> list[int]:
    return [*(np.flatnonzero(branches) + 1).tolist(), *(-1 - np.flatnonzero(generators)).tolist()]


def _last_generators(case: Case) -> Mask:
    topology = Topology.of(case)
    links = np.vstack([topology.branch_ends[topology.branch_on], topology.dcline_ends[topology.dcline_on]])
    island = components(len(case.bus), *links.T)[topology.gen_bus]
    supplies = topology.gen_on & (case.gen[:, Gen.PMAX] > 0)
    return topology.gen_on & (np.bincount(island, supplies)[island] == supplies)


def _island_count(case: Case) -> int:
    """A bus with nothing on it is no island, as at the star point or an idle winding of a transformer."""
    topology = Topology.of(case := replace(case, shed_cost=None))  # or a stranded part would be switched off
    island = components(len(case.bus), *topology.branch_ends[topology.branch_on].T)
    return len(np.unique(island[topology.used_buses(case)]))


def _rows(rows: Integers) -> str:
    return listing(rows, "branch row", "branch rows")


def _bridges(case: Case) -> Mask:
    """The rows in service without which their two buses lie apart."""
    topology, size = Topology.of(case), len(case.bus)
    rows = np.flatnonzero(topology.branch_on)
    first, second = topology.branch_ends[rows].T
    roots = np.unique(components(size, first, second), return_index=True)[1]
    ends = np.r_[first, second, np.full(len(roots), size)], np.r_[second, first, roots]
    order, parent = depth_first_order(graph(size + 1, *ends, np.ones(len(ends[0]))), size)
    # Every branch joins a bus of a depth-first tree to one above it. Count those that leave each subtree.
    place = np.argsort(order)
    lower, upper = np.where(place[first] > place[second], (first, second), (second, first))
    leaving = (np.bincount(lower, minlength=size + 1) - np.bincount(upper, minlength=size + 1)).tolist()
    for bus in order[:0:-1].tolist():
        leaving[parent[bus]] += leaving[bus]
    is_bridge = np.zeros(len(case.branch), bool)
    is_bridge[rows] = (parent[lower] == upper) & (np.array(leaving)[lower] == 1)
    return is_bridge
