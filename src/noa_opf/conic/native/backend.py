"""The native solver behind the common back-end interface."""

import copy
from dataclasses import replace
from functools import cached_property, partial
from typing import Self

from numpy.linalg import LinAlgError

from noa_opf import timing
from noa_opf.conic.bound import DualBound
from noa_opf.conic.early_stop import EarlyStop, WarmStartHint
from noa_opf.conic.native.algorithm import main_loop
from noa_opf.conic.native.algorithm.main_loop import Outcome, Snapshot, StoppingRule
from noa_opf.conic.native.algorithm.newton import ConicIterate
from noa_opf.conic.native.algorithm.start import Starts
from noa_opf.conic.native.algorithm.stepping import (
    CAUTIOUS,
    FOR_BOUND,
    FOR_RELAXATION,
    FOR_SUBPROBLEM,
    Strategy,
)
from noa_opf.conic.native.algorithm.warm_start import InteriorPoint, WarmStart
from noa_opf.conic.native.form.block_form import Point
from noa_opf.conic.native.form.cliques import build_clique_tree
from noa_opf.conic.native.form.translation import Translation
from noa_opf.conic.native.kernels.compiling import CompilationNotice
from noa_opf.conic.native.kernels.threads import Workers
from noa_opf.conic.native.kkt.factorisation import Factorisation
from noa_opf.conic.native.kkt.symbolic import analyse
from noa_opf.conic.problem import ConicProblem, Penalty, Say, Solution
from noa_opf.conic.solver_settings import SolverSettings

RELAXATION_TOLERANCE = 1e-8
SUBPROBLEM_TOLERANCE = 1e-7
MAX_STEPS = 300
_BOUNDING_STEPS, _WARM_STEPS = 120, 50
_WARM_GAP = 50.0  # times the distance between problems: a start nearer to the boundary gets stuck on it
_TOWARDS_OPTIMUM = 0.85  # the share of the way from that start to a similar problem's optimum
_LEVEL_PER_WEIGHT = 0.003  # multipliers grow with the penalty; started far too small, they never catch up
_NO_START = Solution("failed", None, None, 0, "native", "found no interior starting point")


