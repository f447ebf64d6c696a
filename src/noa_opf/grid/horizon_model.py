"""The rows that tie a horizon's periods: as one case of islands, and as prices on the periods apart.

docs/horizons.md derives the bound that those prices give. Stored proofs refer to the order of the rows.
"""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from noa_opf.arrays import Floats, Sparse, incidence, scale_rows, selection
from noa_opf.grid.case import Case, Formulation, OperatingPoint
from noa_opf.grid.columns import PIECEWISE, REF, Bus, Cost, Gen
from noa_opf.grid.copies import by_copy, tied_copies, without_costs
from noa_opf.grid.meaning import curve_points, is_highest_segment
from noa_opf.grid.own_limits import OwnLimit
from noa_opf.grid.periods import Idle, Periods, with_units


class HorizonModel:
    """lower <= ties @ x <= upper, where x has each period's P in turn, and then the stored energies.

    The ties are the batteries' balances, by period and battery, and then the ramps, by period and generator.
    """

    def __init__(self, case: Case, formulation: Formulation) -> None:
        self.periods = periods = Periods(case, formulation)
        self.formulation, self._first = periods.in_costs, periods.case(0)
        self.outputs = periods.count * (gens := len(self._first.gen))  # how many of x are P
        self.least, self.most = (limits.ravel() for limits in periods.energy_limits())
        self.balances, width, batteries = len(self.least), self.outputs + len(self.least), periods.batteries

        # energy - the energy before + hours (discharge / efficiency - charge * efficiency) == 0
        period, battery = np.divmod(np.arange(self.balances), max(len(batteries), 1))
        per_mw = [
            (1 / one.discharge_efficiency, one.charge_efficiency * (not one.generator)) for one in batteries
        ]
        weights = periods.hours * np.reshape(per_mw, (-1, 2))[battery]
        energy = self.outputs + np.arange(self.balances)
        balances = selection(energy, width) - scale_rows(
            1.0 * (period > 0), selection(energy - len(batteries), width)
        )
        for side in (0, 1):
            balances += scale_rows(
                weights[:, side], selection(period * gens + periods.units[battery, side], width)
            )
        initial = np.array([one.initial for one in batteries], float)[battery] * (period == 0)

        self.ramps = into, generator = np.nonzero(np.isfinite(periods.moves))
        ramps = incidence(into * gens + generator, (into - 1) * gens + generator, width)
        moves = periods.moves[self.ramps]
        self.ties = Sparse(sp.vstack([balances, ramps], "csr"))
        self.ties.eliminate_zeros()
        self.lower, self.upper = np.r_[initial, -moves], np.r_[initial, moves]

    def joint(self, idle: Collection[Idle] = (), is_elastic: bool = False) -> Case:
        """All periods as one case. A stored energy is the output of a spare unit.

        In an elastic one, nothing costs anything but two more spare units that loosen each tie.
        """
        cases = [self.periods.case(period, idle) for period in range(self.periods.count)]
        cases = list(map(_free, cases)) if is_elastic else cases
        rows, count = self.ties, len(self.lower)
        if is_elastic:
            rows = sp.hstack([rows, sp.eye_array(count), -sp.eye_array(count)], "csr")
        units, weights = (np.split(array, rows.indptr[1:-1]) for array in (rows.indices + 1, rows.data))
        limits: dict[str, OwnLimit] = {
            f"tie {tie}": {
                "pg": dict(zip(units[tie].tolist(), weights[tie].tolist(), strict=True)),
                "lower": self.lower[tie],
                "upper": self.upper[tie],
            }
            for tie in range(count)
        }
        spares = [(self.least, self.most, 0.0)]
        if is_elastic:
            reach = (
                self.most.max(initial=0) + abs(self.periods.base.bus[:, Bus.PD]).sum() + self._first.base_mva
            )
            spares.append((np.zeros(2 * count), np.full(2 * count, 10 * reach), 1.0))
        return _with_spare_units(tied_copies(cases, limits), spares)

    def points(self, point: OperatingPoint) -> list[OperatingPoint]:
        """Each period's part of a point of `joint`."""
        count, own = self.periods.count, len(self._first.limits)
        points = by_copy(point, self._first, count)
        if not own or point.mu_limits is None:
            return points
        limits = np.split(point.mu_limits[: count * own], count)
        return [replace(one, mu_limits=prices) for one, prices in zip(points, limits, strict=True)]

    def multipliers(self, point: OperatingPoint) -> Floats:
        """Those of each tie's lower and upper side, at a point of `joint`."""
        count = len(self.lower)
        return point.mu_limits[-count:] if count and point.mu_limits is not None else np.zeros((count, 2))

    def relaxed(self, multipliers: Floats) -> tuple[Floats, float]:
        """With the ties moved into the cost: the price on each period's units, and the least of the rest."""
        on_lower, on_upper = multipliers.T
        on_output, on_energy = np.split((on_upper - on_lower) @ self.ties, [self.outputs])
        energy = np.where(on_energy > 0, self.least, self.most)
        terms = np.concatenate([on_lower * self.lower, -on_upper * self.upper, on_energy * energy])
        return on_output.reshape(self.periods.count, -1), math.fsum(terms.tolist())

    def priced(self, period: int, prices: Floats, idle: Collection[Idle] = (), is_free: bool = False) -> Case:
        """One period, with these $/MWh added to its units' costs, or if it `is_free` in place of them."""
        case = self.periods.case(period, idle)
        case = with_units(_free(case) if is_free else case, np.zeros(0), np.zeros((0, 4)))  # room for terms
        assert case.gencost is not None
        for row in np.flatnonzero(prices).tolist():
            _add_price(case.gencost[row], prices[row], case.gen[row, [Gen.PMIN, Gen.PMAX]], case.base_mva)
        return case


