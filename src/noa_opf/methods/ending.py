"""From what a method has done to its answer. Nothing here takes the method's word for a figure."""

import math
from dataclasses import replace
from pathlib import Path

from noa_opf.ac_check.verdict import FEASIBLE, check, contradicts
from noa_opf.errors import InputError
from noa_opf.grid.case import Case, Formulation, OperatingPoint
from noa_opf.grid.diagnosis import obvious_cause
from noa_opf.grid.network import Network
from noa_opf.methods.candidates import Candidate
from noa_opf.methods.checkpoint import read_checkpoint
from noa_opf.methods.context import SolveContext
from noa_opf.methods.sdps import SdpSequence
from noa_opf.methods.search.snapshot import Snapshot
from noa_opf.record.answer import Answer, history_figures, proven_gap
from noa_opf.record.settings import Settings
from noa_opf.relaxation.certificate import certified_bound, certifies_infeasibility


def conclude(
    run: SolveContext,
    sdps: SdpSequence | None,
    search: Snapshot | None,
    seeks_point: bool,
    own: Candidate | None,
) -> Answer:
    """The answer, from the SDPs, the search and the polishes of whichever the method has used.

    `own` is the method's own point.
    """
    answer = _of_sdps(run, sdps, seeks_point) if sdps else Answer("unsolved")
    if answer.status == "infeasible":
        return answer
    answer = search.proved(answer) if search else answer
    if answer.status == "infeasible":
        return with_reasons(answer, obvious_cause(run.case, run.network))
    if own:
        answer = replace(answer, noa_cost=run.network.costs.at(own.dispatch.output))
        answer = _with_own_point(answer, own.point, own.cost, own.violation)
    if seeks_point:
        return _with_incumbent(answer, run)
    if answer.relaxation_cost is not None:
        return replace(answer, status="bounded")
    return replace(answer, reason=answer.reason or "the method solved no SDP, and polished no point")


def _of_sdps(run: SolveContext, sdps: SdpSequence, seeks_point: bool) -> Answer:
    """What the relaxation and the iterations show."""
    proof, history = sdps.proof, run.log.history
    answer = Answer(
        "unsolved", certificate=proof.certificate, cut_buses=sdps.cut_buses, cut_rounds=sdps.cut_rounds
    )
    if proof.infeasibility is not None:
        return replace(answer, status="infeasible", reason=proof.infeasibility)
    answer = replace(answer, reason=sdps.stopped, lower_bound=proof.lower_bound)
    if sdps.latest is None:
        return answer
    answer = replace(answer, **history_figures(history))
    if not run.settings.method.traits.seeks_rank_one:
        return answer
    return replace(answer, rank_one=sdps.latest.rank_one, restarted=sdps.restarted if seeks_point else None)


def _with_own_point(answer: Answer, point: OperatingPoint, cost: float, violation: float) -> Answer:
    is_feasible = bool(violation <= FEASIBLE)
    answer = replace(answer, noa_point=point, noa_violation=violation, noa_feasible=is_feasible)
    return replace(answer, noa_checked_cost=cost if is_feasible else None)


def _with_incumbent(answer: Answer, run: SolveContext) -> Answer:
    incumbent, traits = run.candidates.incumbent, run.settings.method.traits
    if incumbent is None:
        failure = run.candidates.failure or "there was nothing to polish"
        return without_point(answer, failure, run.case, run.network)
    if incumbent.start in ("flat", "random") and traits.solves_sdps and not traits.proves:
        run.log.note(f"The point is the local solver's alone, from a {incumbent.start} start.")
    if not incumbent.converged:
        unpriced = "the local solver stopped before it converged: the point is feasible, but has no prices"
        answer = with_reasons(answer, unpriced)
    return solved_by(incumbent, answer, run.settings.gap_tol)


def with_reasons(answer: Answer, *reasons: str | None) -> Answer:
    """The answer, with these added to its `reason`."""
    return replace(answer, reason="; ".join(filter(None, [answer.reason, *reasons])) or None)


