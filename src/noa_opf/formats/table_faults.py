"""Faults in a case's tables, each named by its table and row. Limits matter only on rows in service."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from noa_opf.arrays import Floats, Mask
from noa_opf.errors import InputError
from noa_opf.grid.case import Case
from noa_opf.grid.columns import ISOLATED, PIECEWISE, POLYNOMIAL, PQ, PV, REF, Branch, Bus, Cost, DcLine, Gen
from noa_opf.grid.meaning import keeps_power_factor
from noa_opf.grid.topology import Topology, dcline_rows

LARGEST = 1e15  # of any number but a limit; bus numbers up to here are exact, and no product overflows
SMALLEST = 1 / LARGEST  # of what we divide by


@dataclass(frozen=True)
class _Table:
    name: str
    cells: Floats

    def refuse(self, faulty: Mask, fault: str, *shown: IntEnum) -> None:
        if not faulty.any():
            return
        row, others = int(faulty.argmax()), int(faulty.sum()) - 1
        values = ", ".join(f"{column.name} = {self.cells[row, column]:.15g}" for column in shown)
        more = f"; likewise {others} more row{'s' if others > 1 else ''}" if others else ""
        raise InputError(f"{self.name} row {row + 1}: {fault}{f' ({values})' if shown else ''}{more}")

    def require_numbers(self, *columns: IntEnum) -> None:
        for column in columns:
            self.refuse(np.isnan(self.cells[:, column]), f"{column.name} is NaN, not a number")

    def require_finite(self, *columns: IntEnum, on: Mask | bool = True) -> None:
        self.require_numbers(*columns)
        for column in columns:
            self.refuse(
                on & (abs(self.cells[:, column]) > LARGEST), "a value is infinite or too large", column
            )

    def require_ordered(self, on: Mask, lower: IntEnum, upper: IntEnum) -> None:
        self.require_numbers(lower, upper)
        low, high = self.cells[:, lower], self.cells[:, upper]
        self.refuse(on & (low > high), "a lower limit is above its upper one", lower, upper)
        self.refuse(on & ((low > LARGEST) | (high < -LARGEST)), "no value meets the limits", lower, upper)

    def require_buses(self, numbers: Floats, *columns: IntEnum) -> None:
        for column in columns:
            self.refuse(~np.isin(self.cells[:, column], numbers), "no such bus in the bus table", column)


def validate_network(case: Case) -> None:
    if not SMALLEST < case.base_mva < LARGEST:
        raise InputError(f"baseMVA must be a positive number, not {case.base_mva:g}")
    bus, gen, branch = _Table("bus", case.bus), _Table("gen", case.gen), _Table("branch", case.branch)
    dcline = _Table("dcline", dcline_rows(case))
    _validate_buses(bus)
    numbers = case.bus[:, Bus.BUS_I]
    gen.require_buses(numbers, Gen.GEN_BUS)
    branch.require_buses(numbers, Branch.F_BUS, Branch.T_BUS)
    dcline.require_buses(numbers, DcLine.F_BUS, DcLine.T_BUS)
    topology = Topology.of(case)
    _validate_generators(gen, topology.gen_on)
    _validate_capability_curves(gen, topology.gen_on)
    _validate_branches(branch, topology.branch_on)
    _validate_dclines(dcline, topology.dcline_on)


def validate_costs(case: Case) -> None:
    """Of a case whose network is valid."""
    topology, lines = Topology.of(case), len(dcline_rows(case))
    if case.gencost is not None:
        if len(case.gencost) not in (len(case.gen), 2 * len(case.gen)):
            raise InputError(
                f"gencost has {len(case.gencost)} rows for {len(case.gen)} generators; "
                "it needs one for each, or two for each to price reactive power too"
            )
        _validate_cost_rows(_Table("gencost", case.gencost), np.resize(topology.gen_on, len(case.gencost)))
    if case.dclinecost is not None:
        if len(case.dclinecost) != lines:
            raise InputError(f"dclinecost has {len(case.dclinecost)} rows for {lines} DC lines")
        _validate_cost_rows(_Table("dclinecost", case.dclinecost), topology.dcline_on)


def _validate_buses(bus: _Table) -> None:
    if len(bus.cells) == 0:
        raise InputError("the bus table is empty")
    bus.require_finite(Bus.BUS_I, Bus.PD, Bus.QD, Bus.GS, Bus.BS, Bus.VM, Bus.VA)
    numbers, kind = bus.cells[:, Bus.BUS_I], bus.cells[:, Bus.BUS_TYPE]
    bus.refuse((numbers < 0) | (numbers % 1 != 0), "bus numbers must be whole and not negative", Bus.BUS_I)
    _, first, group = np.unique(numbers, return_index=True, return_inverse=True)
    repeated = first[group] != np.arange(len(numbers))
    bus.refuse(
        repeated, f"duplicate of the bus number in row {first[group[repeated.argmax()]] + 1}", Bus.BUS_I
    )
    bus.refuse(~np.isin(kind, (PQ, PV, REF, ISOLATED)), "the type must be 1, 2, 3 or 4", Bus.BUS_TYPE)
    bus.require_ordered(kind != ISOLATED, Bus.VMIN, Bus.VMAX)
    bus.refuse((kind != ISOLATED) & (bus.cells[:, Bus.VMAX] <= 0), "no voltage is allowed", Bus.VMAX)


def _validate_generators(gen: _Table, on: Mask) -> None:
    gen.require_numbers(Gen.GEN_STATUS, Gen.PG, Gen.QG, Gen.VG)
    gen.require_ordered(on, Gen.PMIN, Gen.PMAX)
    gen.require_ordered(on, Gen.QMIN, Gen.QMAX)
    unbounded = (abs(gen.cells[:, [Gen.PMIN, Gen.QMIN, Gen.QMAX]]) > LARGEST).any(axis=1)
    fault = "a dispatchable load needs finite limits to set its power factor"
    gen.refuse(on & keeps_power_factor(gen.cells) & unbounded, fault, Gen.PMIN, Gen.QMIN, Gen.QMAX)


def _validate_capability_curves(gen: _Table, on: Mask) -> None:
    p1, p2, low1, high1, low2, high2 = gen.cells[:, Gen.PC1 : Gen.QC2MAX + 1].T
    qmin, qmax = gen.cells[:, Gen.QMIN], gen.cells[:, Gen.QMAX]
    repeats_limits = (low1 == qmin) & (low2 == qmin) & (high1 == qmax) & (high2 == qmax)
    curved = on & ((p1 != 0) | (p2 != 0)) & ~repeats_limits
    gen.require_finite(Gen.PC1, Gen.PC2, Gen.QC1MIN, Gen.QC1MAX, Gen.QC2MIN, Gen.QC2MAX, on=curved)
    gen.refuse(curved & (p1 >= p2), "a capability curve needs PC1 below PC2", Gen.PC1, Gen.PC2)
    empty = curved & (low1 > high1) & (low2 > high2)
    gen.refuse(empty, "the capability curve's lower edge is above its upper one", Gen.QC1MIN, Gen.QC1MAX)


def _validate_branches(branch: _Table, on: Mask) -> None:
    branch.require_numbers(Branch.RATE_A, Branch.ANGMIN, Branch.ANGMAX)
    branch.require_finite(Branch.BR_R, Branch.BR_X, Branch.BR_B, Branch.TAP, Branch.SHIFT, on=on)
    cells = branch.cells
    branch.refuse(~np.isin(cells[:, Branch.BR_STATUS], (0, 1)), "the status must be 0 or 1", Branch.BR_STATUS)
    loop = cells[:, Branch.F_BUS] == cells[:, Branch.T_BUS]
    branch.refuse(on & loop, "the branch joins a bus to itself", Branch.F_BUS)
    tap = cells[:, Branch.TAP]
    branch.refuse(
        on & (tap != 0) & (tap < SMALLEST), "the tap ratio must be positive, or 0 for 1", Branch.TAP
    )
    branch.refuse(on & (cells[:, Branch.RATE_A] < 0), "the rating is negative", Branch.RATE_A)
    branch.require_ordered(on, Branch.ANGMIN, Branch.ANGMAX)


def _validate_dclines(dcline: _Table, on: Mask) -> None:
    dcline.require_numbers(DcLine.BR_STATUS)
    dcline.require_finite(DcLine.LOSS0, DcLine.LOSS1, on=on)
    dcline.require_ordered(on, DcLine.PMIN, DcLine.PMAX)
    dcline.require_ordered(on, DcLine.QMINF, DcLine.QMAXF)
    dcline.require_ordered(on, DcLine.QMINT, DcLine.QMAXT)


def _validate_cost_rows(costs: _Table, on: Mask) -> None:
    model, count, terms = costs.cells[:, Cost.MODEL], costs.cells[:, Cost.NCOST], costs.cells[:, Cost.COST :]
    piecewise = model == PIECEWISE
    unknown = ~piecewise & (model != POLYNOMIAL)
    costs.refuse(on & unknown, "the model must be 1 (piecewise linear) or 2 (polynomial)", Cost.MODEL)
    costs.require_finite(Cost.NCOST)
    costs.refuse(on & ((count < 0) | (count % 1 != 0)), "NCOST must be a whole number", Cost.NCOST)
    costs.refuse(on & piecewise & (count < 2), "a piecewise cost needs two points or more", Cost.NCOST)
    needed = np.where(piecewise, 2 * count, count)
    costs.refuse(on & (needed > terms.shape[1]), "the row is too short for its NCOST", Cost.NCOST)
    used = on[:, None] & (np.arange(terms.shape[1]) < needed[:, None])
    unusable = np.count_nonzero(used & ~(abs(terms) <= LARGEST), axis=1) > 0
    costs.refuse(unusable, "a cost is NaN, infinite or too large")
    steps = np.diff(np.where(used, terms, 0)[:, ::2], axis=1)
    backwards = ((steps < SMALLEST) & used[:, 2::2]).any(axis=1)
    costs.refuse(piecewise & backwards, "the points of a piecewise cost must be in rising order of power")
