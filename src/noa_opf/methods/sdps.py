"""The SDPs of one run: solve each, measure its bags, report it and checkpoint it."""

import time
from dataclasses import replace
from functools import cached_property
from typing import Literal

import numpy as np

from noa_opf.arrays import Floats
from noa_opf.conic.backends import open_backend
from noa_opf.conic.problem import Backend, Penalty, Solution
from noa_opf.methods.checkpoint import Checkpoint, Step
from noa_opf.methods.clock import Clock
from noa_opf.methods.result import Bags, Iteration, Progress
from noa_opf.methods.settings import Settings
from noa_opf.methods.spectra import Spectra, measure
from noa_opf.relaxation.certificate import Certificate, to_certificate
from noa_opf.relaxation.model import Relaxation

Phase = Literal["relaxation", "iteration", "restart"]


class Sdps:
    def __init__(
        self, model: Relaxation, settings: Settings, clock: Clock, progress: Progress, checkpoint: Checkpoint
    ) -> None:
        self.model = model
        self.settings = settings
        self.clock = clock
        self.progress = progress
        self.checkpoint = checkpoint
        self.certificate: Certificate = checkpoint.certificate  # empty until the relaxation yields one
        self.history: list[Iteration] = []
        self.last: Spectra | None = None  # of the latest SDP that ended `solved`
        self.rough: Floats | None = None  # the x of an inaccurate relaxation: no more than a starting guess
        self.stopped: str | None = None  # why the latest SDP gave no iterate
        numbers, pattern = model.network.buses.numbers, model.pattern
        self.bags = Bags([numbers[bag] for bag in model.bags], pattern.order + len(pattern.pairs))
        progress.bags(self.bags)

    @cached_property
    def _backend(self) -> Backend:
        settings, say = self.settings, self.progress.note
        if settings.uses_textbook_model:
            from noa_opf.relaxation.textbook import TextbookBackend  # CVXPY is slow to import

            return TextbookBackend(self.model, settings.solver, settings.thread_count, say)
        return open_backend(self.model.problem, settings.solver, settings.thread_count, say)

    def solve(self, penalty: Penalty | None, phase: Phase) -> Spectra | None:
        """The next iterate; or None, with the reason in `stopped`."""
        count, saved = len(self.history), self.checkpoint.steps
        self.stopped = None
        if count > self.settings.max_iterations:
            self.stopped = f"max_iterations ({self.settings.max_iterations}) ran out"
        elif count < len(saved):
            self._record(saved[count].row, measure(self.model.pattern, saved[count].x, self.model.bags))
        elif self.clock.for_sdp() <= 0:
            self.stopped = "time_limit ran out"
        else:
            with self.clock.stage("relaxation" if penalty is None else "iterations"):
                self._solve_anew(penalty, phase)
        return None if self.stopped else self.last

    def _solve_anew(self, penalty: Penalty | None, phase: Phase) -> None:
        started = time.monotonic()
        solution = self._backend.solve(penalty, max(self.clock.for_sdp(), 1e-3))
        if penalty is None and solution.multipliers is not None:
            self.certificate = to_certificate(self.model, solution.multipliers)
        row = Iteration(
            iteration=len(self.history),
            phase=phase,
            solver=solution.solver,
            solver_status=solution.status,
            solver_steps=int(solution.steps),
            seconds=time.monotonic() - started,
            mu=None if penalty is None else penalty.weight,
            residuals={name: float(value) for name, value in solution.residuals.items()},
        )
        if solution.status != "solved" or solution.x is None:
            self.stopped = _failure(solution, "the relaxation" if penalty is None else "a subproblem")
            self.rough = solution.x if penalty is None and solution.status == "inaccurate" else None
            self._record(row, None)
            return
        iterate = measure(self.model.pattern, solution.x, self.model.bags)
        bad = np.flatnonzero(iterate.second > self.settings.eps_tol)
        row = replace(
            row,
            cost=self.model.cost(iterate.x),
            penalty=float(iterate.excess.sum()),
            bad_bags=len(bad),
            second_eigenvalue=float(iterate.second.max()),
            bad_bag_sizes=tuple(sorted(len(self.model.bags[i]) for i in bad.tolist())),
        )
        self.checkpoint.add(Step(row, iterate.x), self.certificate)
        self._record(row, iterate)

    def _record(self, row: Iteration, iterate: Spectra | None) -> None:
        if iterate is not None:
            start = iterate.second if self.last is None else self.bags.second_eigenvalue_start
            self.bags = replace(
                self.bags, second_eigenvalue_start=start, second_eigenvalue_end=iterate.second
            )
            self.last = iterate
            self.progress.bags(self.bags)
        self.history.append(row)
        self.progress.iteration(row)


def _failure(solution: Solution, problem: str) -> str:
    if solution.status == "time_limit":
        return f"time_limit ran out during {problem}"
    ending = "with an unproved claim of infeasibility" if solution.status == "infeasible" else solution.status
    return f"{solution.solver} ended {ending} on {problem} ({solution.detail})"