class NativeBackend:
    """Analyses the problem's structure once, and then solves it or any of its subproblems."""

    def __init__(self, problem: ConicProblem, settings: SolverSettings, threads: int, say: Say) -> None:
        self._problem, self._settings, self._say = problem, settings, say
        self._notice = CompilationNotice(say)
        self._workers = Workers(threads)
        self._translation = Translation(problem, build_clique_tree(problem.pattern))
        form = self._translation.relaxation
        self._factorisation = Factorisation(form, analyse(form), self._workers)
        self._starts = Starts(self._translation)

    def solve(self, penalty: Penalty | None, seconds: float) -> Solution:
        tolerance = self._settings.tolerance or (SUBPROBLEM_TOLERANCE if penalty else RELAXATION_TOLERANCE)
        rule = StoppingRule(tolerance, self._settings.max_steps or MAX_STEPS, timing.now() + seconds)
        with self._notice.listening(), self._workers:
            try:
                outcome = self._with_retry(penalty, rule)
            except (FloatingPointError, LinAlgError):  # such as under caps that are lost in W's rounding
                return _NO_START
            return self._solution(outcome, with_multipliers=penalty is None)

    def for_similar(self, problem: ConicProblem) -> Self | None:
        """A back end for a problem with other limits and inequalities, or None if it needs a new analysis."""
        if (translation := self._translation.for_similar(problem)) is None:
            return None
        backend = copy.copy(self)
        backend._problem, backend._translation = problem, translation
        vars(backend).pop("_bound", None)
        return backend

    def afresh(self, problem: ConicProblem, say: Say) -> Self | None:
        """As `for_similar`, but with its own cold starts, so that it solves exactly as a new one would."""
        if backend := self.for_similar(problem):
            backend._say, backend._notice = say, CompilationNotice(say)
            backend._starts = Starts(backend._translation)
        return backend

    def solve_for_bound(self, early_stop: EarlyStop, seconds: float, hint: WarmStartHint) -> Solution:
        """Solve the problem until `early_stop` is met, from the hint's iterates if they fit."""
        translation, scale = self._translation, self._problem.cost_scale
        form, labels = translation.relaxation, translation.labels(hint.labels)
        start = hint.start and hint.start.adapted(form, labels)
        if start and (optimum := hint.optimum and hint.optimum.adapted(form, labels)):
            start = start.towards(optimum, _TOWARDS_OPTIMUM)

        def stops_early(iterate: ConicIterate, step: Snapshot) -> bool:
            if scale * step.gap >= _WARM_GAP * hint.distance:
                hint.start = WarmStart.of(form, labels, iterate.interior())
            objective, gap = scale * step.objective, scale * step.gap
            multipliers = partial(translation.multipliers, step.point)
            if is_met := early_stop.is_met(objective, gap, step.residuals["primal"], multipliers):
                hint.optimum = WarmStart.of(form, labels, iterate.interior())
            return is_met

        tolerance, steps = self._settings.tolerance, self._settings.max_steps
        rule = StoppingRule(
            tolerance or RELAXATION_TOLERANCE, steps or _BOUNDING_STEPS, timing.now() + seconds, stops_early
        )
        with self._notice.listening(), self._workers:
            try:
                outcome = start and self._from_warm(start, rule)
                outcome = outcome or self._attempt(None, FOR_BOUND, rule)
                if outcome.status == "failed":
                    outcome = self._attempt(None, CAUTIOUS, rule)
            except (FloatingPointError, LinAlgError):
                return _NO_START
            return self._solution(outcome, with_multipliers=outcome.status != "sufficient")

    def _from_warm(self, start: InteriorPoint, rule: StoppingRule) -> Outcome | None:
        """The outcome of a warm start, or None if a cold start may do better."""
        try:
            iterate = ConicIterate(self._translation.relaxation, self._factorisation, self._workers, start)
        except FloatingPointError:  # rounding has left a block outside its cone
            return None
        rule = replace(rule, max_steps=min(rule.max_steps, _WARM_STEPS))
        outcome = main_loop.run(iterate, FOR_BOUND, rule, self._is_ray)
        return None if outcome.status in ("failed", "iteration_limit") else outcome

    def _with_retry(self, penalty: Penalty | None, rule: StoppingRule) -> Outcome:
        first = self._attempt(penalty, FOR_SUBPROBLEM if penalty else FOR_RELAXATION, rule)
        if first.status not in ("failed", "inaccurate"):
            return first
        self._say(f"The native solver {first.detail}: trying again more cautiously.")
        second = self._attempt(penalty, CAUTIOUS, replace(rule, max_steps=rule.max_steps - first.steps))
        better = second.status == "infeasible" or second.last.error < first.last.error
        return replace(second if better else first, steps=first.steps + second.steps)

    def _attempt(self, penalty: Penalty | None, strategy: Strategy, rule: StoppingRule) -> Outcome:
        if penalty is None:
            form, x, level = self._translation.relaxation, self._starts.for_relaxation(), 1.0
        else:
            form, x = self._translation.subproblem(penalty), self._starts.for_subproblem(penalty)
            level = max(1.0, _LEVEL_PER_WEIGHT * penalty.weight / self._problem.cost_scale)
        iterate = ConicIterate(form, self._factorisation, self._workers, x, strategy.start_level * level)
        return main_loop.run(iterate, strategy, rule, lambda point: penalty is None and self._is_ray(point))

    def _solution(self, outcome: Outcome, with_multipliers: bool) -> Solution:
        point = outcome.last.point
        return Solution(
            status=outcome.status,
            x=None if outcome.status == "infeasible" else self._translation.x(point),
            multipliers=self._translation.multipliers(point) if with_multipliers else None,
            steps=outcome.steps,
            solver="native",
            detail=outcome.detail,
            residuals=outcome.last.residuals,
        )

    def _is_ray(self, point: Point) -> bool:
        return self._bound.proves_infeasible(self._translation.multipliers(point))

    @cached_property
    def _bound(self) -> DualBound:
        return DualBound(self._problem)
