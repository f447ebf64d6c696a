"""The first iterate: from a guess, from an estimate, or from the solution of a similar network."""

import numpy as np

from noa_opf.arrays import Floats
from noa_opf.local.native.model import Model
from noa_opf.local.native.newton import LocalIterate
from noa_opf.local.solver import Duals, Trust, placed
from noa_opf.local.starts import Dispatch, fit_weights

_COLD_BARRIER, _WARM_BARRIER = 1.0, 1e-3
_DISTANCE = 1e-2  # p.u. from every limit, or this share of a narrower range
_CROWDED_DISTANCE = 1.0  # p.u., for own limits that crowd one output
_VOLTAGE_MARGIN = 0.1  # of the range, in a guess
# Weights in the fit of a guess, beside the branches' admittances in p.u. A magnitude's is otherwise 1.
_ANGLES_HELD = 100.0  # all together: a small network keeps much of a wild guess, and a large one little
_HELD = 1e7  # a magnitude that would leave its limits
_FITS = 4


def first_iterate(model: Model, start: Dispatch, duals: Duals | None, trust: Trust) -> LocalIterate:
    layout, limits = model.layout, model.limits
    barrier = _WARM_BARRIER if duals else _COLD_BARRIER
    x = np.zeros(layout.size)
    x[layout.angle], x[layout.magnitude], x[layout.output] = start.angle, start.magnitude, start.output
    x[layout.own_sum] = model.network.own_limits.on_output @ start.output
    if trust == "guess" and not duals:
        _smooth(model, x)
    margin = _DISTANCE * np.minimum(1, model.upper - model.lower)
    if not duals:  # near their bounds, the barriers of so many would together drive the prices up
        sums = layout.own_sum[layout.crowded]
        lower, upper = model.lower[sums], model.upper[sums]
        beyond = np.maximum(x[sums] - upper, lower - x[sums])
        margin[sums] = np.minimum(np.maximum(beyond, _CROWDED_DISTANCE), (upper - lower) / 2)
    x = np.clip(x, model.lower + margin, model.upper - margin)
    x[layout.curve] = model.scale * model.costs.convex.curves_at(x[layout.output]) + barrier
    if duals and start.prices is not None:
        x[layout.balance] = model.scale * start.prices
    else:
        x[layout.balance[: model.network.size]] = 1

    s = abs(_limit_values(model, x))
    s[: limits.first_strict] = np.maximum(s[: limits.first_strict], _DISTANCE)
    z = barrier / s
    if duals:
        bounds = placed(duals.output, layout.output, layout.size)
        np.add.at(bounds, layout.magnitude, duals.magnitude)
        bounds[layout.own_sum], x[layout.own_price] = duals.own, model.scale * duals.own
        z = np.maximum(z, model.scale * limits.distributed(vars(duals) | {"bound": bounds}))
    return LocalIterate(model, x, s, z)


def _limit_values(model: Model, x: Floats) -> Floats:
    ones = np.ones(model.limits.count)
    return LocalIterate(model, x, ones, ones).values


def _smooth(model: Model, x: Floats) -> None:
    """Move the voltages to nearby ones that drive little current, by least squares weighted by admittance.

    The angles are fitted to the phase shifts, and the logarithms of the magnitudes to the taps. From flat
    voltages, a short branch with a tap would begin with an enormous current.
    """
    layout, branches, matrix = model.layout, model.network.branches, model.layout.matrix
    lines = layout.branch_order[: layout.line_count]
    first, second = layout.variables[: layout.line_count].T.astype(np.int64)
    weight, ratio = fit_weights(branches)[lines] * (first != second), branches.ratio[lines]
    misfit = (np.angle(ratio) - x[first] + x[second] + np.pi) % (2 * np.pi) - np.pi
    between, pull = layout.tiles[: layout.line_count, 1] & ~np.uint32(1), np.zeros(layout.size)
    matrix.values.fill(0)
    degree = np.bincount(first, weight, layout.size) + np.bincount(second, weight, layout.size)
    for slot, drop in enumerate((misfit, np.log(abs(ratio)))):
        np.subtract.at(matrix.values, between + 5 * slot, weight)
        np.add.at(pull, first + slot, weight * drop)
        np.subtract.at(pull, second + slot, weight * drop)

    angles = np.flatnonzero(np.bincount(layout.angle))
    magnitudes = angles + 1
    lower, upper = model.lower[magnitudes], model.upper[magnitudes]
    margin = _VOLTAGE_MARGIN * np.minimum(upper - lower, 1)
    with np.errstate(divide="ignore"):
        low, high = np.log(lower + margin), np.log(upper - margin)
        aim = np.clip(np.log(x[magnitudes]), low, high)
    matrix.diagonal = np.ones(layout.size)
    matrix.diagonal[angles] = degree[angles] + _ANGLES_HELD / len(angles)
    holds = np.ones(len(angles))
    for _ in range(_FITS):  # hold those that leave their limits, and fit again
        matrix.diagonal[magnitudes] = degree[angles] + holds
        matrix.factor()
        right_side = pull.copy()
        right_side[magnitudes] += holds * aim
        fitted = matrix.solve(right_side)
        within = np.clip(fitted[magnitudes], low, high)
        if not (outside := abs(fitted[magnitudes] - within) > 1e-3).any():
            break
        aim[outside], holds[outside] = within[outside], _HELD
    x[angles] += fitted[angles]
    x[magnitudes] = np.exp(within)
