"""The interior-point loop: when it stops, and what it keeps."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from noa_opf import timing
from noa_opf.arrays import Floats
from noa_opf.conic.entries import row_sums
from noa_opf.conic.native.algorithm.newton import ConicIterate
from noa_opf.conic.native.algorithm.stepping import Strategy, take_step
from noa_opf.conic.native.form.block_form import Point
from noa_opf.conic.native.kernels.vectors import dot
from noa_opf.conic.problem import Status

STALL_ALLOWANCE = 10.0  # a run that can get no further is solved if it is within this many tolerances
_NEAR_END = 1e-5  # of the error
_PATIENCE, _PATIENCE_NEAR_END = 30, 3  # steps without progress
_ROUNDING = 1e-15  # of an equality, relative to its coefficients
_SMALL_OBJECTIVE = 0.01  # in cost scales: below it, the gap is measured in absolute terms


@dataclass(frozen=True)
class StoppingRule:
    tolerance: float
    max_steps: int
    deadline: float  # by timing.now
    stops_early: Callable[[ConicIterate, "Snapshot"], bool] | None = None  # asked after each step


@dataclass(frozen=True, eq=False)
class Snapshot:
    point: Point
    residuals: dict[str, float]
    objective: float
    gap: float  # in the objective's units

    @cached_property
    def error(self) -> float:
        return float(np.max(list(self.residuals.values())))


@dataclass(frozen=True, eq=False)
class Outcome:
    status: Status
    detail: str
    last: Snapshot  # near the end, the best instead
    steps: int


@np.errstate(all="ignore")
def run(
    iterate: ConicIterate, strategy: Strategy, rule: StoppingRule, is_ray: Callable[[Point], bool]
) -> Outcome:
    """Take steps until the rule is met or out of reach. `is_ray` confirms a proof of infeasibility."""
    # Rounding alone leaves this much in an equality, which matters once a coefficient exceeds 1e7.
    rounding = _ROUNDING * row_sums(iterate.form.equalities, abs(iterate.form.equalities.data))
    kept = _snapshot(iterate, rounding)
    milestone, idle, steps = kept, 0, 0
    while not kept.error <= rule.tolerance:
        if steps >= rule.max_steps:
            return Outcome("iteration_limit", f"stopped after {steps} steps", kept, steps)
        if timing.now() >= rule.deadline:
            return Outcome("time_limit", f"out of time after {steps} steps", kept, steps)
        if idle >= (_PATIENCE_NEAR_END if kept.error < _NEAR_END else _PATIENCE):
            return _stalled("stalled", kept, steps, rule)
        steps += 1
        try:
            take_step(iterate, strategy, rule.tolerance + rounding)
        except FloatingPointError:
            return _stalled("broke down", kept, steps, rule)
        latest = _snapshot(iterate, rounding)
        if not np.isfinite(latest.error):
            return _stalled("broke down", kept, steps, rule)
        if _looks_infeasible(iterate) and is_ray(latest.point):
            return Outcome("infeasible", "found a certificate of infeasibility", latest, steps)
        if rule.stops_early and rule.stops_early(iterate, latest):
            return Outcome("sufficient", "the bound suffices", latest, steps)
        if latest.error < kept.error or kept.error > _NEAR_END:
            kept = latest
        milestone, idle = (latest, 0) if _is_progress(latest, milestone) else (milestone, idle + 1)
    return Outcome("solved", "converged", kept, steps)


def _snapshot(iterate: ConicIterate, rounding: Floats) -> Snapshot:
    objective = iterate.form.objective(iterate.x)
    residuals = {
        "primal": float(
            np.max(abs(iterate.primal_residual) - rounding, initial=abs(iterate.cone_residual).max())
        ),
        "dual": float(abs(iterate.dual_residual).max() / (1 + abs(iterate.z).max())),
        "gap": iterate.scaling.gap / max(_SMALL_OBJECTIVE, abs(objective)),
    }
    return Snapshot(iterate.point(), residuals, objective, iterate.scaling.gap)


def _is_progress(latest: Snapshot, milestone: Snapshot) -> bool:
    """Whether the error fell, or the primal residual did: on the way to feasibility the gap may grow."""
    before, after = milestone.residuals["primal"], latest.residuals["primal"]
    return latest.error < 0.95 * milestone.error or _NEAR_END < after < 0.9 * before


def _looks_infeasible(iterate: ConicIterate) -> bool:
    """Whether no x of this one's size has dual_sum @ x >= dual_value, as every feasible x must."""
    return iterate.dual_value > dot(abs(iterate.dual_sum), np.maximum(1, abs(iterate.x)))


def _stalled(how: str, kept: Snapshot, steps: int, rule: StoppingRule) -> Outcome:
    detail = f"{how} at an error of {kept.error:.1e}"
    if kept.error <= STALL_ALLOWANCE * rule.tolerance:
        return Outcome("solved", detail, kept, steps)
    return Outcome("inaccurate" if kept.error < 1e-3 else "failed", detail, kept, steps)
