"""A lower bound from any multipliers whatever: the Lagrangian's minimum over a box, less its rounding.

Nothing here trusts the solver. Signs are repaired, the PSD multiplier is a product F F^H, and whatever the
multipliers fail to cancel is charged at its worst.
"""

import math

import numpy as np

from noa_opf.arrays import Complexes, Floats, Sparse
from noa_opf.conic.entries import column_sums, entry_rows, row_sums, weighted_entries
from noa_opf.conic.problem import ConicProblem, Multipliers
from noa_opf.conic.variable_bounds import variable_bounds

_EPSILON = np.finfo(float).eps  # twice the unit roundoff, which covers complex products
_SPARE_ROUNDINGS = 16  # per term, beyond those of its sum: for forming it and the problem's coefficients
# Rounding is relative only above the underflow. Smaller multipliers count as zero, and a proof of
# infeasibility must clear what tiny data can still lose there.
_LEAST_MULTIPLIER, _LEAST_PROOF = 1e-100, 1e-150


class DualBound:
    def __init__(self, problem: ConicProblem) -> None:
        self.problem = problem
        self.lower, self.upper = variable_bounds(problem)
        columns = [rows.indices for rows in (problem.equalities, problem.inequalities, problem.socs)]
        self._terms = np.bincount(np.concatenate(columns), minlength=problem.width)  # in each slope
        # Variables like a unit's output: in a single equality, with coefficient one, and in nothing else.
        column, data = problem.equalities.indices, problem.equalities.data
        lone = (self._terms[column] == 1) & (data == 1) & (column >= problem.pattern.width)
        self._lone, self._lone_row = column[lone], entry_rows(problem.equalities)[lone]

    def value(self, multipliers: Multipliers) -> float:
        """No feasible x has a lower objective. May be minus infinity."""
        problem = self.problem
        return self._minimum(multipliers, problem.quadratic, problem.linear, problem.constant)

    def proves_infeasible(self, multipliers: Multipliers) -> bool:
        """Whether a zero objective has a positive lower bound, so that no x is feasible."""
        zero = np.zeros(self.problem.width)
        return self._minimum(multipliers, zero, zero, 0.0) > _LEAST_PROOF

    @np.errstate(all="ignore")
    def _minimum(self, multipliers: Multipliers, quadratic: Floats, linear: Floats, constant: float) -> float:
        problem, order = self.problem, self.problem.pattern.order
        y = self._clipped(_flushed(multipliers.equalities), quadratic, linear)
        z, u = np.maximum(_flushed(multipliers.inequalities), 0), _flushed(multipliers.socs)
        factor = multipliers.factor.copy()
        factor.data = _flushed(factor.data)

        slope, size = linear.copy(), abs(linear)
        for weights, rows in ((-y, problem.equalities), (z, problem.inequalities), (u.conj(), problem.socs)):
            products = weighted_entries(weights, rows)
            slope += column_sums(rows, products.real)
            size += column_sums(rows, abs(products))
        size[self._lone] = abs(slope[self._lone])  # one subtraction: its sign is exact, and so is a zero
        # A row with no multiplier adds no rounding, so that further rows leave a proof's value as it was.
        idle = column_sums(problem.inequalities, (z == 0)[entry_rows(problem.inequalities)])
        error = _EPSILON * (self._terms - idle + _SPARE_ROUNDINGS) * size
        slope[:order], error[:order] = self._onto_diagonal(slope, error, factor)

        kept = np.r_[:order, problem.pattern.width : problem.width]
        curve, lower, upper = quadratic[kept], self.lower[kept], self.upper[kept]
        # The minimum is concave in the slope, so the worst slope is at one end of its interval.
        least = [_least(curve, (slope + side * error)[kept], lower, upper) for side in (-1, 1)]
        fixed = np.concatenate(
            [[constant], y * problem.targets, -z * problem.limits, -abs(u) * problem.radii]
        )
        terms = np.concatenate([_rounded_down(fixed, abs(fixed)), np.minimum(*least)])
        return math.fsum(terms.tolist()) if np.isfinite(abs(terms).sum()) else -math.inf

    def _clipped(self, y: Floats, quadratic: Floats, linear: Floats) -> Floats:
        """Clip the duals so that the Lagrangian is bounded below, as with two unlimited units at a bus."""
        y = y.copy()
        straight = quadratic[self._lone] == 0
        for limit, clip in ((self.upper, np.minimum), (self.lower, np.maximum)):
            unlimited = straight & np.isinf(limit[self._lone])
            clip.at(y, self._lone_row[unlimited], linear[self._lone[unlimited]])
        return y

    def _onto_diagonal(self, slope: Floats, error: Floats, factor: Sparse) -> tuple[Floats, Floats]:
        """d, and its rounding error, with slope @ x >= d @ diag(W) for every W >= 0.

        The slope is Tr(S W). Tr(F F^H W) >= 0 is dropped, and in the rest, E = S - F F^H, each entry off the
        diagonal is charged to its two diagonal entries: 2 |W_km| <= W_kk + W_mm.
        """
        pattern = self.problem.pattern
        rest = pattern.matrix_of(slope) - factor @ factor.conj().T
        diagonal, total = rest.diagonal().real, row_sums(rest, abs(rest.data))
        sizes = abs(factor.data)
        products = row_sums(factor, sizes * column_sums(factor, sizes)[factor.indices])  # of |F| |F|'
        roundings = np.diff(factor.indptr) * products + np.diff(rest.indptr) * total
        roundings += _SPARE_ROUNDINGS * (products + total)
        errors = pattern.matrix_of(error)
        inherited = row_sums(errors, abs(errors.data))
        return diagonal + abs(diagonal) - total, inherited + _EPSILON * roundings


def _flushed(values: Complexes) -> Complexes:
    return np.where(abs(values) < _LEAST_MULTIPLIER, 0, values)


def _least(curve: Floats, slope: Floats, lower: Floats, upper: Floats) -> Floats:
    """The minimum of curve x^2 + slope x over each interval."""
    unconstrained = np.where(slope == 0, 0, -slope / (2 * abs(curve)))  # infinite where there is no curve
    x = np.clip(unconstrained, lower, upper)
    return _rounded_down(curve * x * x + slope * x, curve * x * x + abs(slope * x))


def _rounded_down(values: Floats, size: Floats) -> Floats:
    return values - _SPARE_ROUNDINGS * _EPSILON * size
