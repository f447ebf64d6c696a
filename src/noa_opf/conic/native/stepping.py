"""One step of the interior-point method: Mehrotra's predictor and corrector, then Gondzio's correctors."""

from dataclasses import dataclass, replace

import numpy as np

from noa_opf.arrays import Floats
from noa_opf.conic.native.newton import Direction, Iterate


@dataclass(frozen=True)
class Strategy:
    least_fraction: float  # of the way to the cone's boundary, taken when that way is short
    most_fraction: float  # taken when a full step fits
    least_centring: float
    correctors: int
    refinements: int
    equal_steps: bool  # primal and dual


BOLD = Strategy(0.9, 0.99, least_centring=0.0, correctors=0, refinements=7, equal_steps=False)
CAUTIOUS = Strategy(0.7, 0.9, least_centring=0.1, correctors=0, refinements=12, equal_steps=True)


def take_step(iterate: Iterate, strategy: Strategy, primal_tolerance: Floats) -> tuple[float, float]:
    scaling = iterate.scaling
    iterate.factor()
    predictor = iterate.null_direction(-scaling.point)
    predictor = iterate.corrected(predictor, iterate.misfit(predictor))
    primal, dual = (min(1.0, step) for step in _reach(iterate, predictor))
    predicted_gap = (scaling.point + primal * predictor.ds) @ (scaling.point + dual * predictor.dz)
    centre = max(strategy.least_centring, (predicted_gap / scaling.gap) ** 3) * iterate.centre

    target = scaling.corrector_target(centre, predictor.ds, predictor.dz)
    direction = _retargeted(iterate, predictor, target)
    direction = _refined(iterate, direction, strategy.refinements, primal_tolerance)
    steps = _reach(iterate, direction)
    if strategy.equal_steps or iterate.form.curvature.any():  # the dual equations then involve x
        steps = (min(steps),) * 2
    fraction = strategy.least_fraction + (strategy.most_fraction - strategy.least_fraction) * min(1, *steps)
    primal, dual = (min(1.0, fraction * step) for step in steps)
    iterate.move(direction, primal, dual)
    return primal, dual


def _reach(iterate: Iterate, direction: Direction) -> tuple[float, float]:
    return iterate.scaling.longest_step(direction.ds), iterate.scaling.longest_step(direction.dz)


def _retargeted(iterate: Iterate, direction: Direction, target: Floats) -> Direction:
    """The direction with ds + dz = target. Solving from an earlier one also refines that one."""
    guess = replace(direction, dz=target - direction.ds)
    return iterate.corrected(guess, iterate.misfit(guess))


def _refined(iterate: Iterate, direction: Direction, passes: int, primal_tolerance: Floats) -> Direction:
    """Iterative refinement, until the misfit is small beside what is still to be gained."""
    size = np.maximum(1, abs(iterate.x))
    dual_room = 0.1 * max(iterate.scaling.gap, abs(iterate.dual_residual) @ size)
    primal_room = np.maximum(0.01 * abs(iterate.primal_residual).max(initial=0), 0.1 * primal_tolerance)
    for _ in range(passes):
        misfit = iterate.misfit(direction)
        dual, primal = np.split(abs(misfit), [len(size)])
        if dual @ size < dual_room and (primal < primal_room).all():
            break
        direction = iterate.corrected(direction, misfit)
    return direction
