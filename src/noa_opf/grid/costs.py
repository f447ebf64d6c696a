"""The objective over the units' outputs in per unit. A cost that is not convex is refused."""

from collections.abc import Iterator

import numpy as np

from noa_opf.arrays import Floats
from noa_opf.errors import InputError
from noa_opf.grid.case import Case, Formulation
from noa_opf.grid.columns import POLYNOMIAL, Cost
from noa_opf.grid.network import Buses, Costs, Units

# Points rounded for print leave a straight curve slightly concave. A slope may fall by this share.
CONVEXITY_TOLERANCE = 1e-4


def build_costs(case: Case, units: Units, buses: Buses, formulation: Formulation) -> Costs:
    terms = np.zeros((len(units.lower), 3))  # of output squared, of output, and constant
    curves: dict[int, Floats] = {}  # output -> its segments' (slope, intercept)
    if formulation.objective == "losses":
        terms[: len(units.generator_rows), 1] = case.base_mva
        terms[0, 2] = -case.base_mva * buses.load.real.sum()
        return _assembled(terms, curves)
    for label, row, output, scale in _cost_rows(case, units):
        if row[Cost.MODEL] == POLYNOMIAL:
            terms[output] = _quadratic(label, row) * [scale**2, scale, 1]
        elif len(segments := _segments(label, row) * [scale, 1]) == 1:
            terms[output, 1:] = segments[0]
        else:
            curves[output] = segments
    return _assembled(terms, curves)


def _cost_rows(case: Case, units: Units) -> Iterator[tuple[str, Floats, int, float]]:
    """Each cost in service: its name, its row, the output it prices, and the MW in one p.u. of it."""
    if case.gencost is None:
        raise InputError(f"{case.name} has no cost table (gencost); use objective=losses to minimise losses")
    for half in range(len(case.gencost) // len(case.gen)):  # real power, then perhaps reactive
        for unit, row in enumerate(units.generator_rows + half * len(case.gen)):
            output = unit + half * len(units.bus)
            yield f"{case.name}: gencost row {row + 1}", case.gencost[row], output, case.base_mva
    if case.dclinecost is not None:  # of the power drawn at the from end
        for unit, row in enumerate(units.dcline_rows, start=len(units.generator_rows)):
            yield f"{case.name}: dclinecost row {row + 1}", case.dclinecost[row], unit, -case.base_mva


def _quadratic(label: str, row: Floats) -> Floats:
    coefficients = np.concatenate([np.zeros(3), row[Cost.COST : Cost.COST + int(row[Cost.NCOST])]])
    if coefficients[:-3].any():
        degree = len(coefficients) - 1 - np.flatnonzero(coefficients)[0]
        kind = "a cubic cost" if degree == 3 else f"a cost of degree {degree}"
        raise InputError(f"{label}: {kind} is not modelled; use a quadratic or a piecewise linear one")
    if coefficients[-3] < 0:
        raise InputError(f"{label}: a concave cost is not modelled (quadratic term {coefficients[-3]:g})")
    return coefficients[-3:]


def _segments(label: str, row: Floats) -> Floats:
    power, cost = row[Cost.COST : Cost.COST + 2 * int(row[Cost.NCOST])].reshape(-1, 2).T
    slopes = np.diff(cost) / np.diff(power)
    falls = np.flatnonzero(np.diff(slopes) < -CONVEXITY_TOLERANCE * abs(slopes).max())
    if len(falls):
        at = falls[0]
        raise InputError(
            f"{label}: a piecewise cost with a concave part is not modelled "
            f"(its slope falls from {slopes[at]:g} to {slopes[at + 1]:g} at {power[at + 1]:g})"
        )
    return np.unique(np.column_stack([slopes, cost[:-1] - slopes * power[:-1]]), axis=0)


def _assembled(terms: Floats, curves: dict[int, Floats]) -> Costs:
    slopes, intercepts = np.vstack([np.zeros((0, 2)), *curves.values()]).T.copy()
    counts = np.array([len(segments) for segments in curves.values()], dtype=np.int64)
    return Costs(
        quadratic=terms[:, 0].copy(),
        linear=terms[:, 1].copy(),
        constant=float(terms[:, 2].sum()),
        curve_output=np.array(list(curves), dtype=np.int64),
        segment_curve=np.repeat(np.arange(len(curves)), counts),
        segment_slope=slopes,
        segment_intercept=intercepts,
    )
