"""Solving the search's SDPs, each with the room and the start that those before it suggest."""

import math
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from noa_opf import timing
from noa_opf.arrays import Floats
from noa_opf.conic.backends import BoundingSolver
from noa_opf.conic.bound import DualBound
from noa_opf.conic.early_stop import EarlyStop, WarmStartHint
from noa_opf.conic.native.algorithm.warm_start import WarmStart
from noa_opf.conic.problem import Solution
from noa_opf.methods.preflight import fits_in_memory
from noa_opf.methods.run import Run
from noa_opf.methods.search.bounded import Bounded
from noa_opf.relaxation.current_cuts import useful_cuts
from noa_opf.relaxation.ordering import work
from noa_opf.relaxation.ports import Box
from noa_opf.relaxation.tightened import Tightener

# Cuts at load buses are all but equalities, so the solver gets them looser by `room` times |c|^2.
# The bound is drawn from the cuts as they are, which wins the room back to first order.
_ROOM, LEAST_ROOM = 1e-9, 1e-11
_DEAR_ROOM = 0.15  # the share of the gap at which the room is reduced
_LARGE = 3e9  # of work


class _Task(NamedTuple):
    tightener: Tightener
    room: float
    start: WarmStart | None
    cutoff: float
    finest: float
    distance: float
    tilt: Floats | None = None
    seconds: float | None = None


class _Found(NamedTuple):
    bounded: Bounded
    start: WarmStart | None  # for the next SDP
    room_share: float | None  # of the gap that is left


class Bounder:
    def __init__(self, run: Run, tightener: Tightener) -> None:
        self.run, self.tightener, self.room = run, tightener, _ROOM
        self._start: WarmStart | None = None
        solver, threads, say = run.settings.solver, run.settings.thread_count, run.journal.note
        self._solver = BoundingSolver(solver, threads, say)
        can_halve = threads > 1 and solver.backend == "native"
        self._halves = [BoundingSolver(solver, threads // 2, say) for _ in range(2 * can_halve)]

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
        task = _Task(self.tightener, self.room, self._start, cutoff, finest, distance, tilt, seconds)
        return self._learn_from(self._bound(task, self._solver, box))

    def solve_siblings(
        self, boxes: Sequence[Box], cutoff: float, finest: float, distance: float
    ) -> Iterator[Bounded]:
        """Neither learns from the other, so the answers are the same in turn and side by side.

        In turn, a second box is left out once the time is up.
        """
        bound = partial(self._bound, _Task(self.tightener, self.room, self._start, cutoff, finest, distance))
        if len(boxes) == len(self._halves) and self._is_small():
            with ThreadPoolExecutor(len(boxes)) as pool:
                found = list(pool.map(bound, self._halves, boxes))
            yield from map(self._learn_from, found)
            return
        for box in boxes:
            yield self._learn_from(bound(self._solver, box))
            if self.run.clock.for_search() <= 0:
                return

    def _is_small(self) -> bool:
        """Threads gain as much within a large SDP's fronts, with no second copy of the factors."""
        model = self.tightener.model
        return work(model.pattern) < _LARGE and fits_in_memory(model, self.run.settings, copies=2)

    def _bound(self, task: _Task, solver: BoundingSolver, box: Box) -> _Found:
        started, tightener = timing.now(), task.tightener
        numbers = useful_cuts(tightener.ports, box, tightener.chosen)
        model = tightener.within(box, numbers)
        problem = model.problem
        if task.tilt is not None:
            problem = replace(problem, linear=problem.linear + task.tilt)
        others = len(problem.limits) - len(numbers)
        room = np.r_[np.zeros(others), task.room * tightener.room(numbers)]
        exact = DualBound(problem)
        early_stop = EarlyStop(exact.value, task.cutoff, task.finest)
        hint = WarmStartHint(np.r_[:others, others + numbers], task.distance, task.start)
        seconds = max(task.seconds or self.run.clock.for_search(), 1e-3)
        solution = solver.solve(replace(problem, limits=problem.limits + room), early_stop, seconds, hint)
        multipliers, bound, share = early_stop.multipliers, early_stop.bound, None
        ray = solution.multipliers if solution.status == "infeasible" else None
        if ray is not None and exact.proves_infeasible(ray):
            multipliers, bound = ray, math.inf
        elif multipliers is not None and task.tilt is None and bound < task.cutoff < math.inf:
            share = float(multipliers.inequalities @ room) / (task.cutoff - bound)
        seconds = timing.now() - started
        bounded = Bounded(tightener, box, numbers, model, solution, multipliers, bound, seconds)
        return _Found(bounded, hint.start, share)

    def _learn_from(self, found: _Found) -> Bounded:
        self._start = found.start
        if found.room_share is not None:
            self._adapt_room(found.bounded.solution, found.room_share)
        return found.bounded

    def _adapt_room(self, solution: Solution, share_of_gap: float) -> None:
        if solution.status in ("failed", "inaccurate", "iteration_limit"):
            self.room = min(10 * self.room, _ROOM)
        elif share_of_gap > _DEAR_ROOM:
            self.room = max(self.room / 10, LEAST_ROOM)
