"""Branch outages: which ones are asked for, and the case after each."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy.sparse.csgraph import depth_first_order

from noa_opf.arrays import Integers, Mask
from noa_opf.declaration import NOT_NEGATIVE, POSITIVE, Check, check_settings, setting
from noa_opf.errors import InputError
from noa_opf.grid.case import Case
from noa_opf.grid.columns import UNLIMITED_RATE, Branch, Bus
from noa_opf.grid.edits import RATINGS, edited_tables
from noa_opf.grid.scenario import ROWS, Scenario, listed
from noa_opf.grid.topology import Topology, components, graph
from noa_opf.grid.wording import listing

OUTAGES = Check(
    f"all, or {ROWS.wanted}", lambda rows: rows == "all" if isinstance(rows, str) else ROWS.accepts(rows)
)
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

    def __post_init__(self) -> None:
        if isinstance(self.outages, Iterator):  # the check would use it up
            object.__setattr__(self, "outages", list(self.outages))
        check_settings(self)
        if not isinstance(self.outages, str):
            object.__setattr__(self, "outages", tuple(sorted(set(map(int, listed(self.outages))))))
        for name in ("redispatch", "rating"):
            if not isinstance(value := getattr(self, name), str):
                object.__setattr__(self, name, float(value))

    def __bool__(self) -> bool:
        return bool(self.outages)

    def __str__(self) -> str:
        """As the command line spells it."""
        rows = self.outages if isinstance(self.outages, str) else f"[{','.join(map(str, self.outages))}]"
        rating = self.rating if isinstance(self.rating, str) else f"{self.rating:.12g}"
        return f"secure.outages={rows} secure.redispatch={self.redispatch:.12g} secure.rating={rating}"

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

    def rows(self, case: Case) -> list[int]:
        """The outages' rows, from 1. A named one that cannot be studied is refused."""
        on = Topology.of(case).branch_on
        if isinstance(self.outages, str):
            for rows in case.windings:  # a transformer goes by its first winding in service
                on[[row - 1 for row in rows if on[row - 1]][1:]] = False
            return list((np.flatnonzero(on) + 1).tolist())
        splits = islanding(case)
        for row in self.outages:
            if row > len(on):
                raise InputError(
                    f"secure.outages: there is no row {row}; the branch table has rows 1 to {len(on)}"
                )
            ends = "-".join(f"{bus:.0f}" for bus in case.branch[row - 1, [Branch.F_BUS, Branch.T_BUS]])
            if not on[row - 1]:
                raise InputError(f"secure.outages: branch row {row} ({ends}) is already out of service")
            if splits[row - 1]:
                raise InputError(
                    f"secure.outages: the outage of branch row {row} ({ends}) islands the network"
                )
        return list(self.outages)


def after_outage(case: Case, row: int, rating: float | str) -> Case:
    """The case without one circuit or one whole transformer, and with its emergency ratings.

    Its own limits no longer apply.
    """
    count, factor = dict(case.circuits).get(row, 1), 1.0 if isinstance(rating, str) else rating
    lost = () if count > 1 else next((rows for rows in case.windings if row in rows), (row,))
    after = edited_tables(case, Scenario(rating_scale=factor, branch_out=lost))
    if isinstance(rating, str):
        stated = after.branch[:, Branch[rating]]
        after.branch[:, Branch.RATE_A] = np.where(stated > 0, stated, after.branch[:, Branch.RATE_A])
    return replace(_without_a_circuit(after, row, count) if count > 1 else after, limits={})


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


def islanding(case: Case) -> Mask:
    """The branches in service whose outage splits the network."""
    splits = _bridges(case)
    for row, _ in case.circuits:
        splits[row - 1] = False
    before = _island_count(case) if case.windings else 0
    for rows in case.windings:
        splits[np.subtract(rows, 1)] = _island_count(after_outage(case, rows[0], 1.0)) > before
    return splits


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
