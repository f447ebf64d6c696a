"""The AC check: a point's cost and violations, by code that shares nothing with the solvers' network."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from noa_opf.ac_check.flows import Flows
from noa_opf.ac_check.limits import limits
from noa_opf.arrays import Floats
from noa_opf.errors import InputError
from noa_opf.grid.case import Case, Formulation, OperatingPoint
from noa_opf.grid.columns import POLYNOMIAL, Bus, Cost, Gen
from noa_opf.grid.meaning import curve_points, drawn_range, is_highest_segment

DEFAULT = Formulation()

FEASIBLE = 1e-6  # p.u.: the largest violation of a `solved` point
_SAME_COST = 1e-5  # as a share: what limits that are missed by so little can save, beyond the power itself


@dataclass(frozen=True)
class Check:
    cost: float  # $/h, or MW of losses
    violations: dict[str, float]  # the worst of each kind, in p.u. or radians; never NaN

    @property
    def max_violation(self) -> float:
        return max(self.violations.values())


def check(case: Case, point: OperatingPoint, formulation: Formulation = DEFAULT) -> Check:
    flows = Flows(case, point)
    state = (point.vm, point.va, point.pg, point.qg, point.dcline, flows.shed)
    with np.errstate(all="ignore"):
        cost = _objective(flows, formulation)
        is_finite = np.isfinite(cost) and all(np.isfinite(values).all() for values in state)
        violations = {"not_finite": 0.0 if is_finite else np.inf}
        for limit in limits(flows, formulation):
            worst = float(np.maximum(limit.shortfall, limit.excess).max(initial=0.0))
            violations[limit.kind] = max(
                violations.get(limit.kind, 0.0), np.inf if np.isnan(worst) else worst
            )
    return Check(cost, violations)


def contradicts(bound: float, case: Case, point: OperatingPoint, formulation: Formulation = DEFAULT) -> bool:
    """Whether a lower bound exceeds the point's cost by more than the check's tolerance explains.

    The point may leave `FEASIBLE` of every bus's load unserved, which the most expensive unit would supply.
    """
    flows, unserved = Flows(case, point), FEASIBLE * case.base_mva * len(case.bus)
    cost = _objective(flows, formulation)
    if (excess := bound - cost - _SAME_COST * abs(cost)) <= 0:
        return False
    if formulation.objective == "losses":
        return excess > unserved
    changes = [
        abs(
            _row_cost(row, power + step, limits, case.base_mva) - _row_cost(row, power, limits, case.base_mva)
        )
        for row, power, limits in _priced(flows)
        for step in (-unserved, unserved)
    ]
    return excess > max([*changes, unserved * (case.shed_cost or 0.0)])


def _objective(flows: Flows, formulation: Formulation) -> float:
    case = flows.case
    if formulation.objective == "losses":
        return float(flows.point.pg[flows.gen_on].sum() - case.bus[flows.bus_on, Bus.PD].sum())
    generation = sum(_row_cost(row, power, limits, case.base_mva) for row, power, limits in _priced(flows))
    return float(generation + (case.shed_cost or 0.0) * flows.shed.sum())


def _priced(flows: Flows) -> Iterator[tuple[Floats, float, Floats]]:
    """Each cost in service: its row, the power that it prices, and that power's range."""
    case, point = flows.case, flows.point
    if case.gencost is None:
        raise InputError(f"{case.name} has no cost table (gencost); use objective=losses to minimise losses")
    powers, on = np.r_[point.pg, point.qg], np.tile(flows.gen_on, 2)
    ranges = np.vstack([case.gen[:, [Gen.PMIN, Gen.PMAX]], case.gen[:, [Gen.QMIN, Gen.QMAX]]])
    for row in np.flatnonzero(on[: len(case.gencost)]):  # a table without reactive costs ends half way
        yield case.gencost[row], powers[row], ranges[row]
    if case.dclinecost is not None:
        for row in np.flatnonzero(flows.dcline_on):
            yield case.dclinecost[row], point.dcline[row, 0], drawn_range(flows.dcline[row])


def _row_cost(row: Floats, power: float, limits: Floats, base_mva: float) -> float:
    if row[Cost.MODEL] == POLYNOMIAL:
        cost, at = 0.0, float(power)
        terms = row[Cost.COST : Cost.COST + int(row[Cost.NCOST])]
        for term in terms.tolist():  # np.polyval is slow on one value
            cost = cost * at + term
        return cost
    x, y = curve_points(row)
    heights = y[:-1] + np.diff(y) / np.diff(x) * (power - x[:-1])  # of each segment, extended
    if is_highest_segment(row, limits[0], limits[1], base_mva):
        return float(heights.max())
    return float(heights[np.searchsorted(x[1:-1], power)])
