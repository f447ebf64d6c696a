"""Solving only for a bound: keep the best one on the solver's way, and stop once more would not matter."""

import math
from collections.abc import Callable

from noa_opf.conic.problem import Multipliers

_WORTH_A_LOOK = 0.3  # a duality gap, as a share of the distance to the cutoff
_ACCURACY = 0.01  # of the same distance
_FINEST = 1e-7  # of the objective
_FEASIBLE = 1e-5  # a primal residual beyond which the objective means little


class Watch:
    """`certify` turns multipliers into a bound. Any bound of `cutoff` or more is as good as another.

    The last step's bound is seldom the best: near the end, the multipliers grow and lose their accuracy.
    """

    def __init__(self, certify: Callable[[Multipliers], float], cutoff: float, finest: float = 0.0) -> None:
        self.certify, self.cutoff, self.finest = certify, cutoff, finest
        self.bound = -math.inf
        self.multipliers: Multipliers | None = None

    def see(self, multipliers: Multipliers) -> float:
        bound = self.certify(multipliers)
        if bound > self.bound:
            self.bound, self.multipliers = bound, multipliers
        return bound

    def suffices(
        self, objective: float, gap: float, residual: float, multipliers: Callable[[], Multipliers]
    ) -> bool:
        """After a step with this objective, duality gap and primal residual."""
        distance = self.cutoff - objective if math.isfinite(self.cutoff) else 1e-3 * abs(objective)
        accuracy = max(_ACCURACY * distance, self.finest, _FINEST * abs(objective))
        may_pass = not self.finest and objective - gap / 2 > self.cutoff
        if not (may_pass or gap < max(_WORTH_A_LOOK * distance, accuracy)):
            return False
        latest = self.see(multipliers())
        if self.bound >= self.cutoff and not self.finest:
            return True
        return gap < accuracy and residual < _FEASIBLE and not objective - accuracy > latest >= self.bound
