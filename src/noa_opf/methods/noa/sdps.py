"""The SDPs of one run: solve each, measure its bags, report it and checkpoint it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from noa_opf import timing
from noa_opf.arrays import Floats
from noa_opf.conic.backends import open_backend
from noa_opf.conic.problem import Backend, Multipliers, Penalty, Solution
from noa_opf.methods.answer import Bags, Iteration, Phase
from noa_opf.methods.checkpoint import Checkpoint, Step
from noa_opf.methods.noa.spectra import Spectra, measure
from noa_opf.methods.run import Run
from noa_opf.relaxation.model import Relaxation
from noa_opf.relaxation.multipliers import Certificate


@dataclass(frozen=True, eq=False)
class Reached:
    """Where a sequence of SDPs stands."""

    iterate: Spectra | None = None  # of the latest SDP that ended `solved`
    stopped: str | None = None  # why the latest SDP gave no iterate
    rough: Floats | None = None  # the x of an inaccurate relaxation: no more than a starting guess
    restarted: bool = False  # the iterate comes from a polished point

    def goes_on(self, eps_tol: float) -> bool:
        return self.iterate is not None and not self.stopped and not self.iterate.has_rank_one(eps_tol)


@dataclass(frozen=True, eq=False)
class Proof:
    certificate: Certificate | None = None
    lower_bound: float | None = None
    infeasibility: str | None = None  # its cause, if it is proved


Prove = Callable[[Multipliers, bool], Proof]  # from the relaxation's multipliers, and whether it was solved


class Sdps:
    def __init__(
        self, model: Relaxation, run: Run, checkpoint: Checkpoint, prove: Prove, proof: Proof
    ) -> None:
        self.model = model
        self.settings, self.clock, self.journal = run.settings, run.clock, run.journal
        self.checkpoint = checkpoint
        self._run, self._prove, self.proof = run, prove, proof
        numbers, pattern = model.network.buses.numbers, model.pattern
        self.bags = Bags([numbers[bag] for bag in model.bags], pattern.order + len(pattern.pairs))
        self.journal.bags(self.bags)

    @cached_property
    def _backend(self) -> Backend:
        settings, say = self.settings, self.journal.note
        if settings.uses_textbook_model:
            from noa_opf.relaxation.textbook import TextbookBackend  # CVXPY is slow to import

            return TextbookBackend(self.model, settings.solver, settings.thread_count, say)
        return open_backend(self.model.problem, settings.solver, settings.thread_count, say)

    def solve(self, penalty: Penalty | None, phase: Phase, before: Reached) -> Reached:
        """The next iterate; or the one before, with the reason."""
        count, saved = len(self.journal.history), self.checkpoint.steps
        if count > self.settings.max_iterations:
            return replace(before, stopped=f"max_iterations ({self.settings.max_iterations}) ran out")
        if count < len(saved):
            return self._record(saved[count].row, self._measure(saved[count].x), before)
        if self.clock.for_sdp() <= 0:
            return replace(before, stopped="time_limit ran out")
        with self.clock.stage("relaxation" if penalty is None else "iterations"):
            return self._solve_anew(penalty, phase, before)

    def _solve_anew(self, penalty: Penalty | None, phase: Phase, before: Reached) -> Reached:
        started = timing.now()
        solution = self._backend.solve(penalty, max(self.clock.for_sdp(), 1e-3))
        if penalty is None and solution.multipliers is not None:
            self.proof = self._prove(solution.multipliers, solution.status == "solved")
        row = self._run.next_row(solution, phase, timing.now() - started, self.proof.lower_bound)
        row = replace(row, mu=None if penalty is None else penalty.weight)
        if solution.status != "solved" or solution.x is None:
            self.journal.iteration(row)
            stopped = _failure(solution, "the relaxation" if penalty is None else "a subproblem")
            rough = solution.x if penalty is None and solution.status == "inaccurate" else None
            return replace(before, stopped=stopped, rough=rough)
        iterate = self._measure(solution.x)
        bad = np.flatnonzero(iterate.bad(self.settings.eps_tol))
        row = replace(
            row,
            cost=self.model.cost(iterate.x),
            penalty=float(iterate.excess.sum()),
            bad_bags=len(bad),
            second_eigenvalue=float(iterate.second.max()),
            bad_bag_sizes=tuple(sorted(len(self.model.bags[i]) for i in bad.tolist())),
        )
        self.checkpoint.add(Step(row, iterate.x), self.proof.certificate or {})
        return self._record(row, iterate, before)

    def _measure(self, x: Floats) -> Spectra:
        return measure(self.model.pattern, x, self.model.bags)

    def _record(self, row: Iteration, iterate: Spectra, before: Reached) -> Reached:
        start = iterate.second if before.iterate is None else self.bags.second_eigenvalue_start
        self.bags = replace(self.bags, second_eigenvalue_start=start, second_eigenvalue_end=iterate.second)
        self.journal.bags(self.bags)
        self.journal.iteration(row)
        return replace(before, iterate=iterate)


def _failure(solution: Solution, problem: str) -> str:
    if solution.status == "time_limit":
        return f"time_limit ran out during {problem}"
    ending = "with an unproved claim of infeasibility" if solution.status == "infeasible" else solution.status
    return f"{solution.solver} ended {ending} on {problem} ({solution.detail})"
