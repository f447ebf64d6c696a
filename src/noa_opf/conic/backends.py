"""Choose a back end by name. Each is imported only when it is wanted."""

from dataclasses import replace
from functools import cache
from importlib import import_module
from typing import TYPE_CHECKING

from noa_opf import timing
from noa_opf.conic.early_stop import EarlyStop, WarmStartHint
from noa_opf.conic.memory import needed_bytes
from noa_opf.conic.problem import Backend, ConicProblem, Penalty, Say, Solution
from noa_opf.conic.solver_settings import SolverSettings
from noa_opf.resources import available_bytes

if TYPE_CHECKING:
    from noa_opf.conic.native.backend import NativeBackend

_CLASSES = {
    "native": ("native.backend", "NativeBackend"),
    "clarabel": ("clarabel_backend", "ClarabelBackend"),
    "scs": ("scs_backend", "ScsBackend"),
    "cvxpy": ("cvxpy_backend", "CvxpyBackend"),
}


def open_backend(
    problem: ConicProblem, settings: SolverSettings, threads: int, say: Say, earlier: Backend | None = None
) -> Backend:
    """A back end for a problem. The native one takes over the analysis of an `earlier` one, if that fits."""
    if (
        isinstance(earlier, _WithFallback)
        and earlier.options == (settings, threads)
        and (again := earlier.first.afresh(problem, say))
    ):
        return _WithFallback(again, problem, settings, threads, say)
    module, name = _CLASSES[settings.backend]
    with timing.paused():
        backend_class = getattr(import_module(f"noa_opf.conic.{module}"), name)
    backend = backend_class(problem, settings, threads, say)
    return (
        _WithFallback(backend, problem, settings, threads, say) if settings.backend == "native" else backend
    )


class BoundingSolver:
    """Solves a series of similar problems for their bounds. Only the native back end can stop early."""

    def __init__(self, settings: SolverSettings, threads: int, say: Say) -> None:
        self._options = settings, threads, say
        self._native: NativeBackend | None = None

    def solve(
        self, problem: ConicProblem, early_stop: EarlyStop, seconds: float, hint: WarmStartHint
    ) -> Solution:
        if self._options[0].backend == "native":
            with timing.paused():
                from noa_opf.conic.native.backend import NativeBackend

            self._native = self._native and self._native.for_similar(problem)  # frees the old factors first
            self._native = self._native or NativeBackend(problem, *self._options)
            solution = self._native.solve_for_bound(early_stop, seconds, hint)
        else:
            solution = open_backend(problem, *self._options).solve(None, seconds)
        if solution.multipliers is not None:
            early_stop.record(solution.multipliers)
        early_stop.record_earlier_steps()
        return solution


class _WithFallback:
    """Hands an SDP on which the first back end breaks down to Clarabel."""

    def __init__(
        self, first: "NativeBackend", problem: ConicProblem, settings: SolverSettings, threads: int, say: Say
    ) -> None:
        self.first, self.options = first, (settings, threads)
        self.pattern = problem.pattern
        self.open_second = cache(
            lambda: open_backend(problem, replace(settings, backend="clarabel"), threads, say)
        )
        self.say = say

    def solve(self, penalty: Penalty | None, seconds: float) -> Solution:
        deadline = timing.now() + seconds
        first = self.first.solve(penalty, seconds)
        if first.status not in ("failed", "inaccurate") or timing.now() >= deadline:
            return first
        ending = f"The {first.solver} solver ended {first.status} ({first.detail})"
        if needed_bytes(self.pattern, "clarabel") > available_bytes():
            self.say(f"{ending}, and Clarabel would not fit in memory.")
            return first
        self.say(f"{ending}: falling back to Clarabel.")
        second = self.open_second().solve(penalty, max(deadline - timing.now(), 1e-3))
        return second if second.status in ("solved", "infeasible") or first.multipliers is None else first
