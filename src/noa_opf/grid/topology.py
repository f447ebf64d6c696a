"""Which rows of a case's tables are in service, and which buses they stand at."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.sparse.csgraph import connected_components

from noa_opf.arrays import Floats, Integers, Mask, Sparse
from noa_opf.grid.case import Case
from noa_opf.grid.columns import ISOLATED, Branch, Bus, DcLine, Gen
from noa_opf.grid.loads import gross_loads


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
    blacked_out: Mask  # buses whose island cannot supply itself: they are out, and all their load is shed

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

    def used_buses(self, case: Case) -> Mask:
        """The buses in service that have a load, a shunt, a unit or a branch."""
        used = np.count_nonzero(case.bus[:, [Bus.PD, Bus.QD, Bus.GS, Bus.BS]], axis=1) > 0
        used[self.shed_rows(case)] = True
        used[self.gen_bus[self.gen_on]] = True
        used[self.branch_ends[self.branch_on]] = True
        used[self.dcline_ends[self.dcline_on]] = True
        return used & self.bus_on

    def shed_rows(self, case: Case) -> Integers:
        """The buses in service whose load may be shed."""
        if case.shed_cost is None:
            return np.zeros(0, np.int64)
        return np.flatnonzero(self.bus_on & (gross_loads(case)[:, 0] > 0))

    def lost_load(self, case: Case) -> Floats:
        """By bus, the MW that are shed because it is blacked out."""
        return np.where(self.blacked_out, np.maximum(gross_loads(case)[:, 0], 0), 0.0)

    def _without_dead_islands(self, case: Case) -> Self:
        """Where load may be shed, an island that can supply none of its own is switched off.

        Without a generator of real power, it lives only on a fixed infeed that its loads can take up, and
        then needs a unit to hold its voltage.
        """
        links = np.vstack([self.branch_ends[self.branch_on], self.dcline_ends[self.dcline_on]])
        island = components(len(case.bus), *links.T)

        def total(buses: Integers | Mask, values: Floats | Mask) -> Floats:
            return np.bincount(island[buses], values, len(island))[island].astype(float)

        at, gen, on = self.gen_bus[self.gen_on], case.gen[self.gen_on], self.bus_on
        units = np.r_[at, self.dcline_ends[self.dcline_on].ravel()]
        net, gross = case.bus[on, Bus.PD], gross_loads(case)[on, 0]
        is_fed = total(on, net < np.maximum(gross, 0)) > 0
        is_taken_up = total(on, net) - total(at, gen[:, Gen.PMIN]) >= 0
        lives = (total(at, gen[:, Gen.PMAX] > 0) > 0) | (
            is_fed & is_taken_up & np.isin(island, island[units])
        )
        dead = on & ~lives
        return replace(
            self,
            bus_on=on & lives,
            gen_on=self.gen_on & lives[self.gen_bus],
            branch_on=self.branch_on & lives[self.branch_ends[:, 0]],
            dcline_on=self.dcline_on & lives[self.dcline_ends[:, 0]],
            blacked_out=dead,
        )
