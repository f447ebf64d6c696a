"""One SDP of the search: a box's bound, and what else its solution shows."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from noa_opf.arrays import Floats, Integers
from noa_opf.conic.backends import BoundingSolver
from noa_opf.conic.bound import DualBound
from noa_opf.conic.problem import Multipliers, Solution
from noa_opf.conic.watch import Likeness, Watch
from noa_opf.methods.run import Run
from noa_opf.relaxation.current_cuts import KINDS, useful_cuts
from noa_opf.relaxation.model import Relaxation
from noa_opf.relaxation.multipliers import Certificate
from noa_opf.relaxation.ports import Box
from noa_opf.relaxation.tightened import Tightener, named_multipliers
from noa_opf.relaxation.tree import Evidence

# Cuts at load buses are all but equalities, so the solver gets them looser by `room` times |c|^2.
# The bound is drawn from the cuts as they are, which wins the room back to first order.
_ROOM, LEAST_ROOM = 1e-9, 1e-11
_DEAR_ROOM = 0.15  # the share of the gap at which the room is reduced


@dataclass(frozen=True, eq=False)
class Bounded:
    tightener: Tightener
    box: Box
    numbers: Integers
    model: Relaxation
    solution: Solution
    multipliers: Multipliers | None  # those of the bound
    bound: float  # infinity if the box holds no feasible point
    seconds: float

    @property
    def x(self) -> Floats | None:
        """Only if it is near enough to the optimum to steer by."""
        near = self.solution.status in ("solved", "sufficient", "inaccurate") and self.multipliers is not None
        return self.solution.x if near else None

    @cached_property
    def named(self) -> Certificate:
        """The multipliers, by the family of their constraints."""
        assert self.multipliers is not None
        return named_multipliers(self.model, self.numbers, self.multipliers)

    def on_ports(self, kinds: Sequence[int]) -> Floats:
        """The sum of the multipliers of each port's cuts of these kinds."""
        port, kind = np.divmod(self.numbers, KINDS)
        weights = self.named["current_cuts"] * np.isin(kind, kinds)
        return np.bincount(port, weights, self.tightener.ports.count).astype(float)

    def evidence(self, source: int) -> Evidence:
        return Evidence(source, self.named, is_ray=self.bound == math.inf)


class Bounder:
    def __init__(self, run: Run, tightener: Tightener) -> None:
        self.run, self.tightener, self.room = run, tightener, _ROOM
        self._solver = BoundingSolver(run.settings.solver, run.settings.thread_count, run.journal.note)

    def solve(
        self,
        box: Box,
        cutoff: float,
        finest: float = 0.0,
        tilt: Floats | None = None,
        seconds: float | None = None,
        distance: float = math.inf,
    ) -> Bounded:
        """Bound the cost, plus tilt @ x. With `finest`, to that accuracy even beyond the cutoff.

        The next SDP's optimum may lie `distance` from this one's.
        """
        started, tightener = time.monotonic(), self.tightener
        numbers = useful_cuts(tightener.ports, box, tightener.chosen)
        model = tightener.within(box, numbers)
        problem = (
            model.problem if tilt is None else replace(model.problem, linear=model.problem.linear + tilt)
        )
        others = len(problem.limits) - len(numbers)
        room = np.r_[np.zeros(others), self.room * tightener.room(numbers)]
        exact = DualBound(problem)
        watch = Watch(exact.value, cutoff, finest)
        solution = self._solver.solve(
            replace(problem, limits=problem.limits + room),
            watch,
            max(seconds or self.run.clock.for_search(), 1e-3),
            Likeness(np.r_[:others, others + numbers], distance),
        )
        multipliers, bound = watch.multipliers, watch.bound
        ray = solution.multipliers if solution.status == "infeasible" else None
        if ray is not None and exact.proves_infeasible(ray):
            multipliers, bound = ray, math.inf
        elif multipliers is not None and tilt is None and bound < cutoff < math.inf:
            self._adapt_room(solution, float(multipliers.inequalities @ room) / (cutoff - bound))
        return Bounded(
            tightener, box, numbers, model, solution, multipliers, bound, time.monotonic() - started
        )

    def _adapt_room(self, solution: Solution, share_of_gap: float) -> None:
        if solution.status in ("failed", "inaccurate", "iteration_limit"):
            self.room = min(10 * self.room, _ROOM)
        elif share_of_gap > _DEAR_ROOM:
            self.room = max(self.room / 10, LEAST_ROOM)
