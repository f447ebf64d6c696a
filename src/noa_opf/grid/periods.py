"""Each period of a horizon as an ordinary case. A battery is a unit that discharges, and one that charges."""

from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from noa_opf.arrays import Floats, Integers
from noa_opf.errors import InputError
from noa_opf.grid.batteries import Battery
from noa_opf.grid.case import Case, Formulation
from noa_opf.grid.change_tables import GivenChanges
from noa_opf.grid.columns import POLYNOMIAL, PQ, UNLIMITED_ANGLE, Branch, Bus, Cost, Gen
from noa_opf.grid.copies import with_objective
from noa_opf.grid.topology import Topology

MOST_PERIODS, MOST_BUSES = 8784, 600_000  # a leap year of hours; and the buses of all periods together
_LOWEST_VOLTAGE = 0.1  # p.u., within a battery


class Idle(NamedTuple):
    """A battery's unit that is held at zero in one period, which fixes the battery's direction."""

    period: int
    battery: int
    side: int  # 0 for the unit that discharges, and 1 for the one that charges


class Periods:
    """The periods of a case that has some. They are counted from 0.

    Attributes:
        units: For each battery, the rows of its two units in a period's gen table. A net's has only one.
        moves: How far each of the case's generators may move into each period, in MW.
    """

    def __init__(self, case: Case, formulation: Formulation) -> None:
        horizon = case.periods
        assert horizon is not None
        self.base, self.formulation, self.batteries = case, formulation, list(case.storage.values())
        self.in_costs = replace(formulation, objective="cost")  # a period's costs are the objective
        self.count, self.hours, self.names = len(horizon.rows), horizon.hours, horizon.names
        self._changes = GivenChanges(case, horizon.columns, horizon.rows, outages=horizon.outages)
        if self.count > most_periods(case):
            raise InputError(f"a horizon of {case.name} has at most {most_periods(case):,} periods: split it")
        for name, battery in case.storage.items():
            if fault := battery.fault():
                source = "; see its max_e_mwh and soc_percent" if battery.generator else ""
                raise InputError(f"the battery {name!r} {fault}{source}")
        added = len(case.gen) + 2 * np.cumsum([0, *(not one.generator for one in self.batteries)])
        pairs = zip(self.batteries, added, strict=False)
        rows = [(one.generator - 1,) * 2 if one.generator else (row, row + 1) for one, row in pairs]
        self.units: Integers = np.array(rows, np.int64).reshape(-1, 2)
        self.moves = self._moves(horizon.ramp)

    def case(self, period: int, idle: Collection[Idle] = ()) -> Case:
        """The batteries' units, and any buses and branches within them, follow the case's own rows."""
        case = with_objective(self._changes.of(period).applied(self.base), self.formulation)
        case = replace(case, storage={}, horizon=None)
        for battery in self.batteries:
            case = case if battery.generator else _with_battery(case, battery)
        for one in (one for one in idle if one.period == period):
            case.gen[self.units[one.battery, one.side], (Gen.PMAX, Gen.PMIN)[one.side]] = 0
        return case

    def energy_limits(self) -> tuple[Floats, Floats]:
        """The least and the most MWh of each battery at the end of each period."""
        least, final, most = np.reshape(
            [(one.least, one.final, one.energy) for one in self.batteries], (-1, 3)
        ).T
        return np.vstack([*[least] * (self.count - 1), final]), np.tile(most, (self.count, 1))

    @np.errstate(all="ignore")  # a row out of service may hold anything
    def _moves(self, ramp: float | None) -> Floats:
        """There is no limit into the first period, across an outage, or on what has a `pmax_` column."""
        gen = self.base.gen
        if ramp is None:
            hourly = np.where(gen[:, Gen.RAMP_30] > 0, 2 * gen[:, Gen.RAMP_30], np.inf)
        else:
            hourly = ramp * abs(gen[:, [Gen.PMIN, Gen.PMAX]]).max(axis=1) if ramp else np.zeros(len(gen))
        is_loose = self.hours * hourly >= gen[:, Gen.PMAX] - gen[:, Gen.PMIN]  # its limits hold it anyway
        is_loose[self._changes.places.get("pmin", ([], []))[1]] = False
        hourly[is_loose] = np.inf
        hourly[self._changes.places.get("pmax", ([], []))[1]] = np.inf
        hourly[self.units[self.units < len(gen)]] = np.inf
        on = np.array([Topology.of(self._changes.of(t).applied(self.base)).gen_on for t in range(self.count)])
        return np.where(on & np.vstack([np.zeros_like(on[0]), on[:-1]]), self.hours * hourly, np.inf)


