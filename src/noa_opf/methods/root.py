"""The relaxation (8), from which every method but `local` starts, and what it proves."""

import math
from dataclasses import dataclass
from functools import partial

from noa_opf.arrays import Floats
from noa_opf.conic.bound import DualBound
from noa_opf.conic.problem import Multipliers
from noa_opf.grid.diagnosis import obvious_cause
from noa_opf.methods.checkpoint import Checkpoint
from noa_opf.methods.noa.sdps import Proof, Reached, Sdps
from noa_opf.methods.preflight import require_memory, solver_warning
from noa_opf.methods.run import Run
from noa_opf.relaxation.constraints import unrelaxed_angle_limits
from noa_opf.relaxation.implied_limits import describe_infinite_limits
from noa_opf.relaxation.infeasibility import weightiest_limits
from noa_opf.relaxation.migration import was_read_differently
from noa_opf.relaxation.model import Relaxation
from noa_opf.relaxation.multipliers import to_certificate, to_multipliers
from noa_opf.relaxation.ordering import plain_bags

_ORDER_SHARE = 0.2  # of the time that is left, for the search for better bags


@dataclass(frozen=True, eq=False)
class Root:
    sdps: Sdps
    reached: Reached
    cut_buses: int | None = None
    cut_rounds: int | None = None

    @property
    def proof(self) -> Proof:
        return self.sdps.proof

    @property
    def x(self) -> Floats | None:
        """The relaxation's solution, however inaccurate."""
        return self.reached.iterate.x if self.reached.iterate else self.reached.rough


def relax(run: Run) -> Root:
    checkpoint = open_checkpoint(run)
    model = plain_model(run, checkpoint)
    checkpoint.bags = model.pattern.bags
    prove = partial(_prove, run, model)
    proof = prove(to_multipliers(model, checkpoint.certificate), True) if checkpoint.certificate else Proof()
    sdps = Sdps(model, run, checkpoint, prove, proof)
    return Root(sdps, sdps.solve(None, "relaxation", Reached()))


def open_checkpoint(run: Run) -> Checkpoint:
    """The run's checkpoint, emptied if the release that wrote it solved another problem."""
    checkpoint = Checkpoint(run.checkpoint, run.case, run.settings)
    if checkpoint.version < 3 and was_read_differently(run.case, run.network):
        checkpoint.forget()
        run.journal.note(
            "Starting afresh: the checkpoint's release misread this case's switches or piecewise costs."
        )
    return checkpoint


def plain_model(run: Run, checkpoint: Checkpoint | None = None) -> Relaxation:
    """A checkpoint's iterates mean something only on the bags that they were found on."""
    network, dense = run.network, run.settings.method.name == "dense"
    with run.clock.stage("bags"):
        if checkpoint and checkpoint.steps:
            bags = checkpoint.bags
        else:
            bags = plain_bags(
                network.size,
                network.branches.from_bus,
                network.branches.to_bus,
                run.clock.within(_ORDER_SHARE),
            )
        model = Relaxation(network, run.settings.cuts, dense, bags)
        require_memory(model, run.settings)
    if warning := solver_warning(model, run.settings):
        run.journal.note(warning)
    if left_out := unrelaxed_angle_limits(run.network):
        run.journal.note(
            f"The relaxation omits the angle limits on {left_out} of the branches: one-sided, or "
            "over 180 degrees apart. The polish and the check apply them."
        )
    return model


def _prove(run: Run, model: Relaxation, multipliers: Multipliers, solved: bool) -> Proof:
    bound, certificate = DualBound(model.problem), to_certificate(model, multipliers)
    if not solved and bound.proves_infeasible(multipliers):
        cause = obvious_cause(run.case, run.network) or weightiest_limits(model, multipliers)
        return Proof(certificate, infeasibility=cause)
    if math.isfinite(value := bound.value(multipliers)):
        return Proof(certificate, value)
    run.journal.note(f"The multipliers prove no finite bound, as {describe_infinite_limits(run.network)}.")
    return Proof(certificate)