def without_point(answer: Answer, failure: str, case: Case, network: Network) -> Answer:
    return with_reasons(answer, f"no point passed the AC check: {failure}", obvious_cause(case, network))


def solved_by(best: Candidate, answer: Answer, gap_tol: float) -> Answer:
    answer = replace(answer, start=best.start, local_solver=best.solver)
    return solved_at(best.point, best.cost, best.violation, answer, gap_tol)


def solved_at(point: OperatingPoint, cost: float, violation: float, answer: Answer, gap_tol: float) -> Answer:
    """The answer, with a point that has passed the AC check, and with its gap to the answer's bound."""
    gap, optimal = proven_gap(cost, answer.lower_bound, gap_tol)
    answer = replace(answer, status="solved", point=point, cost=cost, max_violation=violation)
    return replace(answer, gap=gap, optimal=optimal)


def without_contradiction(answer: Answer, case: Case, formulation: Formulation) -> Answer:
    """The answer, less its proof if that rules out the very point that passed the AC check."""
    if (point := answer.point) is None:
        return answer
    if answer.method_bound is not None and contradicts(answer.method_bound, case, point, formulation):
        answer = replace(answer, method_bound=None, method_bound_certified=None, method_certificate=None)
        answer = with_reasons(answer, "the method's bound is withdrawn, as it rules out the checked point")
    if (bound := answer.lower_bound) is None or not contradicts(bound, case, point, formulation):
        return answer
    proved = "that no point is feasible" if bound == math.inf else f"a bound of {bound:.10g}"
    reason = (
        f"a contradiction: the relaxation proves {proved}, yet a point that costs {answer.cost:.10g} passes "
        "the AC check, so no bound is claimed; the case may be feasible only within the check's tolerance"
    )
    return replace(answer, reason=reason, lower_bound=None, gap=None, optimal=False, certificate=None)


def audited(answer: Answer, case: Case, settings: Settings) -> Answer:
    """A plug-in's answer, rechecked against a copy of the case that the plug-in could not reach."""
    formulation, certificate, bound = settings.formulation, answer.certificate or {}, answer.lower_bound
    refusal = Answer("unsolved", f"method={settings.method.name} altered the problem, so nothing is claimed")
    try:
        if answer.status == "infeasible":
            return answer if certifies_infeasibility(case, formulation, certificate) else refusal
        if bound is not None:
            certified = certified_bound(case, formulation, certificate)
            if not (bound <= certified or math.isclose(bound, certified, rel_tol=1e-9, abs_tol=1e-9)):
                return refusal
    except InputError:
        return refusal
    if answer.noa_point is not None:
        own = check(case, answer.noa_point, formulation)
        answer = _with_own_point(answer, answer.noa_point, own.cost, own.max_violation)
    if answer.point is None:
        return answer
    verdict = check(case, answer.point, formulation)
    if not verdict.max_violation <= FEASIBLE:
        return refusal
    return solved_at(answer.point, verdict.cost, verdict.max_violation, answer, settings.gap_tol)


def salvaged(answer: Answer, checkpoint: Path, settings: Settings, case: Case) -> Answer:
    """The answer of a run that was stopped, with what its checkpoint shows that cuts had proved by then."""
    # A secure run's checkpoint has the point of its small model, which may not survive the other outages.
    if settings.secure or case.periods or not (settings.method.traits.proves or settings.tighten):
        return answer
    try:
        stored = read_checkpoint(checkpoint)
    except InputError:  # it was stopped before the first SDP ended
        return answer
    if "bounds" not in stored.extras:
        bound = stored.steps[0].row.lower_bound if stored.steps else None
        return answer if bound is None else replace(answer, lower_bound=bound, certificate=stored.certificate)
    snapshot = Snapshot.from_arrays(stored.extras)
    answer = snapshot.proved(answer)
    if snapshot.best is None:
        return answer
    answer = solved_by(snapshot.best, answer, settings.gap_tol)
    return without_contradiction(answer, case, settings.formulation)
