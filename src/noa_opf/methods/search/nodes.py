"""The SDP of one node of the search: its solution, and the solver that learns from the nodes before it."""

import math
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from noa_opf import timing
from noa_opf.arrays import Floats, Integers
from noa_opf.conic.backends import BoundingSolver
from noa_opf.conic.bound import DualBound
from noa_opf.conic.early_stop import EarlyStop, WarmStartHint
from noa_opf.conic.problem import Multipliers, Solution, vetted
from noa_opf.methods.context import SolveContext
from noa_opf.methods.preflight import fits_in_memory
from noa_opf.methods.spectra import measure
from noa_opf.relaxation.cheaper_bags import work
from noa_opf.relaxation.current_cuts import KINDS, useful_cuts
from noa_opf.relaxation.model import Relaxation
from noa_opf.relaxation.multipliers import Certificate
from noa_opf.relaxation.ports import Box
from noa_opf.relaxation.tightened import Tightener, named_multipliers
from noa_opf.relaxation.tree import Evidence

if TYPE_CHECKING:
    from noa_opf.conic.native.algorithm.warm_start import WarmStart

# Cuts at load buses are all but equalities, so the solver gets them looser by `cut_slack` times |c|^2.
# The bound is drawn from the cuts as they are, which wins the slack back to first order.
_CUT_SLACK, LEAST_CUT_SLACK = 1e-9, 1e-11
_SLACK_STEP = math.sqrt(10)
_COSTLY = 0.15  # the share of the gap from which the slack, or the solver's error, is worth reducing
_LARGE = 3e9  # of work
_RANK_TOLERANCE = 1e-7  # on a second eigenvalue


@dataclass(frozen=True, eq=False)
class NodeSolution:
    """A box's bound, and what else its SDP shows."""

    tightener: Tightener
    box: Box
    numbers: Integers
    model: Relaxation
    solution: Solution
    multipliers: Multipliers | None  # those of the bound
    bound: float  # infinity if the box holds no feasible point
    seconds: float
    slack_cost: float  # what the cut slack takes off the SDP's value, to first order
    optimum: "WarmStart | None"  # for the SDPs of the boxes within this one to start near

    @property
    def x(self) -> Floats | None:
        """The SDP's solution, or None if it is too inaccurate to guide the search."""
        near = self.solution.status in ("solved", "sufficient", "inaccurate") and self.multipliers is not None
        return self.solution.x if near else None

    @property
    def solver_error(self) -> float:
        """What the bound falls short of the SDP's value, with the cut slack won back."""
        if self.solution.status in ("failed", "inaccurate", "iteration_limit"):
            return math.inf
        return (
            0.0 if (x := self.x) is None else self.model.problem.objective(x) + self.slack_cost - self.bound
        )

    @cached_property
    def cost_errors(self) -> Floats:
        """For each inexact cost, by how much the SDP's falls short of it at the solution."""
        costs = self.model.network.inexact_costs
        if self.x is None:
            return np.zeros(len(costs))
        return np.array([cost.error(self.model.output(self.x)[cost.output]) for cost in costs])

    def has_rank_one(self) -> bool:
        """Whether the solution has rank one on every bag."""
        if (x := self.x) is None:
            return False
        # A bag's second eigenvalue is at least that of any pair within it, so the pairs often settle it.
        pattern = self.model.pattern
        k, m = np.divmod(pattern.pairs, pattern.order)
        real, imaginary = x[pattern.order : pattern.width].reshape(2, -1)
        second = (x[k] + x[m]) / 2 - np.sqrt((x[k] - x[m]) ** 2 / 4 + real**2 + imaginary**2)
        return not (second > _RANK_TOLERANCE).any() and measure(pattern, x).has_rank_one(_RANK_TOLERANCE)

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


class _Task(NamedTuple):
    tightener: Tightener
    cut_slack: float
    start: "WarmStart | None"
    cutoff: float
    finest: float
    distance: float
    shift: tuple[int, float] | None = None
    seconds: float | None = None
    near: "WarmStart | None" = None


class _Found(NamedTuple):
    node: NodeSolution
    start: "WarmStart | None"  # for the next SDP


