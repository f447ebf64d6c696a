"""Finite limits on x where the problem states none, derived from its constraints."""

import numpy as np
import scipy.sparse as sp

from noa_opf.arrays import Floats, Sparse
from noa_opf.conic.problem import ConicProblem

_PASSES = 4  # a limit may rest on another: a cost on its output, that on a DC line, that on its other end
_MARGIN = 1e-9  # each derived limit is widened by far more than the rounding in its sum


def variable_bounds(problem: ConicProblem) -> tuple[Floats, Floats]:
    """The tightest limits known to hold an optimal x: `propagated_bounds`, within `problem.implied`."""
    lower, upper = propagated_bounds(problem)
    if problem.implied is None:
        return lower, upper
    return np.clip(problem.implied[0], lower, upper), np.clip(problem.implied[1], lower, upper)


def propagated_bounds(problem: ConicProblem) -> tuple[Floats, Floats]:
    """Lower and upper limits that hold an optimal x, if any x is feasible. Some may stay infinite."""
    pattern = problem.pattern
    lower, upper = problem.lower.copy(), problem.upper.copy()
    k, m = np.divmod(pattern.pairs, pattern.order)
    off_diagonal = slice(pattern.order, pattern.width)
    upper[off_diagonal] = np.tile(np.sqrt(upper[k] * upper[m]), 2) * (1 + _MARGIN)  # as W >= 0
    lower[off_diagonal] = -upper[off_diagonal]
    if np.isfinite(upper - lower).all():
        return lower, upper

    rows = sp.vstack([problem.inequalities, problem.equalities, -problem.equalities], "csr")
    limits = np.concatenate([problem.limits, problem.targets, -problem.targets])
    for _ in range(_PASSES):
        floor, ceiling = _propagate(rows, limits, lower, upper)
        lower = np.where(np.isfinite(lower), lower, floor)
        upper = np.where(np.isfinite(upper), upper, ceiling)
        upper = np.where(np.isfinite(upper), upper, _highest_needed(problem, rows, limits, lower, upper))
        if np.isfinite(upper - lower).all():
            break
    return lower, upper


def _solve_rows(rows: Sparse, limits: Floats, at: Floats) -> Floats:
    """For each entry of `rows`: the value of its variable that makes its row tight, the others being `at`.

    `at` has a value per entry. The answer errs towards a slack row when `at` minimises the terms, and is NaN
    when it would rest on an infinite value.
    """
    row = rows.tocoo().row
    terms = rows.data * at
    unknown = ~np.isfinite(terms)
    terms[unknown] = 0

    def row_sum(values: Floats) -> Floats:
        return np.bincount(row, values, rows.shape[0])[row]

    room = limits[row] - (row_sum(terms) - terms) + _MARGIN * (abs(limits[row]) + row_sum(abs(terms)))
    return np.where(row_sum(1.0 * unknown) > unknown, np.nan, room / rows.data)


def _propagate(rows: Sparse, limits: Floats, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """What rows @ x <= limits leaves for each variable when all the others are at their most helpful."""
    column, rising = rows.indices, rows.data > 0
    tight = _solve_rows(rows, limits, np.where(rising, lower[column], upper[column]))
    floor, ceiling = np.full(len(lower), -np.inf), np.full(len(lower), np.inf)
    np.fmax.at(floor, column[~rising], tight[~rising])
    np.fmin.at(ceiling, column[rising], tight[rising])
    return floor, ceiling


def _highest_needed(
    problem: ConicProblem, rows: Sparse, limits: Floats, lower: Floats, upper: Floats
) -> Floats:
    """A variable that costs money and only relaxes rows need not exceed what the worst row asks of it."""
    column, rising = rows.indices, rows.data > 0
    asked = _solve_rows(-rows, -limits, np.where(rising, upper[column], lower[column]))
    highest = lower.copy()
    np.maximum.at(highest, column, np.where(rising | np.isnan(asked), np.inf, asked))
    epigraph = (problem.linear > 0) & (problem.quadratic == 0) & np.isfinite(highest)
    return np.where(epigraph, highest, np.inf)
