"""One step of the interior-point method: Mehrotra's predictor and corrector, then Gondzio's correctors."""

import math
from dataclasses import dataclass, replace

import numpy as np

from noa_opf.arrays import Floats
from noa_opf.conic.native.algorithm.newton import ConicIterate, Direction, refined
from noa_opf.conic.native.kernels.vectors import product_after

_CORRECTORS = 2  # Gondzio's: repeating Mehrotra's costs more in substitutions than it saves in steps
_LONG_ENOUGH = 0.9  # a step that needs no further corrector
_AMBITION = 0.3  # how much longer each corrector tries to make the step
_SPREAD = 3.0  # how far from their mean it lets the eigenvalues of s o z lie, as a factor
_WORTHWHILE = 1.06  # the growth of the two steps' product that earns another corrector
_BLOWN_UP = 1e4  # a misfit this many times that allowed shows that the factors blew up

Steps = tuple[float, float]  # primal and dual


@dataclass(frozen=True)
class Strategy:
    """How bold the steps are."""

    least_fraction: float = 0.9  # of the way to the cone's boundary, taken when that way is short
    most_fraction: float = 0.99  # taken when a full step fits
    least_centring: float = 0.0  # the smallest share of the gap that a step aims to keep
    refinements: int = 7
    curtailment: float = 0.0  # refinement is discarded if it cuts the step to less than this share
    equal_steps: bool = False  # in the primal and the dual; safer, but about a tenth more steps
    start_level: float = 1.0  # a factor on the dual starting point


FOR_RELAXATION = Strategy()
FOR_SUBPROBLEM = Strategy(curtailment=0.5)  # no bound is drawn from it, so long steps matter more
FOR_BOUND = Strategy(refinements=20)  # with cuts the factors are poorer, and a bound pays for every residual
CAUTIOUS = Strategy(0.7, 0.9, least_centring=0.1, refinements=20, equal_steps=True, start_level=100.0)


def take_step(iterate: ConicIterate, strategy: Strategy, primal_tolerance: Floats) -> Steps:
    """Move the iterate. Raises FloatingPointError if the numbers break down."""
    scaling = iterate.scaling
    equal = strategy.equal_steps or iterate.is_curved  # x is then in the dual equations
    iterate.factor()

    predictor = _solved(iterate, iterate.null_direction(-scaling.point))
    shrinkage = _centre_after(iterate, predictor, _capped(_reach(iterate, predictor, False))) / iterate.centre
    centre = min(max(shrinkage**3, strategy.least_centring), 1.0) * iterate.centre
    target = scaling.corrector_target(centre, predictor.ds, predictor.dz)
    direction = _solved(iterate, replace(predictor, dz=target - predictor.ds))
    reach = _reach(iterate, direction, equal)

    for _ in range(_CORRECTORS):
        if min(reach) > _LONG_ENOUGH:
            break
        trial = _recentred(iterate, direction, reach, centre)
        trial_reach = _reach(iterate, trial, equal)
        before, after = math.prod(_capped(reach)), math.prod(_capped(trial_reach))
        if after > before:
            direction, reach = trial, trial_reach
        if after <= _WORTHWHILE * before:
            break

    accurate, excess = refined(iterate, direction, strategy.refinements, primal_tolerance)
    if not excess < _BLOWN_UP and iterate.shift_pivots_further():
        return take_step(iterate, strategy, primal_tolerance)
    if accurate is not direction:  # it may now hold a long move that the correctors never saw
        accurate_reach = _reach(iterate, accurate, equal)
        if min(accurate_reach) >= strategy.curtailment * min(reach):
            direction, reach = accurate, accurate_reach
    fraction = float(np.interp(min(reach), [0, 1], [strategy.least_fraction, strategy.most_fraction]))
    steps = _capped((fraction * reach[0], fraction * reach[1]))
    iterate.move(direction, *steps)
    return steps


def _solved(iterate: ConicIterate, guess: Direction) -> Direction:
    """The Newton direction with the guess's ds + dz. Solving from an earlier one also refines that one."""
    return guess.plus(1.0, iterate.correction(iterate.misfit(guess)))


def _recentred(iterate: ConicIterate, direction: Direction, reach: Steps, centre: float) -> Direction:
    """The direction after one of Gondzio's correctors, which moves the eigenvalues that block a step."""
    primal, dual = _capped((reach[0] + _AMBITION, reach[1] + _AMBITION))
    centre = min(max(centre, _centre_after(iterate, direction, (primal, dual))), iterate.centre)
    change = iterate.scaling.recentring_target(
        primal, direction.ds, dual, direction.dz, centre / _SPREAD, centre * _SPREAD
    )
    return _solved(iterate, replace(direction, dz=direction.dz + change))


def _reach(iterate: ConicIterate, direction: Direction, equal: bool) -> Steps:
    """The longest primal and dual steps that stay within the cones."""
    steps = iterate.scaling.longest_step(direction.ds), iterate.scaling.longest_step(direction.dz)
    return (min(steps), min(steps)) if equal else steps


def _capped(steps: Steps) -> Steps:
    return min(1.0, steps[0]), min(1.0, steps[1])


def _centre_after(iterate: ConicIterate, direction: Direction, steps: Steps) -> float:
    gap: float = product_after(iterate.scaling.point, steps[0], direction.ds, steps[1], direction.dz)
    return gap / iterate.cones.degree
