"""Solving only for a bound: stop once more steps would not matter, and keep the best bound on the way."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from noa_opf.arrays import Integers
from noa_opf.conic.problem import Multipliers

if TYPE_CHECKING:
    from noa_opf.conic.native.algorithm.warm_start import WarmStart

_ACCURACY = 0.02  # of the distance to the cutoff
_FINEST = 1e-7  # of the objective
_FEASIBLE = 1e-5  # a primal residual beyond which the objective means little
_REMEMBERED = 20  # steps


@dataclass(eq=False)
class WarmStartHint:
    """Earlier problems' iterates, and what the solver must know to start the next problem from them.

    The solver replaces each by one from this problem, if it gets one.
    """

    labels: Integers  # of the inequalities, not negative: a constraint has the same one in every problem
    distance: float  # about how far the optima lie apart; infinity if that is unknown
    start: "WarmStart | None"  # well inside the cones
    optimum: "WarmStart | None" = None  # the last iterate of a problem that differs little from this one


class EarlyStop:
    """The rule that stops a solve once its bound is good enough, and the best bound so far.

    `certify` turns multipliers into a bound. Any bound of `cutoff` or more is as good as another.
    With `finest`, the solve goes on to that accuracy and no further, even beyond the cutoff.
    """

    def __init__(self, certify: Callable[[Multipliers], float], cutoff: float, finest: float = 0.0) -> None:
        self.certify, self.cutoff, self.finest = certify, cutoff, finest
        self.bound = -math.inf
        self.multipliers: Multipliers | None = None
        self._steps: deque[tuple[float, Callable[[], Multipliers]]] = deque(maxlen=_REMEMBERED)

    def record(self, multipliers: Multipliers) -> None:
        """Certify these multipliers, and keep them if their bound is the best so far."""
        if (bound := self.certify(multipliers)) > self.bound:
            self.bound, self.multipliers = bound, multipliers

    def is_met(
        self, objective: float, gap: float, residual: float, multipliers: Callable[[], Multipliers]
    ) -> bool:
        """Whether to stop, after a step with this objective, duality gap and primal residual."""
        if not self.finest and objective - gap > self.cutoff:
            self.record(multipliers())
            if self.bound >= self.cutoff:
                return True
        else:  # with about the most that this step's multipliers can prove
            self._steps.append((objective - gap / 2, multipliers))
        distance = self.cutoff - objective if math.isfinite(self.cutoff) else 1e-3 * abs(objective)
        return gap < max(_ACCURACY * distance, self.finest, _FINEST * abs(objective)) and residual < _FEASIBLE

    def record_earlier_steps(self) -> None:
        """Record the recent steps that may prove more than the last, whose multipliers may be inexact."""
        while self._steps:
            promise, multipliers = self._steps.pop()
            if promise > self.bound:
                self.record(multipliers())