def most_periods(case: Case) -> int:
    return max(min(MOST_PERIODS, MOST_BUSES // len(case.bus)), 1)


def with_units(case: Case, bus: Floats, limits: Floats, price: float = 0.0) -> Case:
    """The case with more generators, at these buses. A row of `limits` is PMIN, PMAX, QMIN and QMAX."""
    gen = np.zeros((len(bus), len(Gen)))
    gen[:, Gen.GEN_BUS], gen[:, [Gen.VG, Gen.MBASE, Gen.GEN_STATUS]] = bus, 1
    gen[:, [Gen.PMIN, Gen.PMAX, Gen.QMIN, Gen.QMAX]] = limits
    if case.gencost is None:
        return replace(case, gen=np.vstack([case.gen, gen]))
    costs = np.pad(case.gencost, ((0, 0), (0, max(Cost.COST + 3 - case.gencost.shape[1], 0))))
    added = np.zeros((2, len(bus), costs.shape[1]))  # of P, and of Q
    added[:, :, Cost.MODEL], added[:, :, Cost.NCOST], added[0, :, Cost.COST + 1] = POLYNOMIAL, 3, price
    halves = zip(np.split(costs, len(costs) // len(case.gen)), added, strict=False)
    return replace(
        case, gen=np.vstack([case.gen, gen]), gencost=np.vstack([rows for half in halves for rows in half])
    )


def _with_battery(case: Case, battery: Battery) -> Case:
    """PowerModels' battery may have a rating at its bus, and behind that an impedance and standing losses."""
    power = max(battery.charge, battery.discharge) + abs(battery.p_loss)
    apparent = np.hypot(power, max(-battery.qmin, battery.qmax) + abs(battery.q_loss))
    row, impedance = int(np.argmax(case.bus[:, Bus.BUS_I] == battery.bus)), np.hypot(battery.r, battery.x)
    rating, vmin = battery.rating or 2 * apparent, max(case.bus[row, Bus.VMIN], _LOWEST_VOLTAGE)
    drop = impedance * rating / case.base_mva / vmin  # at most, in p.u.
    if battery.rating and apparent + rating * drop / vmin > rating:  # else the rating cannot be reached
        case, row = _with_inner_bus(case, row, 0j, rating, 0.0), -1
    if impedance or battery.p_loss or battery.q_loss:
        # At its far end, a branch's own rating would count too. This wider one follows from the battery's.
        wider = rating * (1 + drop / vmin)
        case, row = _with_inner_bus(case, row, complex(battery.r, battery.x), wider, drop), -1
        case.bus[row, [Bus.PD, Bus.QD]] = battery.p_loss, battery.q_loss
        standing = (case.bus[row, Bus.BUS_I], -battery.p_loss, -battery.q_loss)
        case = replace(case, infeed=(*case.infeed, standing))  # so that it is no load, and cannot be shed
    # The limits on Q hold within it, and also at its bus, where the standing loss adds to what it draws.
    low, high = battery.qmin + max(-battery.q_loss, 0), battery.qmax - max(battery.q_loss, 0)
    limits = np.array([[0, battery.discharge, -max(high, low), -low], [-battery.charge, 0, 0, 0]])
    return with_units(case, np.repeat(case.bus[row, Bus.BUS_I], 2), limits + 0.0)


def _with_inner_bus(case: Case, row: int, impedance: complex, rating: float, drop: float) -> Case:
    """With a new bus, whose voltage is within `drop` of that in this row, and a branch to it."""
    bus, branch = case.bus[row].copy(), np.zeros(len(Branch))
    bus[: Bus.BS + 1] = (number := case.bus[:, Bus.BUS_I].max() + 1), PQ, 0, 0, 0, 0
    bus[Bus.VMAX] += drop
    bus[Bus.VMIN] = max(bus[Bus.VMIN] - drop, min(bus[Bus.VMIN], _LOWEST_VOLTAGE))
    branch[: Branch.BR_X + 1] = case.bus[row, Bus.BUS_I], number, impedance.real, impedance.imag
    branch[Branch.RATE_A], branch[Branch.BR_STATUS :] = rating, (1, -UNLIMITED_ANGLE, UNLIMITED_ANGLE)
    tables = {"bus": np.vstack([case.bus, bus]), "branch": np.vstack([case.branch, branch])}
    return replace(case, **tables, auxiliary_buses=(*case.auxiliary_buses, int(number)))  # type: ignore[arg-type]
