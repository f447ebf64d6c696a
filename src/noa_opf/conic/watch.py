"""Solving only for a bound: stop once more steps would not matter, and keep the best bound on the way."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from noa_opf.arrays import Integers
from noa_opf.conic.problem import Multipliers

if TYPE_CHECKING:
    from noa_opf.conic.native.warm_start import WarmStart

_ACCURACY = 0.02  # of the distance to the cutoff
_FINEST = 1e-7  # of the objective
_FEASIBLE = 1e-5  # a primal residual beyond which the objective means little
_REMEMBERED = 20  # steps


@dataclass(eq=False)
class Likeness:
    """What lets a solver start one problem of a series from another."""

    labels: Integers  # of the inequalities, not negative: a constraint has the same one in every problem
    distance: float  # about how far the optima lie apart; infinity if that is unknown
    start: "WarmStart | None"  # from an earlier problem. The solver replaces it by one from this problem


class Watch:
    """`certify` turns multipliers into a bound. Any bound of `cutoff` or more is as good as another.

    With `finest`, the solve goes on to that accuracy and no further, even beyond the cutoff.
    """

    def __init__(self, certify: Callable[[Multipliers], float], cutoff: float, finest: float = 0.0) -> None:
        self.certify, self.cutoff, self.finest = certify, cutoff, finest
        self.bound = -math.inf
        self.multipliers: Multipliers | None = None
        self._steps: deque[tuple[float, Callable[[], Multipliers]]] = deque(maxlen=_REMEMBERED)

    def see(self, multipliers: Multipliers) -> None:
        if (bound := self.certify(multipliers)) > self.bound:
            self.bound, self.multipliers = bound, multipliers

    def suffices(
        self, objective: float, gap: float, residual: float, multipliers: Callable[[], Multipliers]
    ) -> bool:
        """After a step with this objective, duality gap and primal residual."""
        if not self.finest and objective - gap > self.cutoff:
            self.see(multipliers())
            if self.bound >= self.cutoff:
                return True
        else:  # with about the most that this step's multipliers can prove
            self._steps.append((objective - gap / 2, multipliers))
        distance = self.cutoff - objective if math.isfinite(self.cutoff) else 1e-3 * abs(objective)
        return gap < max(_ACCURACY * distance, self.finest, _FINEST * abs(objective)) and residual < _FEASIBLE

    def look_back(self) -> None:
        """The last step's bound may not be the best: near the end, the multipliers lose their accuracy."""
        while self._steps:
            promise, multipliers = self._steps.pop()
            if promise > self.bound:
                self.see(multipliers())
