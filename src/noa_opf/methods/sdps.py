"""A run's sequence of SDPs on one relaxation: (8), which proves the bound, and the subproblems after it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from noa_opf import timing
from noa_opf.arrays import Complexes, Floats
from noa_opf.conic.backends import open_backend
from noa_opf.conic.bound import DualBound
from noa_opf.conic.problem import (
    Backend,
    ConicProblem,
    Multipliers,
    Penalty,
    Solution,
    split_multipliers,
    vetted,
    with_rows,
)
from noa_opf.errors import InputError
from noa_opf.grid.diagnosis import obvious_cause
from noa_opf.methods.context import SolveContext
from noa_opf.methods.expressions import Constraint, as_cuts
from noa_opf.methods.iterate import Duals, Iterate, spectra_of
from noa_opf.methods.preflight import require_memory, solver_family, solver_warning
from noa_opf.methods.spectra import measure
from noa_opf.record.answer import Bags, Iteration, Phase
from noa_opf.relaxation.constraints import unrelaxed_angle_limits
from noa_opf.relaxation.implied_limits import describe_infinite_limits
from noa_opf.relaxation.infeasibility import weightiest_limits
from noa_opf.relaxation.model import Relaxation
from noa_opf.relaxation.multipliers import Certificate, to_certificate, to_multipliers


@dataclass(frozen=True, eq=False)
class Proof:
    """What the relaxation's multipliers prove."""

    certificate: Certificate | None = None
    lower_bound: float | None = None
    infeasibility: str | None = None  # its cause, if it is proved


Prove = Callable[[Multipliers], Proof]  # from the relaxation's multipliers


