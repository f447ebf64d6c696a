"""A point's physics, from the case's tables alone.

The AC check rests on this, so it repeats on purpose what the solvers' network also works out, by another
route: it follows the current through each branch's circuit, and builds no admittance matrix.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from noa_opf.ac_check.switch_flows import share_out
from noa_opf.arrays import Complexes, Floats, Integers, Mask
from noa_opf.grid.case import Case, OperatingPoint
from noa_opf.grid.columns import ISOLATED, Branch, Bus, DcLine, Gen
from noa_opf.grid.loads import gross_loads
from noa_opf.grid.meaning import closed_switches, ratings
from noa_opf.grid.topology import Topology


@dataclass(frozen=True, eq=False)
class Flows:
    """One entry per row of the case's tables. Pairs are (from, to)."""

    case: Case
    point: OperatingPoint

    @cached_property
    def _by_number(self) -> Integers:
        return np.argsort(self.case.bus[:, Bus.BUS_I])

    def _rows(self, numbers: Floats) -> Integers:
        return self._by_number[np.searchsorted(self.case.bus[self._by_number, Bus.BUS_I], numbers)]

    @cached_property
    def dcline(self) -> Floats:
        return np.zeros((0, len(DcLine))) if self.case.dcline is None else self.case.dcline

    @cached_property
    def gen_bus(self) -> Integers:
        return self._rows(self.case.gen[:, Gen.GEN_BUS])

    @cached_property
    def branch_ends(self) -> Integers:
        return self._rows(self.case.branch[:, [Branch.F_BUS, Branch.T_BUS]])

    @cached_property
    def dcline_ends(self) -> Integers:
        return self._rows(self.dcline[:, [DcLine.F_BUS, DcLine.T_BUS]])

    @cached_property
    def bus_on(self) -> Mask:
        return (self.case.bus[:, Bus.BUS_TYPE] != ISOLATED) & ~self.blacked_out

    @cached_property
    def blacked_out(self) -> Mask:
        """The buses of the islands that cannot supply themselves, if their load may be shed."""
        may_shed = self.case.shed_cost is not None
        return Topology.of(self.case).blacked_out if may_shed else np.zeros(len(self.case.bus), bool)

    @cached_property
    def gen_on(self) -> Mask:
        return (self.case.gen[:, Gen.GEN_STATUS] > 0) & self.bus_on[self.gen_bus]

    @cached_property
    def branch_on(self) -> Mask:
        return (self.case.branch[:, Branch.BR_STATUS] > 0) & self.bus_on[self.branch_ends].all(axis=1)

    @cached_property
    def dcline_on(self) -> Mask:
        return (self.dcline[:, DcLine.BR_STATUS] > 0) & self.bus_on[self.dcline_ends].all(axis=1)

    @cached_property
    def end_voltages(self) -> Complexes:
        """p.u."""
        return (self.point.vm * np.exp(1j * np.radians(self.point.va)))[self.branch_ends]

    @cached_property
    def impedance(self) -> Complexes:
        with np.errstate(invalid="ignore"):  # a row out of service may hold anything
            return self.case.branch[:, Branch.BR_R] + 1j * self.case.branch[:, Branch.BR_X]

    @cached_property
    def switch_on(self) -> Mask:
        """The branches whose current follows from the buses' balance, as their voltages cannot tell it."""
        return self.branch_on & closed_switches(self.case.branch)

    @cached_property
    def currents(self) -> Complexes:
        """Into each end of each branch, p.u."""
        currents, closed = self._currents_with_switches_open(), self.switch_on
        if closed.any():
            unsent = self._surplus_after(self.case.base_mva * self.end_voltages * currents.conj())
            sent = share_out(unsent / self.case.base_mva, self.branch_ends[closed], self.impedance[closed])
            currents[closed] += np.outer((sent / self.end_voltages[closed, 0]).conj(), [1, -1])
        return currents

    def _currents_with_switches_open(self) -> Complexes:
        """A branch is an ideal transformer at the from end, then a pi section."""
        branch = self.case.branch[self.branch_on]
        at_from, at_to = self.end_voltages[self.branch_on].T
        tap = branch[:, Branch.TAP] + (branch[:, Branch.TAP] == 0)
        turns = tap * np.exp(1j * np.radians(branch[:, Branch.SHIFT]))
        inner = at_from / turns
        through = (inner - at_to) / np.where(self.switch_on, np.inf, self.impedance)[self.branch_on]
        charging = 0.5j * branch[:, Branch.BR_B]
        currents = np.zeros((len(self.case.branch), 2), dtype=complex)
        currents[self.branch_on, 0] = (charging * inner + through) / turns.conj()
        currents[self.branch_on, 1] = charging * at_to - through
        return currents

    @cached_property
    def powers(self) -> Complexes:
        """Into each end of each branch, MVA."""
        return self.case.base_mva * self.end_voltages * self.currents.conj()

    @cached_property
    def ratings(self) -> Floats:
        """MVA; inf for no limit."""
        return ratings(self.case.branch)

    def rated_flow(self, flow_limit: str) -> Floats:
        """What the rating limits, at each branch's busier end. A current is given in MVA at 1 p.u."""
        kinds = {
            "apparent": self.powers,
            "real": self.powers.real,
            "current": self.case.base_mva * self.currents,
        }
        return abs(kinds[flow_limit]).max(axis=1)

    @cached_property
    def shed(self) -> Floats:
        """MW at each bus."""
        return np.zeros(len(self.case.bus)) if self.point.shed is None else self.point.shed

    @cached_property
    def served(self) -> Complexes:
        """Each bus's PD and QD, less what is shed at the load's own power factor, MVA."""
        net = self.case.bus[:, Bus.PD] + 1j * self.case.bus[:, Bus.QD]
        if self.point.shed is None:
            return net
        load = gross_loads(self.case) @ [1, 1j]
        return net - load * (self.shed / np.where(load.real > 0, load.real, np.inf))

    @cached_property
    def own_sums(self) -> Floats:
        """The weighted sum that each of the case's own limits bounds."""
        pg, qg = np.where(self.gen_on, [self.point.pg, self.point.qg], 0.0)
        values = {"pg": pg, "qg": qg, "flow": self.powers[:, 0].real, "shed": self.shed}
        sums = [
            sum(
                weight * values[kind][row - 1]
                for kind in values
                for row, weight in limit.get(kind, {}).items()
            )
            for limit in self.case.limits.values()
        ]
        return np.array(sums, float)

    @cached_property
    def surplus(self) -> Complexes:
        """What is injected at each bus and does not leave it, MVA."""
        return self._surplus_after(self.powers)

    def _surplus_after(self, powers: Complexes) -> Complexes:
        bus, point = self.case.bus, self.point
        shunt = point.vm**2 * (bus[:, Bus.GS] - 1j * bus[:, Bus.BS])
        surplus = -self.served - shunt
        np.add.at(surplus, self.gen_bus, point.pg + 1j * point.qg)
        np.add.at(surplus, self.branch_ends, -powers)
        np.add.at(surplus, self.dcline_ends, point.dcline[:, :2] * [-1, 1] + 1j * point.dcline[:, 2:])
        return surplus
