"""The interior-point loop: when it stops, and what it keeps."""

import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from noa_opf.arrays import Complexes, Floats
from noa_opf.conic.native.newton import Iterate
from noa_opf.conic.native.stepping import Strategy, take_step
from noa_opf.conic.problem import Status

STALL_ALLOWANCE = 10.0  # a run that can get no further is solved if it is within this many tolerances
_PATIENCE, _PATIENCE_NEAR_END = 30, 3  # steps without a better iterate
_NEAR_END = 1e-5
_ROUNDING = 1e-15  # of an equality, relative to its terms


@dataclass(frozen=True)
class Goal:
    tolerance: float
    max_steps: int
    deadline: float  # on time.monotonic's clock


@dataclass(frozen=True, eq=False)
class Snapshot:
    """An iterate as it was. z and the cliques' factors of z are in the plain layout."""

    x: Floats
    y: Floats
    z: Floats
    clique_factors: Complexes
    residuals: dict[str, float]

    @property
    def error(self) -> float:
        return float(np.max(list(self.residuals.values())))


@dataclass(frozen=True, eq=False)
class Outcome:
    status: Status
    detail: str
    best: Snapshot
    steps: int


@np.errstate(all="ignore")
def run(
    iterate: Iterate, strategy: Strategy, goal: Goal, proves_infeasible: Callable[[Snapshot], bool]
) -> Outcome:
    # Rounding alone leaves this much in an equality, which matters once a coefficient exceeds 1e7.
    rounding = _ROUNDING * abs(iterate.form.equalities).sum(axis=1)
    best, best_step, steps = _snapshot(iterate, rounding), 0, 0
    while True:
        if best.error <= goal.tolerance:
            return Outcome("solved", "converged", best, steps)
        if steps >= goal.max_steps:
            return Outcome("iteration_limit", f"stopped after {steps} steps", best, steps)
        if time.monotonic() >= goal.deadline:
            return Outcome("time_limit", f"out of time after {steps} steps", best, steps)
        if steps - best_step >= (_PATIENCE_NEAR_END if best.error < _NEAR_END else _PATIENCE):
            return _stalled("stalled", best, steps, goal)
        steps += 1
        try:
            lengths = take_step(iterate, strategy, goal.tolerance + rounding)
        except FloatingPointError:
            return _stalled("broke down", best, steps, goal)
        latest = _snapshot(iterate, rounding)
        if _looks_infeasible(iterate) and proves_infeasible(latest):
            return Outcome("infeasible", "found a certificate of infeasibility", latest, steps)
        if latest.error < best.error:
            best, best_step = latest, steps


def _stalled(how: str, best: Snapshot, steps: int, goal: Goal) -> Outcome:
    detail = f"{how} at an error of {best.error:.1e}"
    if best.error <= STALL_ALLOWANCE * goal.tolerance:
        return Outcome("solved", detail, best, steps)
    return Outcome("inaccurate" if best.error < 1e-3 else "failed", detail, best, steps)


def _snapshot(iterate: Iterate, rounding: Floats) -> Snapshot:
    form, scaling = iterate.form, iterate.scaling
    size = max(1.0, abs(form.objective(iterate.x)))
    residuals = {
        "primal": float(np.max(abs(iterate.primal_residual) - rounding, initial=abs(iterate.slip).max())),
        "dual": float(abs(iterate.dual_residual).max() / (1 + abs(iterate.z).max())),
        "gap": scaling.gap / size,
    }
    factors = scaling.dual_factor(form.tree.sizes)
    return Snapshot(iterate.x, iterate.y, iterate.z[iterate.cones.position], factors, residuals)


def _looks_infeasible(iterate: Iterate) -> bool:
    """Every feasible x has pull @ x >= support. True if no x of this one's size has."""
    return bool(iterate.support > abs(iterate.pull) @ np.maximum(1, abs(iterate.x)))