def _free(case: Case) -> Case:
    return replace(without_costs(case), shed_cost=None if case.shed_cost is None else 0.0)


def _with_spare_units(case: Case, groups: Sequence[tuple[Floats, Floats, float]]) -> Case:
    """Units with these limits and prices, which act on no network: each has a bus, with a free sink on it."""
    first = case.bus[:, Bus.BUS_I].max() + 1
    lower, upper = (np.concatenate([group[side] for group in groups]) for side in (0, 1))
    bus = np.zeros((len(lower), len(Bus)))
    bus[:, Bus.BUS_I], bus[:, Bus.BUS_TYPE] = first + np.arange(len(bus)), REF
    bus[:, [Bus.VM, Bus.VMAX, Bus.VMIN]], room = 1, np.full(len(bus), case.base_mva)
    for least, most, price in groups:
        case = with_units(
            case,
            first + np.arange(len(least)),
            np.outer(least, [1, 0, 0, 0]) + np.outer(most, [0, 1, 0, 0]),
            price,
        )
        first += len(least)
    case = with_units(case, bus[:, Bus.BUS_I], np.column_stack([-upper - room, room - lower, -room, room]))
    return replace(case, bus=np.vstack([case.bus, bus]))


def _add_price(cost: Floats, price: float, limits: Floats, base_mva: float) -> None:
    """Add price * P to a row of the cost table."""
    count = int(cost[Cost.NCOST])
    if cost[Cost.MODEL] != PIECEWISE:
        terms = np.r_[np.zeros(max(3 - count, 0)), cost[Cost.COST : Cost.COST + count]]
        terms[-2] += price
        cost[Cost.NCOST], cost[Cost.COST : Cost.COST + len(terms)] = len(terms), terms
        return
    is_highest, (x, y) = is_highest_segment(cost, *limits, base_mva), curve_points(cost)  # type: ignore[call-arg]
    y += price * x
    if is_highest_segment(cost, *limits, base_mva) and not is_highest:  # type: ignore[call-arg]
        # Beside the higher prices its bends would pass for rounding, and be filled in. Lower it by as much.
        slopes, at = np.diff(y) / np.diff(x), np.r_[x, limits[np.isfinite(limits)]]
        lines = y[:-1] + slopes * (at[:, None] - x[:-1])
        y -= (lines.max(axis=1) - lines[np.arange(len(at)), np.searchsorted(x[1:-1], at)]).max()
