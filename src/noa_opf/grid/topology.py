"""Which rows of a case's tables are in service, and which buses they stand at."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.sparse.csgraph import connected_components

from noa_opf.arrays import Floats, Integers, Mask, Sparse
from noa_opf.grid.case import Case
from noa_opf.grid.columns import ISOLATED, Branch, Bus, DcLine, Gen


def dcline_rows(case: Case) -> Floats:
    return np.zeros((0, len(DcLine))) if case.dcline is None else case.dcline


def graph(size: int, first: Integers, second: Integers, weights: Floats) -> Sparse:
    """With 32-bit indices, the only ones that all of csgraph takes before SciPy 1.17.1."""
    return Sparse((weights, (first.astype(np.int32), second.astype(np.int32))), (size, size))


def components(size: int, first: Integers, second: Integers) -> Integers:
    """The connected part that each vertex is in: 0, 1, ... in the order of their first vertices."""
    links = graph(size, first, second, np.ones(len(first)))
    return connected_components(links, directed=False)[1].astype(np.int64)


@dataclass(frozen=True, eq=False)
class Topology:
    """One entry per row of each table. Buses are given by their row in the bus table."""

    bus_on: Mask
    gen_on: Mask
    branch_on: Mask
    dcline_on: Mask
    gen_bus: Integers
    branch_ends: Integers  # (branches, 2): from, to
    dcline_ends: Integers
    blacked_out: Mask  # buses that are out because no source reaches them, so that all their load is shed

    @classmethod
    def of(cls, case: Case) -> Self:
        numbers, dcline = case.bus[:, Bus.BUS_I], dcline_rows(case)
        order = np.argsort(numbers)
        gen_bus, branch_ends, dcline_ends = (
            order[np.searchsorted(numbers, wanted, sorter=order)]
            for wanted in (case.gen[:, Gen.GEN_BUS], case.branch[:, :2], dcline[:, :2])
        )
        bus_on = case.bus[:, Bus.BUS_TYPE] != ISOLATED
        topology = cls(
            bus_on=bus_on,
            gen_on=(case.gen[:, Gen.GEN_STATUS] > 0) & bus_on[gen_bus],
            branch_on=(case.branch[:, Branch.BR_STATUS] != 0) & bus_on[branch_ends].all(axis=1),
            dcline_on=(dcline[:, DcLine.BR_STATUS] > 0) & bus_on[dcline_ends].all(axis=1),
            gen_bus=gen_bus,
            branch_ends=branch_ends,
            dcline_ends=dcline_ends,
            blacked_out=np.zeros(len(bus_on), bool),
        )
        return topology if case.shed_cost is None else topology._without_dead_islands(case)

    def shed_rows(self, case: Case) -> Integers:
        """The buses in service whose load may be shed."""
        return np.flatnonzero(self.bus_on & (case.bus[:, Bus.PD] > 0) & (case.shed_cost is not None))

    def _without_dead_islands(self, case: Case) -> Self:
        """Where load may be shed, an island with no generator, DC line or negative load is switched off."""
        island = components(len(case.bus), *self.branch_ends[self.branch_on].T)
        units = np.r_[self.gen_bus[self.gen_on], self.dcline_ends[self.dcline_on].ravel()]
        dead = self.bus_on & ~np.isin(island, np.r_[island[units], island[case.bus[:, Bus.PD] < 0]])
        branch_on = self.branch_on & ~dead[self.branch_ends[:, 0]]
        return replace(self, bus_on=self.bus_on & ~dead, branch_on=branch_on, blacked_out=dead)