class SdpSequence:
    """Solves each SDP, or replays it from what the run has stored, and tells the listeners."""

    def __init__(self, run: SolveContext, model: Relaxation, prove: Prove, proof: Proof) -> None:
        self.model, self.proof = model, proof
        self.relaxed: Iterate | None = None
        self.latest: Iterate | None = None  # of the latest SDP that was solved, if only roughly
        self.stopped: str | None = None  # why the latest SDP gave no iterate
        self.restarted = False  # the latest iterate comes from a polished point
        self.cut_buses: int | None = None  # these two with `tighten=true`
        self.cut_rounds: int | None = None
        self._run, self._prove = run, prove
        self._phase: Phase = "relaxation"  # of the next SDP
        self._rough: Floats | None = None  # the x of an inaccurate relaxation: no more than a starting guess
        self._bags = Bags([model.network.buses.numbers[bag] for bag in model.bags], model.complex_variables)
        run.log.bags(self._bags)

    @property
    def x(self) -> Floats | None:
        """The latest solution to start a polish from, however inaccurate."""
        return spectra_of(self.latest).x if self.latest else self._rough

    def relax(self) -> Iterate | None:
        """Iterate 0, which is solved once."""
        if self._phase == "relaxation":
            self.relaxed = self._next(lambda seconds: self._paper_backend.solve(None, seconds), None)
            self._phase = "iteration"
            if self.cut_rounds is not None:
                self.cut_rounds += len(self._run.log.history)
        return self.relaxed

    def solve_penalised(self, penalty: Penalty) -> Iterate | None:
        """The next iterate of the paper's algorithm."""
        return self._next(lambda seconds: self._paper_backend.solve(penalty, seconds), penalty.weight)

    def solve_with(
        self, linear: Floats, rows: Sequence[Constraint], hear: Callable[[Solution], None] | None = None
    ) -> Iterate | None:
        """The next iterate, with a method's own term and rows. `hear` gets the SDP's solution."""
        problem, solved = self.model.problem, list[Solution]()
        if not rows:
            assert self.x is not None
            weight = float(abs(linear[: problem.pattern.width]).max())
            penalty = Penalty(linear, weight, problem.inequalities[:0], np.zeros(0), self.x)
            return self._next(lambda seconds: self._backend.solve(penalty, seconds), None)
        cuts = as_cuts(rows)

        def solve(seconds: float) -> Solution:
            changed = with_rows(replace(problem, linear=problem.linear + linear), *cuts)
            solved.append(solution := self._open(changed).solve(None, seconds))
            if hear:
                hear(solution)
            return replace(solution, x=None if solution.x is None else solution.x[: problem.width])

        def duals() -> list[Floats]:
            """A checkpoint keeps no multipliers, so an SDP that was replayed is solved again for them."""
            if (multipliers := (solved[0] if solved else solve(math.inf)).multipliers) is None:
                raise InputError("the solver gave no multipliers for this iterate")
            ends = np.cumsum([len(row.expression) for row in rows])
            return np.split(split_multipliers(multipliers, cuts.matrix)[1], ends[:-1])

        return self._next(solve, None, duals, replays=hear is None)

    def solve_elsewhere(self, solve: Callable[[float], Solution], duals: Duals) -> Iterate | None:
        """The next iterate, from a method's own model. A checkpoint could not restore that model's values."""
        return self._next(solve, None, duals, replays=False, is_ours=False)

    def restart(self, voltage: Complexes, output: Floats) -> Iterate:
        """An operating point as an iterate. The SDPs from here on owe their start to the local solver."""
        self._phase = "restart"
        return self._iterate(len(self._run.log.history) - 1, self.model.lift(voltage, output))

    def _open(self, problem: ConicProblem, earlier: Backend | None = None) -> Backend:
        settings = self._run.settings
        return open_backend(
            problem, settings.conic_solver, settings.thread_count, self._run.log.note, earlier
        )

    @cached_property
    def _backend(self) -> Backend:
        cache = self._run.cache
        cache.backend = self._open(self.model.problem, cache.backend)
        return cache.backend

    @cached_property
    def _paper_backend(self) -> Backend:
        """The back end for the paper's own SDPs."""
        settings = self._run.settings
        if not settings.uses_textbook_model:
            return self._backend
        with timing.paused():
            from noa_opf.relaxation.textbook import TextbookBackend  # CVXPY is slow to import
        return TextbookBackend(self.model, settings.solver, settings.thread_count, self._run.log.note)

    def _next(
        self,
        solve: Callable[[float], Solution],
        mu: float | None,
        duals: Duals = list,
        replays: bool = True,
        is_ours: bool = True,
    ) -> Iterate | None:
        run, count = self._run, len(self._run.log.history)
        if self.proof.infeasibility and self._phase != "relaxation":
            return None
        if count > run.settings.max_iterations:
            self.stopped = f"max_iterations ({run.settings.max_iterations}) ran out"
        elif replays and count < len(run.checkpoint.stored.steps):
            row, x = run.checkpoint.stored.steps[count]
            return self._accept(row, self._iterate(count, x, duals))
        elif run.clock.for_sdp() <= 0:
            self.stopped = "time_limit ran out"
        else:
            with run.clock.stage("relaxation" if self._phase == "relaxation" else "iterations"):
                return self._solve_anew(solve, mu, duals, is_ours)
        return None

    def _solve_anew(
        self, solve: Callable[[float], Solution], mu: float | None, duals: Duals, is_ours: bool
    ) -> Iterate | None:
        run, started, is_relaxation = self._run, timing.now(), self._phase == "relaxation"
        solution = solve(max(run.clock.for_sdp(), 1e-3))
        if is_ours:  # another model need not have our constraints
            solution = vetted(solution, self.model.problem, run.settings.solver.tolerance)
        if is_relaxation and solution.multipliers is not None:
            self.proof = self._prove(solution.multipliers)
            if self.proof.infeasibility:
                solution = replace(solution, status="infeasible")
        row = replace(
            run.next_row(solution, self._phase, timing.now() - started, self.proof.lower_bound), mu=mu
        )
        if solution.x is None or not (solution.status == "solved" or self._may_be_rough(solution, is_ours)):
            run.log.iteration(row)
            self.stopped = _failure(solution, "the relaxation" if is_relaxation else "a subproblem")
            self._rough = solution.x if is_relaxation and solution.status == "inaccurate" else None
            return None
        iterate = self._iterate(row.iteration, solution.x, duals)
        row = replace(
            row,
            cost=iterate.cost,
            penalty=float(iterate.excess.sum()),
            bad_bags=int(iterate.bad.sum()),
            second_eigenvalue=float(iterate.second_eigenvalue.max()),
            bad_bag_sizes=tuple(sorted(iterate.sizes[iterate.bad].tolist())),
            violation=iterate.violation if run.settings.has_own_point else None,
        )
        run.checkpoint.sdp_solved(row, solution.x, self.proof.certificate or {})
        return self._accept(row, iterate)

    def _may_be_rough(self, solution: Solution, is_ours: bool) -> bool:
        """Whether to go on from an inaccurate x. (9b) cannot, as it needs a feasible iterate."""
        settings = self._run.settings
        has_own_cap = solver_family(settings) == "scs" and settings.solver.max_steps is None
        is_capped = has_own_cap and solution.status == "iteration_limit"
        return (settings.penalises_lines or not is_ours) and (solution.status == "inaccurate" or is_capped)

    def _iterate(self, number: int, x: Floats, duals: Duals = list) -> Iterate:
        model, run = self.model, self._run
        spectra = measure(model.pattern, x, model.bags)
        return Iterate(number, model, spectra, run.settings.eps_tol, run.candidates.checked, duals)

    def _accept(self, row: Iteration, iterate: Iterate) -> Iterate:
        end = iterate.second_eigenvalue
        start = self._bags.second_eigenvalue_start if self.latest else end
        self._bags = replace(self._bags, second_eigenvalue_start=start, second_eigenvalue_end=end)
        self.latest, self.stopped, self.restarted = iterate, None, self._phase == "restart"
        self._run.log.bags(self._bags)
        self._run.log.iteration(row)
        if row.solver_status != "solved":
            self._run.log.note(
                f"Where {row.solver} stopped short of its tolerance, the iterate is rough: its cost and its "
                "rank are approximate. The bound and the AC check hold all the same."
            )
        return iterate


