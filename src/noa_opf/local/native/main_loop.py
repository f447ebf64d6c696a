"""The interior-point iteration: Mehrotra's and Gondzio's steps, and when to stop."""

from collections import deque

import numpy as np

from noa_opf.arrays import Floats
from noa_opf.local.native.blocks import kernel, load_two_indices
from noa_opf.local.native.factorisation import Indices
from noa_opf.local.native.newton import Direction, LocalIterate
from noa_opf.local.solver import TimeLeft

_MOST_STEPS = 300
# A solution has these errors at most. The first is in p.u., and a tenth of what the AC check allows.
_FEASIBLE, _STATIONARY, _BARRIER = 1e-7, 1e-6, 1e-9
# The final steps aim for these. Where the optimum is flat, rounding may keep them out of reach.
_FINAL_FEASIBLE, _FINAL_STATIONARY, _FINAL_BARRIER = 1e-10, 1e-7, 1e-12
_FINAL_STEPS = 5
_DIVERGED = 1e8  # times a typical price: where there is no feasible point, prices grow without end
_STALL_STEPS, _STALL_LENGTH = 12, 0.1  # so many steps in a row must add up to this share of a full one

_MOST_CENTRING = 0.5
_NONCONVEX_SHIFT, _NONCONVEX_CENTRING = 1e-3, 0.9
_BARRIER_PER_ERROR = 1e-4
_CORRECTORS = 2
_MOST_TURN = 0.5  # radians across a branch, in one step


def minimise(iterate: LocalIterate, time_left: TimeLeft) -> tuple[str, int]:
    """Move the iterate to a local optimum. Returns the status, which is then `solved`, and the steps."""
    recent: deque[float] = deque([1.0], maxlen=_STALL_STEPS)
    for steps in range(_MOST_STEPS):
        if _has_converged(iterate):
            return "solved", steps + _finish(iterate, time_left)
        if time_left() <= 0:
            return "time_limit", steps
        if not _step(iterate):
            return "diverged", steps
        recent.append(iterate.lengths[0] if iterate.primal_error > _FEASIBLE else 1.0)
        if sum(recent) < _STALL_LENGTH:
            return "stalled", steps + 1
    return "iteration_limit", _MOST_STEPS


def _has_converged(iterate: LocalIterate) -> bool:
    """Where the Hessian still needs a shift, the optimum is flat, and the gradient hardly falls."""
    barrier, error = iterate.barrier / _BARRIER, iterate.dual_error
    optimal = (barrier < 2 and error < _STATIONARY) or (barrier < 5 and error < 1e-3 and iterate.shift > 0)
    return optimal and iterate.primal_error < _FEASIBLE


def _finish(iterate: LocalIterate, time_left: TimeLeft) -> int:
    """Sharpen a solution's prices by a few more steps, and end at the best iterate. Returns how many."""
    best, least, steps = iterate.saved(), _scaled_kkt_error(iterate), 0
    while least > 1 and steps < _FINAL_STEPS and time_left() > 0 and _step(iterate):
        steps += 1
        if _has_converged(iterate) and _scaled_kkt_error(iterate) < least:
            best, least = iterate.saved(), _scaled_kkt_error(iterate)
    if _scaled_kkt_error(iterate) != least:
        iterate.restore(best)
    return steps


def _scaled_kkt_error(iterate: LocalIterate) -> float:
    """The largest error, as a multiple of what the final steps aim for."""
    primal, dual = iterate.primal_error / _FINAL_FEASIBLE, iterate.dual_error / _FINAL_STATIONARY
    return max(primal, dual, iterate.barrier / (2 * _FINAL_BARRIER))


def _step(iterate: LocalIterate) -> bool:
    """Take one step, unless the iterate has diverged."""
    if not (iterate.largest_price < _DIVERGED and iterate.barrier < _DIVERGED and iterate.factor()):
        return False
    direction = _direction(iterate)
    iterate.advance(direction, *_lengths(iterate, direction))
    return True


def _direction(iterate: LocalIterate) -> Direction:
    s, z, barrier = iterate.s, iterate.z, iterate.barrier
    if not len(s):
        return iterate.direction(s)
    affine = iterate.direction(np.zeros(len(s)), refined=False)
    primal, dual = affine.lengths
    left = _mean_product(s, z, affine.s, affine.z, primal, dual)
    centring = min((left / barrier) ** 2, _MOST_CENTRING) if abs(left) < barrier else _MOST_CENTRING
    if iterate.shift > _NONCONVEX_SHIFT:  # stay well inside
        centring = _NONCONVEX_CENTRING
    # The barrier falls no faster than feasibility improves, or the iterate would crawl along its limits.
    goal = max(centring * barrier, _FINAL_BARRIER, min(_BARRIER_PER_ERROR * iterate.primal_error, barrier))
    target = goal - primal * dual * affine.s * affine.z
    best = iterate.direction(target)
    for _ in range(_CORRECTORS):
        if min(best.lengths) > 0.9:
            break
        primal, dual = (min(1.0, 1.5 * length + 0.1) for length in best.lengths)
        _recentre(target, goal, s, z, best.s, best.z, primal, dual)
        trial = iterate.direction(target)
        if not sum(trial.lengths) >= 1.02 * sum(best.lengths):
            break
        best = trial
    return best


def _lengths(iterate: LocalIterate, direction: Direction) -> tuple[float, float]:
    layout, share = iterate.model.layout, min(max(1 - iterate.barrier, 0.99), 0.9999)
    turn = _largest_turn(layout.variables, layout.line_count, direction.x)
    return min(1.0, share * direction.primal_reach, _MOST_TURN / turn), min(1.0, share * direction.dual_reach)


@kernel
def _mean_product(s: Floats, z: Floats, ds: Floats, dz: Floats, primal: float, dual: float) -> float:
    """The mean of s z after these steps."""
    products = 0.0
    for row in range(len(s)):
        products += (s[row] + primal * ds[row]) * (z[row] + dual * dz[row])
    return products / len(s)


@kernel
def _recentre(
    target: Floats, goal: float, s: Floats, z: Floats, ds: Floats, dz: Floats, primal: float, dual: float
) -> None:
    """Move the targets of the products s z that these steps would leave over ten times from the goal."""
    for row in range(len(s)):
        product = (s[row] + primal * ds[row]) * (z[row] + dual * dz[row])
        if product < 0.1 * goal:
            target[row] += 0.1 * goal - product
        elif product > 10 * goal:
            target[row] -= product - 10 * goal if product < 20 * goal else 10 * goal


@kernel
def _largest_turn(variables: Indices, line_count: int, dx: Floats) -> float:
    most = 1e-30
    for k in range(line_count):
        first, second = load_two_indices(variables, k)
        turn = abs(dx[first] - dx[second])
        most = turn if turn > most else most
    return most
