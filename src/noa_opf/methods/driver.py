"""One solve from end to end: bags, SDPs, polish, check and bound."""

import math
from dataclasses import replace
from pathlib import Path

from threadpoolctl import threadpool_limits

from noa_opf.conic.bound import DualBound
from noa_opf.grid.case import Case
from noa_opf.grid.diagnosis import obvious_cause
from noa_opf.grid.loading import fingerprint
from noa_opf.methods.candidates import Candidates
from noa_opf.methods.checkpoint import Checkpoint
from noa_opf.methods.clock import Clock
from noa_opf.methods.iteration import nonsmooth_optimisation
from noa_opf.methods.preflight import preflight, require_memory
from noa_opf.methods.recovery import flat_start, recover
from noa_opf.methods.result import Progress, Result
from noa_opf.methods.sdps import Sdps
from noa_opf.methods.settings import Settings
from noa_opf.relaxation.certificate import to_multipliers
from noa_opf.relaxation.constraints import unrelaxed_angle_limits
from noa_opf.relaxation.infeasibility import weightiest_limits
from noa_opf.relaxation.model import Relaxation


def solve_case(
    case: Case, settings: Settings, progress: Progress | None = None, checkpoint: Path | None = None
) -> Result:
    listener = _Noting(progress or Progress())
    clock = Clock(settings.time_limit, listener)
    network = preflight(case, settings)
    for text in (*case.notes, *network.notes):
        listener.note(text)
    candidates = Candidates(case, network, clock)
    if settings.method.name == "local":
        candidates.polish(flat_start(network))
        result = _with_best_point(Result("unsolved"), candidates)
    else:
        saved = Checkpoint(checkpoint, fingerprint(case), settings)
        with clock.stage("bags"):
            model = Relaxation(network, settings.cuts, dense=settings.method.name == "dense")
            require_memory(model, settings)
        if left_out := unrelaxed_angle_limits(network):
            listener.note(
                f"The relaxation omits the angle limits on {left_out} of the branches: one-sided, or "
                "over 180 degrees apart. The polish and the check apply them."
            )
        sdps = Sdps(model, settings, clock, listener, saved)
        with threadpool_limits(settings.thread_count):
            nonsmooth_optimisation(sdps, candidates)
            result = _conclude(sdps, candidates)
    return replace(result, seconds=clock.seconds(), notes=tuple(listener.notes))


def _conclude(sdps: Sdps, candidates: Candidates) -> Result:
    model, history = sdps.model, sdps.history
    result = Result("unsolved", sdps.stopped, history=tuple(history), bags=sdps.bags)
    if sdps.certificate:
        bound, multipliers = DualBound(model.problem), to_multipliers(model, sdps.certificate)
        result = replace(result, certificate=sdps.certificate)
        if sdps.last is None and bound.proves_infeasible(multipliers):
            cause = obvious_cause(candidates.case, model.network) or weightiest_limits(model, multipliers)
            return replace(result, status="infeasible", reason=cause)
        if math.isfinite(value := bound.value(multipliers)):
            result = replace(result, lower_bound=value)
        else:
            sdps.progress.note("The multipliers prove no finite bound, as some limits are infinite.")
    if sdps.last is not None:
        result = replace(
            result,
            relaxation_cost=history[0].cost,
            bad_bags_initial=history[0].bad_bags,
            iterations=len(history) - 1,
            rank_one=bool(sdps.last.second.max() <= sdps.settings.eps_tol),
        )
    if sdps.settings.method.name == "relaxation":
        return result if sdps.last is None else replace(result, status="bounded")

    if sdps.last is not None:
        start = recover(model, sdps.last.x)
        result = replace(
            result,
            noa_cost=model.cost(sdps.last.x),
            noa_violation=candidates.checked(start).violation,
            restarted=any(row.phase == "restart" and row.cost is not None for row in history),
        )
        if not (result.restarted and candidates.has_matched(model.cost(sdps.last.x))):
            candidates.polish(start)
    elif sdps.rough is not None:
        candidates.polish(recover(model, sdps.rough))
    if candidates.best is None and not (candidates.failure and sdps.clock.expired):
        sdps.progress.note("The SDPs led to no feasible point: Ipopt tries alone, from a flat start.")
        candidates.polish(flat_start(model.network))
    return _with_best_point(result, candidates)


def _with_best_point(result: Result, candidates: Candidates) -> Result:
    best, bound = candidates.best, result.lower_bound
    reasons = [result.reason] if result.reason else []
    if best is None:
        reasons.append(f"no point passed the AC check: {candidates.failure}")
        if cause := obvious_cause(candidates.case, candidates.network):
            reasons.append(cause)
        return replace(result, reason="; ".join(reasons))
    if best.dispatch.prices is None:
        reasons.append("Ipopt stopped before it converged: the point is feasible, but has no prices")
    return replace(
        result,
        status="solved",
        reason="; ".join(reasons) or None,
        cost=best.cost,
        max_violation=best.violation,
        gap=None if bound is None or best.cost == 0 else (best.cost - bound) / abs(best.cost),
        point=best.point,
    )


class _Noting(Progress):
    """Passes everything on, and keeps the notes, each once."""

    def __init__(self, progress: Progress) -> None:
        self.stage, self.bags, self.iteration = progress.stage, progress.bags, progress.iteration  # type: ignore[method-assign]
        self.pass_on = progress.note
        self.notes: list[str] = []

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)
            self.pass_on(text)
