"""Newton's method on the barrier problem's optimality conditions: the iterate, and directions from it."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from noa_opf.arrays import Floats
from noa_opf.local.native.blocks import (
    across,
    add_own_tile,
    add_pairs,
    add_tile,
    bottom_right,
    down,
    kernel,
    load_four,
    load_pairs,
    load_two_indices,
    top_left,
    top_right,
    total,
)
from noa_opf.local.native.factorisation import PINNED, Indices
from noa_opf.local.native.model import Model

_PRIMAL_SHIFT, _DUAL_SHIFT = 1e-12, 1e-11  # always on the diagonal, so that no pivot is 0
_FIRST_SHIFT, _LEAST_SHIFT, _MOST_SHIFT = 1e-4, 1e-8, 1e12
_SADDLE_BARRIER = 1e-4  # a shift that is still needed below this barrier suggests a saddle point
_MOST_REFINEMENTS = 3
# In p.u. Newton's equations add this to each slack, or the weight z / s of an expensive limit would swamp its
# neighbours. The solution is the same, but on the way a slack may fall this far below 0.
_SLACK_SHIFT = 1e-9


class Direction(NamedTuple):
    x: Floats
    s: Floats
    z: Floats
    primal_reach: float  # the step at which a slack reaches 0
    dual_reach: float

    @property
    def lengths(self) -> tuple[float, float]:
        return min(1.0, self.primal_reach), min(1.0, self.dual_reach)


class LocalIterate:
    """The unknowns x, and each limit's slack s and multiplier z. It solves value + s = 0, s z = target."""

    def __init__(self, model: Model, x: Floats, s: Floats, z: Floats) -> None:
        self.model, self.x, self.s, self.z = model, x, s, z
        self.lengths = 1.0, 1.0  # of the last step, primal and dual
        self.shift = 0.0  # that the Hessian last needed
        self._matrix, self.values = model.layout.matrix, np.empty(len(s))
        self._rows = model.limits.pairs, model.limits.slopes
        pinned = 1 - model.free - model.multiplier
        self._diagonal = _PRIMAL_SHIFT * model.free - _DUAL_SHIFT * model.multiplier + PINNED * pinned
        self._equations = int(model.multiplier.sum())
        self.linearise()

    def linearise(self) -> None:
        """Assemble the Newton system here, and measure the errors."""
        model, limits = self.model, self.model.limits
        self.gradient = model.evaluate(self.x, self.z, self.values)
        rows = *self._rows, limits.between, limits.levels, limits.first_linear
        violation, products = _add_limits(
            *rows, self.x, self.s, self.z, self.values, self.gradient, self._matrix.values
        )
        stationarity, imbalance = self._largest(self.gradient)
        self.primal_error = max(imbalance, violation)
        self.largest_price = self._largest(self.x)[1]
        self.dual_error = stationarity / (1 + self.largest_price)
        self.barrier = products / max(len(self.s), 1)  # the mean of s z

    def factor(self) -> bool:
        """Shift the Hessian until each equation has one negative eigenvalue. False if no shift does it."""
        last, self.shift = self.shift, 0.0
        self._matrix.diagonal, self._exact = self._diagonal, False
        while self._matrix.factor() != self._equations:
            self.shift = 8 * self.shift or (max(last / 3, _LEAST_SHIFT) if last else _FIRST_SHIFT)
            if self.shift > _MOST_SHIFT:
                return False
            weights = self._uneven if self.barrier < _SADDLE_BARRIER else self.model.free
            self._matrix.diagonal = self._diagonal + self.shift * weights
        return True

    @cached_property
    def _uneven(self) -> Floats:
        """Weights of a shift. With equal ones, twin units take the same steps and never leave a saddle."""
        return self.model.free * np.random.default_rng(0).uniform(0.5, 1.5, len(self.x))

    def direction(self, target: Floats, refined: bool = True) -> Direction:
        """The Newton step towards s z = target."""
        right_side, ds, dz = -self.gradient, np.empty(len(target)), np.empty(len(target))
        _eliminate_limits(*self._rows, self.s, self.z, self.values, target, dz, right_side)
        dx = self._matrix.solve(right_side)
        if refined and not self._exact:
            self._refine(right_side, dx)
        shrinking = _recover_limits(*self._rows, self.s, self.z, self.values, dx, ds, dz)
        return Direction(dx, ds, dz, *(1 / rate for rate in shrinking))

    def advance(self, direction: Direction, primal: float, dual: float) -> None:
        _advance(self.model.free, self.model.multiplier, self.x, self.s, self.z, *direction[:3], primal, dual)
        self.lengths = primal, dual
        self.linearise()

    def saved(self) -> tuple[Floats, Floats, Floats]:
        return self.x.copy(), self.s.copy(), self.z.copy()

    def restore(self, saved: tuple[Floats, Floats, Floats]) -> None:
        self.x, self.s, self.z = saved
        self.linearise()

    def _refine(self, right_side: Floats, solution: Floats) -> None:
        size = max(self._largest(right_side))
        for count in range(_MOST_REFINEMENTS):
            left = self._matrix.residual(right_side, solution)
            stationarity, imbalance = self._largest(left)
            if imbalance < 1e-3 * max(self.primal_error, 1e-8) and stationarity < 1e-6 * size:
                self._exact = count == 0  # then these factors' further solutions go untested
                return
            solution += self._matrix.solve(left)

    def _largest(self, vector: Floats) -> tuple[float, float]:
        """The largest magnitudes at the free variables, and at the multipliers."""
        return _largest(vector, self.model.free, self.model.multiplier)


