"""Branch outages: which ones are asked for, and the case after each."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy.sparse.csgraph import depth_first_order

from noa_opf.arrays import Mask
from noa_opf.declaration import NOT_NEGATIVE, POSITIVE, Check, check_settings, setting
from noa_opf.errors import InputError
from noa_opf.grid.case import Case
from noa_opf.grid.columns import Branch
from noa_opf.grid.edits import edited_tables
from noa_opf.grid.scenario import ROWS, Scenario, listed
from noa_opf.grid.topology import Topology, components, graph

OUTAGES = Check(
    f"all, or {ROWS.wanted}", lambda rows: rows == "all" if isinstance(rows, str) else ROWS.accepts(rows)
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
    rating: float = setting("secure.rating", 1.0, POSITIVE, "the factor on RATE_A after an outage")

    def __post_init__(self) -> None:
        if isinstance(self.outages, Iterator):  # the check would use it up
            object.__setattr__(self, "outages", list(self.outages))
        check_settings(self)
        if not isinstance(self.outages, str):
            object.__setattr__(self, "outages", tuple(sorted(set(map(int, listed(self.outages))))))
        for name in ("redispatch", "rating"):
            object.__setattr__(self, name, float(getattr(self, name)))

    def __bool__(self) -> bool:
        return bool(self.outages)

    def __str__(self) -> str:
        """As the command line spells it."""
        rows = self.outages if isinstance(self.outages, str) else f"[{','.join(map(str, self.outages))}]"
        return (
            f"secure.outages={rows} secure.redispatch={self.redispatch:.12g} secure.rating={self.rating:.12g}"
        )

    def rows(self, case: Case) -> list[int]:
        """The outages' rows, from 1. A named one that cannot be studied is refused."""
        on = Topology.of(case).branch_on
        if isinstance(self.outages, str):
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


def after_outage(case: Case, row: int, rating: float) -> Case:
    """The case without a branch, and with its emergency ratings. Its own limits no longer apply."""
    scenario = Scenario(rating_scale=rating, branch_out=(row,))
    return replace(edited_tables(case, scenario), limits={})


def islanding(case: Case) -> Mask:
    """The branches in service whose outage leaves their two buses apart: the bridges of the graph."""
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
