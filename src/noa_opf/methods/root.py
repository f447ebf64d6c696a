"""The relaxation (8), from which every method but `local` starts, and what it proves."""

import math
from dataclasses import dataclass

from noa_opf.conic.bound import DualBound
from noa_opf.grid.diagnosis import obvious_cause
from noa_opf.methods.checkpoint import Checkpoint
from noa_opf.methods.noa.sdps import Reached, Sdps
from noa_opf.methods.preflight import require_memory
from noa_opf.methods.run import Run
from noa_opf.relaxation.certificate import Certificate, to_multipliers
from noa_opf.relaxation.constraints import unrelaxed_angle_limits
from noa_opf.relaxation.infeasibility import weightiest_limits
from noa_opf.relaxation.model import Relaxation


@dataclass(frozen=True, eq=False)
class Proof:
    certificate: Certificate | None = None
    lower_bound: float | None = None
    infeasibility: str | None = None  # its cause, if it is proved


@dataclass(frozen=True, eq=False)
class Root:
    sdps: Sdps
    reached: Reached
    proof: Proof


def relax(run: Run) -> Root:
    checkpoint = Checkpoint(run.checkpoint, run.case, run.settings)
    sdps = Sdps(_build_model(run), run, checkpoint)
    reached = sdps.solve(None, "relaxation", Reached())
    return Root(sdps, reached, _prove(run, sdps.model, sdps.certificate, reached))


def _build_model(run: Run) -> Relaxation:
    with run.clock.stage("bags"):
        model = Relaxation(run.network, run.settings.cuts, dense=run.settings.method.name == "dense")
        require_memory(model, run.settings)
    if left_out := unrelaxed_angle_limits(run.network):
        run.journal.note(
            f"The relaxation omits the angle limits on {left_out} of the branches: one-sided, or "
            "over 180 degrees apart. The polish and the check apply them."
        )
    return model


def _prove(run: Run, model: Relaxation, certificate: Certificate, reached: Reached) -> Proof:
    if not certificate:
        return Proof()
    bound, multipliers = DualBound(model.problem), to_multipliers(model, certificate)
    if reached.iterate is None and bound.proves_infeasible(multipliers):
        cause = obvious_cause(run.case, run.network) or weightiest_limits(model, multipliers)
        return Proof(certificate, infeasibility=cause)
    if math.isfinite(value := bound.value(multipliers)):
        return Proof(certificate, value)
    run.journal.note("The multipliers prove no finite bound, as some limits are infinite.")
    return Proof(certificate)
