"""Iterative refinement of a Newton direction.

Near the optimum the factors are wrong in a few dozen directions, where rounding has swamped a pivot. Plain
refinement crawls along those. So each correction is combined with the earlier ones to leave the least misfit
(generalised conjugate residuals). Conjugate gradients leave more of it, and so a looser bound.
"""

import numpy as np

from noa_opf.arrays import Floats
from noa_opf.conic.native.newton import Direction, Iterate
from noa_opf.conic.native.workers import dot


def refined(
    iterate: Iterate, direction: Direction, passes: int, primal_tolerance: Floats
) -> tuple[Direction, float]:
    """Refine until the misfit is small beside what is still to be gained.

    Returns the direction, the same object if it needed nothing, and its misfit over the room allowed.
    """
    size = np.maximum(1, abs(iterate.x))
    dual_room = 0.1 * max(iterate.scaling.gap, dot(abs(iterate.dual_residual), size))
    primal_room = np.maximum(0.01 * abs(iterate.primal_residual).max(initial=0), 0.1 * primal_tolerance)
    weights = np.concatenate([10 * size / dual_room, 1 / primal_room])  # the dual room is shared by many

    def excess(misfit: Floats) -> float:
        dual, primal = abs(misfit[: len(size)]), abs(misfit[len(size) :])
        return float(np.max(primal / primal_room, initial=dot(dual, size) / dual_room))

    misfit = iterate.misfit(direction)
    earlier: list[tuple[Direction, Floats]] = []  # corrections, and their orthogonal weighted effects
    for _ in range(passes):
        if excess(misfit) < 1:
            break
        correction = iterate.correction(misfit)
        effect = weights * iterate.effect(correction)
        for other, other_effect in earlier:
            overlap = dot(effect, other_effect) / dot(other_effect, other_effect)
            correction, effect = correction.plus(-overlap, other), effect - overlap * other_effect
        if not dot(effect, effect) > 0:
            break
        earlier.append((correction, effect))
        length = dot(weights * misfit, effect) / dot(effect, effect)
        direction, misfit = direction.plus(length, correction), misfit - length * effect / weights
    return direction, excess(misfit)