def plain_sdps(run: SolveContext) -> SdpSequence:
    """The sequence that starts from (8) as it is."""
    model, certificate = plain_relaxation(run, resume=True), run.checkpoint.stored.certificate
    run.checkpoint.relaxation_built(model.pattern.bags, {})
    prove = partial(_prove, run, model)
    return SdpSequence(
        run, model, prove, prove(to_multipliers(model, certificate)) if certificate else Proof()
    )


def plain_relaxation(run: SolveContext, resume: bool) -> Relaxation:
    """(8) on the run's bags. Stored iterates mean something only on the bags that they were found on."""
    with run.clock.stage("bags"):
        traits, stored = run.settings.method.traits, run.checkpoint.stored
        if traits.dense or (resume and stored.steps):
            model = Relaxation(run.network, run.settings.cuts, traits.dense, stored.bags)
        else:
            model = run.plain_relaxation()
        if traits.blocks == "branches":
            model = model.on_branches()
        require_memory(model, run.settings)
    if warning := solver_warning(model, run.settings):
        run.log.note(warning)
    if left_out := unrelaxed_angle_limits(run.network):
        run.log.note(
            f"The relaxation omits the angle limits on {left_out} of the branches: one-sided, or "
            "over 180 degrees apart. The polish and the check apply them."
        )
    return model


def _prove(run: SolveContext, model: Relaxation, multipliers: Multipliers) -> Proof:
    """Any multipliers are tried as a proof of infeasibility, whatever the back end has made of them."""
    bound, certificate = DualBound(model.problem), to_certificate(model, multipliers)
    if bound.proves_infeasible(multipliers):
        cause = obvious_cause(run.case, run.network) or weightiest_limits(model, multipliers)
        return Proof(certificate, infeasibility=cause)
    if math.isfinite(value := bound.value(multipliers)):
        return Proof(certificate, value)
    run.log.note(f"The multipliers prove no finite bound, as {describe_infinite_limits(run.network)}.")
    return Proof(certificate)


def _failure(solution: Solution, problem: str) -> str:
    if solution.status == "time_limit":
        return f"time_limit ran out during {problem}"
    ending = "with an unproved claim of infeasibility" if solution.status == "infeasible" else solution.status
    return f"{solution.solver} ended {ending} on {problem} ({solution.detail})"
