"""From where the SDPs ended to an answer: the bound, the polish and the gap."""

import math
from dataclasses import replace

from noa_opf.check.verdict import contradicts
from noa_opf.grid.case import Case, Formulation
from noa_opf.grid.diagnosis import obvious_cause
from noa_opf.methods.answer import Answer, proven_gap
from noa_opf.methods.local.candidates import Candidate
from noa_opf.methods.local.recovery import recover
from noa_opf.methods.noa.sdps import Reached
from noa_opf.methods.root import Root
from noa_opf.methods.run import Run


def bounded(run: Run, root: Root, reached: Reached) -> Answer:
    """What the SDPs show, with no operating point."""
    proof, history = root.proof, run.journal.history
    answer = Answer(
        "unsolved", certificate=proof.certificate, cut_buses=root.cut_buses, cut_rounds=root.cut_rounds
    )
    if proof.infeasibility is not None:
        return replace(answer, status="infeasible", reason=proof.infeasibility)
    answer = replace(answer, reason=reached.stopped, lower_bound=proof.lower_bound)
    if reached.iterate is None:
        return answer
    return replace(
        answer,
        relaxation_cost=history[0].cost,
        bad_bags_initial=history[0].bad_bags,
        iterations=len(history) - 1,
        rank_one=reached.iterate.has_rank_one(run.settings.eps_tol),
    )


def polished(run: Run, root: Root, reached: Reached) -> Answer:
    """What the SDPs show, and the best point that Ipopt finds from the last of them, or alone."""
    answer, model, candidates = bounded(run, root, reached), root.sdps.model, run.candidates
    if answer.status == "infeasible":
        return answer
    if reached.iterate is not None:
        start, cost = recover(model, reached.iterate.x), model.cost(reached.iterate.x)
        violation = candidates.checked(start).violation
        answer = replace(answer, noa_cost=cost, noa_violation=violation, restarted=reached.restarted)
        if not (reached.restarted and candidates.has_matched(cost)):
            candidates.polish(start)
    elif reached.rough is not None:
        candidates.polish(recover(model, reached.rough))
    if candidates.best is None and not (candidates.failure and run.clock.expired):
        run.journal.note("The SDPs led to no feasible point: Ipopt tries alone, from a flat start.")
    if run.settings.method.name in ("paper", "dense"):  # their own point stands, if there is one
        candidates.rescue()
    else:
        candidates.explore(answer.lower_bound, run.settings.gap_tol)
    return with_best_point(answer, run)


def with_best_point(answer: Answer, run: Run) -> Answer:
    candidates = run.candidates
    best = candidates.best
    reasons = [answer.reason] if answer.reason else []
    if best is None:
        reasons.append(f"no point passed the AC check: {candidates.failure}")
        if cause := obvious_cause(candidates.case, candidates.network):
            reasons.append(cause)
        return replace(answer, reason="; ".join(reasons))
    if best.start != "sdp" and run.settings.method.name not in ("local", "global"):
        run.journal.note(f"The point is the local solver's alone: Ipopt found it from a {best.start} start.")
    if not best.converged:
        reasons.append("Ipopt stopped before it converged: the point is feasible, but has no prices")
    return solved_by(best, replace(answer, reason="; ".join(reasons) or None), run.settings.gap_tol)


def solved_by(best: Candidate, answer: Answer, gap_tol: float) -> Answer:
    gap, optimal = proven_gap(best.cost, answer.lower_bound, gap_tol)
    return replace(
        answer,
        status="solved",
        cost=best.cost,
        max_violation=best.violation,
        gap=gap,
        optimal=optimal,
        point=best.point,
        start=best.start,
        local_solver=best.solver,
    )


def without_contradiction(answer: Answer, case: Case, formulation: Formulation) -> Answer:
    """The answer, less its proof if that rules out the very point that passed the AC check."""
    bound = answer.lower_bound
    if bound is None or answer.point is None or not contradicts(bound, case, answer.point, formulation):
        return answer
    proved = "that no point is feasible" if bound == math.inf else f"a bound of {bound:.10g}"
    reason = (
        f"a contradiction: the relaxation proves {proved}, yet a point that costs {answer.cost:.10g} passes "
        "the AC check, so no bound is claimed; the case may be feasible only within the check's tolerance"
    )
    return replace(answer, reason=reason, lower_bound=None, gap=None, optimal=False, certificate=None)