@kernel
def _add_limits(
    pairs: Indices,
    slopes: Floats,
    between: Indices,
    levels: Floats,
    first_linear: int,
    x: Floats,
    s: Floats,
    z: Floats,
    values: Floats,
    gradient: Floats,
    matrix: Floats,
) -> tuple[float, float]:
    """Add z times each slope to the gradient, and z / s times its square to the matrix.

    Writes the linear rows' values. Returns the largest error in value + s = 0, and abs(s) @ z.
    """
    violation = products = 0.0
    for row in range(len(s)):
        first, second = load_two_indices(pairs, row)
        slope, slack, multiplier = load_four(slopes, row), s[row], z[row]
        if row >= first_linear:
            values[row] = total(slope * load_pairs(x, first, second)) - levels[row]
        add_pairs(gradient, first, second, multiplier * slope)
        square = down(slope * (multiplier / (slack + _SLACK_SHIFT))) * across(slope)
        add_own_tile(matrix, first, 0.5 * top_left(square))
        add_own_tile(matrix, second, 0.5 * bottom_right(square))
        add_tile(matrix, between, row, top_right(square))
        error = abs(values[row] + slack)
        violation = error if error > violation else violation
        products += abs(slack) * multiplier
    return violation, products


@kernel
def _eliminate_limits(
    pairs: Indices,
    slopes: Floats,
    s: Floats,
    z: Floats,
    values: Floats,
    target: Floats,
    dz: Floats,
    right_side: Floats,
) -> None:
    """Write the dz that goes with dx = 0, and move it to the right side."""
    for row in range(len(s)):
        first, second = load_two_indices(pairs, row)
        change = dz[row] = (target[row] + z[row] * values[row]) / (s[row] + _SLACK_SHIFT)
        add_pairs(right_side, first, second, -change * load_four(slopes, row))


@kernel
def _recover_limits(
    pairs: Indices, slopes: Floats, s: Floats, z: Floats, values: Floats, dx: Floats, ds: Floats, dz: Floats
) -> tuple[float, float]:
    """Complete ds and dz. Returns the fastest rate at which a slack shrinks, and a multiplier."""
    primal = dual = 1e-30
    for row in range(len(s)):
        first, second = load_two_indices(pairs, row)
        rise = total(load_four(slopes, row) * load_pairs(dx, first, second))
        slack, multiplier = s[row] + _SLACK_SHIFT, z[row]
        fall, change = values[row] + s[row] + rise, dz[row] + multiplier / slack * rise
        ds[row], dz[row] = -fall, change
        if fall > primal * slack:
            primal = fall / slack
        if -change > dual * multiplier:
            dual = -change / multiplier
    return primal, dual


@kernel
def _advance(
    free: Floats,
    multiplier: Floats,
    x: Floats,
    s: Floats,
    z: Floats,
    dx: Floats,
    ds: Floats,
    dz: Floats,
    primal: float,
    dual: float,
) -> None:
    for at in range(len(x)):
        x[at] += (primal * free[at] + dual * multiplier[at]) * dx[at]
    for row in range(len(s)):
        s[row] += primal * ds[row]
        z[row] += dual * dz[row]


@kernel
def _largest(vector: Floats, first: Floats, second: Floats) -> tuple[float, float]:
    """The largest magnitude within each of two masks."""
    a = b = 0.0
    for at in range(len(vector)):
        size = abs(vector[at])
        a = size * first[at] if size * first[at] > a else a
        b = size * second[at] if size * second[at] > b else b
    return a, b