class NodeSolver:
    """Solves one box after another, each with the start and the cut slack that earlier ones suggest."""

    def __init__(self, run: SolveContext, tightener: Tightener) -> None:
        self.run, self.tightener, self.cut_slack = run, tightener, _CUT_SLACK
        self._start: WarmStart | None = None
        solver, threads, say = run.settings.solver, run.settings.thread_count, run.log.note
        self._solver = BoundingSolver(solver, threads, say)
        can_halve = threads > 1 and solver.backend == "native"
        self._halves = [BoundingSolver(solver, threads // 2, say) for _ in range(2 * can_halve)]

    def solve(
        self,
        box: Box,
        cutoff: float,
        finest: float = 0.0,
        shift: tuple[int, float] | None = None,
        seconds: float | None = None,
        distance: float = math.inf,
    ) -> NodeSolution:
        """Bound the cost, plus a quantity times a slope if `shift` gives those two.

        With `finest`, it is bounded to that accuracy even beyond the cutoff.
        The next SDP's optimum may lie `distance` from this one's. It takes no start from a shifted objective,
        as the dual residual that each shift leaves would pile up, and weaken the bounds.
        """
        task = _Task(self.tightener, self.cut_slack, self._start, cutoff, finest, distance, shift, seconds)
        found = self._bound(task, self._solver, box)
        return self._learn_from(found) if shift is None else found.node

    def solve_similar(self, tightener: Tightener, cutoff: float, seconds: float) -> NodeSolution:
        """Bound the whole box under other loads, from the latest start. Nothing is learnt from it."""
        task = _Task(
            tightener, self.cut_slack, self._start, cutoff, 0.0, math.inf, seconds=max(seconds, 1e-3)
        )
        return self._bound(task, self._solver, tightener.ports.whole).node

    def solve_siblings(
        self,
        boxes: Sequence[Box],
        cutoff: float,
        finest: float,
        distance: float,
        near: "WarmStart | None" = None,
    ) -> Iterator[NodeSolution]:
        """Neither learns from the other, so the answers are the same in turn and side by side.

        In turn, a second box is left out once the time is up. `near` is the optimum of a box that holds them.
        """
        task = _Task(self.tightener, self.cut_slack, self._start, cutoff, finest, distance, near=near)
        bound = partial(self._bound, task)
        if len(boxes) == len(self._halves) and self._is_small():
            with ThreadPoolExecutor(len(boxes)) as pool:
                found = list(pool.map(bound, self._halves, boxes))
            yield from map(self._learn_from, found)
            return
        for box in boxes:
            yield self._learn_from(bound(self._solver, box))
            if self.run.clock.for_search() <= 0:
                return

    def adapt_slack(self, node: NodeSolution, cutoff: float, open_gap: float) -> None:
        """Tighten the cuts if their slack explains much of the proof's gap, and loosen them if errors do.

        Less slack can double the steps of every later SDP, so one box just short of the cutoff is no cause.
        """
        if node.multipliers is None or not node.bound < cutoff < math.inf:
            return
        costly, error = _COSTLY * max(cutoff - node.bound, open_gap), node.solver_error
        if error > max(costly, 3 * node.slack_cost):
            self.cut_slack = min(self.cut_slack * _SLACK_STEP, _CUT_SLACK)
        elif node.slack_cost > max(costly, 2 * error):
            self.cut_slack = max(self.cut_slack / _SLACK_STEP, LEAST_CUT_SLACK)

    def _is_small(self) -> bool:
        """Threads gain as much within a large SDP's fronts, with no second copy of the factors."""
        model = self.tightener.model
        return work(model.pattern) < _LARGE and fits_in_memory(model, self.run.settings, copies=2)

    def _bound(self, task: _Task, solver: BoundingSolver, box: Box) -> _Found:
        started, tightener = timing.now(), task.tightener.for_outputs(box)
        numbers = useful_cuts(tightener.ports, box, tightener.chosen)
        model = tightener.within(box, numbers)
        problem = model.problem
        if task.shift is not None:
            quantity, slope = task.shift
            problem = replace(
                problem, linear=problem.linear + slope * tightener.quantities[[quantity]].toarray()[0]
            )
        others = len(problem.limits) - len(numbers)
        cut_slack = np.r_[np.zeros(others), task.cut_slack * tightener.cut_slack(numbers)]
        exact = DualBound(problem)
        early_stop = EarlyStop(exact.value, task.cutoff, task.finest)
        hint = WarmStartHint(np.r_[:others, others + numbers], task.distance, task.start, task.near)
        seconds = max(task.seconds or self.run.clock.for_search(), 1e-3)
        solution = solver.solve(
            replace(problem, limits=problem.limits + cut_slack), early_stop, seconds, hint
        )
        solution = vetted(solution, problem, self.run.settings.solver.tolerance)
        multipliers, bound = early_stop.multipliers, early_stop.bound
        if solution.multipliers is not None and exact.proves_infeasible(solution.multipliers):
            multipliers, bound = solution.multipliers, math.inf
            solution = replace(solution, status="infeasible")
        slack_cost = 0.0 if multipliers is None else float(multipliers.inequalities @ cut_slack)
        seconds = timing.now() - started
        node = NodeSolution(
            tightener, box, numbers, model, solution, multipliers, bound, seconds, slack_cost, hint.optimum
        )
        return _Found(node, hint.start)

    def _learn_from(self, found: _Found) -> NodeSolution:
        self._start = found.start
        return found.node
