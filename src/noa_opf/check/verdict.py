"""The AC check: a point's cost and violations, by code that shares nothing with the solvers' network."""

from dataclasses import dataclass

import numpy as np

from noa_opf.arrays import Floats
from noa_opf.check.flows import Flows
from noa_opf.check.limits import limits
from noa_opf.errors import InputError
from noa_opf.grid.case import Case, Formulation, OperatingPoint
from noa_opf.grid.columns import CONVEXITY_TOLERANCE, POLYNOMIAL, Bus, Cost

DEFAULT = Formulation()

FEASIBLE = 1e-6  # p.u.: the largest violation of a `solved` point


@dataclass(frozen=True)
class Check:
    cost: float  # $/h, or MW of losses
    violations: dict[str, float]  # the worst of each kind, in p.u. or radians; never NaN

    @property
    def max_violation(self) -> float:
        return max(self.violations.values())


def check(case: Case, point: OperatingPoint, formulation: Formulation = DEFAULT) -> Check:
    flows = Flows(case, point)
    state = (point.vm, point.va, point.pg, point.qg, point.dcline)
    with np.errstate(all="ignore"):
        cost = _losses(flows) if formulation.objective == "losses" else _cost(flows)
        is_finite = np.isfinite(cost) and all(np.isfinite(values).all() for values in state)
        violations = {"not_finite": 0.0 if is_finite else np.inf}
        for limit in limits(flows, formulation):
            worst = float(np.maximum(limit.shortfall, limit.excess).max(initial=0.0))
            violations[limit.kind] = max(
                violations.get(limit.kind, 0.0), np.inf if np.isnan(worst) else worst
            )
    return Check(cost, violations)


def _losses(flows: Flows) -> float:
    return float(flows.point.pg[flows.gen_on].sum() - flows.case.bus[flows.bus_on, Bus.PD].sum())


def _cost(flows: Flows) -> float:
    case, point = flows.case, flows.point
    if case.gencost is None:
        raise InputError(f"{case.name} has no cost table (gencost); use objective=losses to minimise losses")
    # A table without reactive costs ends after the real outputs.
    priced = list(zip(case.gencost, [*point.pg, *point.qg], np.tile(flows.gen_on, 2), strict=False))
    if case.dclinecost is not None:
        priced += zip(case.dclinecost, point.dcline[:, 0], flows.dcline_on, strict=True)
    return float(sum(_row_cost(row, power) for row, power, on in priced if on))


def _row_cost(row: Floats, power: float) -> float:
    count, terms = int(row[Cost.NCOST]), row[Cost.COST :]
    if row[Cost.MODEL] == POLYNOMIAL:
        return float(np.polyval(terms[:count], power))
    x, y = terms[0 : 2 * count : 2], terms[1 : 2 * count : 2]
    slopes = np.diff(y) / np.diff(x)
    heights = y[:-1] + slopes * (power - x[:-1])  # of each segment, extended
    if (np.diff(slopes) >= -CONVEXITY_TOLERANCE * abs(slopes).max()).all():
        return float(heights.max())
    return float(heights[np.searchsorted(x[1:-1], power)])
