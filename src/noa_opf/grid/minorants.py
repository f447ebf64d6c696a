"""A convex function below a cost that the SDP cannot take, on the unit's range. docs/model.md derives it."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial as poly

from noa_opf import timing
from noa_opf.arrays import Floats

_SAMPLES = 65
_BISECTIONS = 200
_ROUNDING = 1e-12  # of the sizes of a cost's terms; every line is lowered by this


class Minorant(NamedTuple):
    """quadratic x^2, plus the highest of some lines."""

    quadratic: float
    lines: Floats  # rows of (slope, intercept)


def below_polynomial(terms: Floats, low: float, high: float, reach: float) -> Minorant | None:
    """`terms` begin with the constant. The fit is closest within +-`reach`. None if nothing lies below."""
    degree, leading = len(terms) - 1, terms[-1]
    if (high == np.inf and leading < 0) or (low == -np.inf and leading * (-1) ** degree < 0):
        return None
    quadratic = max(0.0, float(_least(_derivative(_derivative(terms)), np.zeros(1), low, high)[0]) / 2)
    rest = terms - quadratic * (np.arange(len(terms)) == 2)
    near = np.clip(0, low, high)
    x = np.r_[np.linspace(max(low, near - reach), min(high, near + reach), _SAMPLES), low, high]
    x = np.unique(x[np.isfinite(x)])
    slopes = _hull_slopes(x, poly.polyval(x, rest))
    return Minorant(quadratic, np.column_stack([slopes, _least(rest, slopes, low, high)]))


def below_curve(x: Floats, y: Floats, low: float, high: float) -> Minorant | None:
    """Below the curve through these points, which goes straight on beyond them. None if nothing is."""
    left, right = (np.diff(y) / np.diff(x))[[0, -1]]
    gentlest, steepest = left if low == -np.inf else -np.inf, right if high == np.inf else np.inf
    if gentlest > steepest:
        return None
    corners = np.r_[np.clip(x, low, high), low, high]
    corners = np.unique(corners[np.isfinite(corners)])
    beyond = left * np.minimum(corners - x[0], 0) + right * np.maximum(corners - x[-1], 0)
    heights = np.interp(corners, x, y) + beyond
    slopes = np.r_[gentlest, np.clip(_hull_slopes(corners, heights), gentlest, steepest), steepest]
    slopes = np.unique(slopes[np.isfinite(slopes)])
    rises = np.outer(slopes, corners)
    intercepts = (heights - rises - _ROUNDING * (abs(y).max() + abs(beyond) + abs(rises))).min(axis=1)
    return Minorant(0.0, np.column_stack([slopes, intercepts]))


def _derivative(terms: Floats) -> Floats:
    return np.asarray(poly.polyder(terms), dtype=float)


def _hull_slopes(x: Floats, y: Floats) -> Floats:
    """Of the lower convex hull. They decide how close the minorant is, but not that it is one."""
    if len(x) == 1:
        return np.zeros(1)
    with timing.paused():
        from scipy.optimize import isotonic_regression  # slow to import, and few cases need it

    return np.unique(isotonic_regression(np.diff(y) / np.diff(x), weights=np.diff(x)).x)


def _least(terms: Floats, slopes: Floats, low: float, high: float) -> Floats:
    """For each slope, the minimum on the range of the polynomial less slope x, rounded down."""
    derivative = _derivative(terms)
    if len(terms) > 1:  # Cauchy's bound: an infinite range has no turning point beyond it
        far = 1 + (abs(derivative).max() + abs(slopes).max()) / abs(derivative[-1])
        low, high = min(-far, high) if low == -np.inf else low, max(far, low) if high == np.inf else high
    x = _crossings(derivative, slopes[:, None], low, high)
    rises = slopes[:, None] * x
    size = poly.polyval(abs(x), abs(terms)) + abs(rises)
    return (poly.polyval(x, terms) - rises - _ROUNDING * size).min(axis=1)


def _crossings(terms: Floats, levels: Floats, low: float, high: float) -> Floats:
    """For each row's level, the range's ends and points that include all where the polynomial crosses it.

    It is monotone between the zeros of its derivative, so bisection misses none. The eigenvalues of a
    companion matrix would, when the leading term is tiny.
    """
    edges = np.array([low, high])
    if len(terms) > 2:
        edges = np.unique(_crossings(_derivative(terms), np.zeros((1, 1)), low, high))
    below = poly.polyval(edges, terms) < levels
    left = np.tile(edges[:-1], (len(levels), 1))
    right = np.where(below[:, :-1] != below[:, 1:], edges[1:], left)
    for _ in range(_BISECTIONS):
        middle = (left + right) / 2
        if ((middle == left) | (middle == right)).all():
            break
        before = (poly.polyval(middle, terms) < levels) == below[:, :-1]
        left, right = np.where(before, middle, left), np.where(before, right, middle)
    return np.hstack([left, np.tile([low, high], (len(levels), 1))])
