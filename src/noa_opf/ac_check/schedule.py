"""The AC check of a schedule: each period's point, the ramps, and the batteries."""

from collections.abc import Sequence

import numpy as np

from noa_opf.ac_check.flows import Flows
from noa_opf.ac_check.verdict import Check, check
from noa_opf.arrays import Floats
from noa_opf.grid.case import OperatingPoint
from noa_opf.grid.periods import Periods


def check_schedule(periods: Periods, points: Sequence[OperatingPoint], energy: Floats) -> list[Check]:
    """Each period's cost, in $, and its violations. `energy` has each battery's MWh at each period's end."""
    base, batteries, gens = periods.base.base_mva, periods.batteries, len(periods.base.gen)
    pg = np.array([point.pg for point in points])
    discharge, charge = battery_powers(periods, pg)
    into, out_of = np.reshape(
        [(one.charge_efficiency, one.discharge_efficiency) for one in batteries], (-1, 2)
    ).T
    before = np.vstack([[one.initial for one in batteries], energy[:-1]])
    least, most = periods.energy_limits()
    excesses = {  # in MW, by period. An energy counts as the power that moves it in one period
        "ramp": abs(np.diff(pg[:, :gens], axis=0, prepend=pg[:1, :gens])) - periods.moves,
        "stored_energy": abs((energy - before) / periods.hours - into * charge + discharge / out_of),
        "energy_rating": np.maximum(least - energy, energy - most) / periods.hours,
        "both_directions": np.minimum(charge, discharge),
    }
    checks = []
    for period, point in enumerate(points):
        case = periods.case(period)
        own = check(case, point, periods.in_costs)
        drawn = battery_draws(periods, Flows(case, point)).imag if batteries else np.zeros(0)
        beyond = [
            max(q - one.qmax, one.qmin - q)
            for one, q in zip(batteries, drawn, strict=True)
            if not one.generator
        ]
        found = {kind: excess[period] for kind, excess in excesses.items()} | {
            "battery_reactive": np.array(beyond)
        }
        worst = {
            kind: float(np.nan_to_num(one, nan=np.inf).max(initial=0)) / base for kind, one in found.items()
        }
        checks.append(Check(periods.hours * own.cost, own.violations | worst))
    return checks


def battery_powers(periods: Periods, pg: Floats) -> tuple[Floats, Floats]:
    """What each battery discharges and charges, from the P of a period's units, or of several periods'."""
    first, second = (pg[..., rows] for rows in periods.units.T)
    is_one_unit = periods.units[:, 0] == periods.units[:, 1]
    discharge = np.where(is_one_unit, np.maximum(first, 0), first)
    return discharge, np.where(is_one_unit, np.maximum(-first, 0), -second)


def battery_draws(periods: Periods, flows: Flows) -> Floats:
    """The MW + j MVAr that each battery draws from its bus."""
    point, inner = flows.point, len(periods.base.branch)
    output, (first, second) = point.pg + 1j * point.qg, periods.units.T
    drawn = -output[first] - np.where(first == second, 0, output[second])
    # Where it has buses of its own, that is the flow into the first of the branches that lead to its units.
    leading = {int(end): row for row, end in enumerate(flows.branch_ends[inner:, 1].tolist(), start=inner)}
    for battery, bus in enumerate(flows.gen_bus[first].tolist()):
        while (row := leading.get(bus)) is not None:
            drawn[battery], bus = flows.powers[row, 0], int(flows.branch_ends[row, 0])
    return drawn
