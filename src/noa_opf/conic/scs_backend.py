"""SCS, a first-order solver, on the primal problem with its complex PSD cone."""

import math
from typing import Any

import numpy as np
import scipy.sparse as sp
import scs

from noa_opf.arrays import Sparse, scale_rows, selection
from noa_opf.conic.pattern import Pattern
from noa_opf.conic.problem import ConicProblem, Penalty, Say, Solution, Status
from noa_opf.conic.solver_settings import SolverSettings, as_int32
from noa_opf.conic.standard_form import Instance, StandardForm

_TOLERANCE = 1e-7
_MAX_STEPS = 200_000
_LEG = 5_000  # steps between two looks at how it converges
_FEWEST_LEGS = 3
_HOPE = 30.0  # tolerances: those of SCS are relative, and its pace is uneven
_WORK = 7e7  # steps times the entries of the blocks: beyond it, SCS has seldom been seen to converge
_HURRIED_STEPS = 3_000, 50_000  # the least and the most


def step_budget(pattern: Pattern) -> int:
    """The most steps that SCS takes on one SDP, when the user sets no limit."""
    return int(np.clip(_WORK / _entries(pattern), _FEWEST_LEGS * _LEG, _MAX_STEPS))


def _entries(pattern: Pattern) -> int:
    return sum(len(clique) ** 2 for clique in pattern.cliques)


def _lower_triangle(order: int) -> Sparse:
    """Column by column: the diagonal entry, then the real and imaginary part of each entry below it."""
    column, row, imaginary = np.indices((order, order, 2)).reshape(3, -1)
    listed = (row > column) | ((row == column) & (imaginary == 0))
    part = np.where(row == column, 1, np.sqrt(2)) * np.where(imaginary, -1j, 1)
    return scale_rows(part[listed], selection((row * order + column)[listed], order**2))


class ScsBackend:
    def __init__(self, problem: ConicProblem, settings: SolverSettings, threads: int, say: Say) -> None:
        self.form = StandardForm(problem, _lower_triangle)
        self.tolerance = settings.tolerance or _TOLERANCE
        self.max_steps = settings.max_steps
        self.budget, self.is_hurried = step_budget(problem.pattern), settings.is_hurried
        self._last: dict[str, Any] | None = None  # when hurried, the answer that the next SDP starts from

    def solve(self, penalty: Penalty | None, seconds: float) -> Solution:
        instance = self.form.instance(penalty)
        if self.is_hurried:
            answer = self._from_last(instance, penalty is None, seconds)
        elif self.max_steps is None and not math.isfinite(seconds):
            answer = self._while_converging(self._solver(instance, _LEG, seconds))
        else:
            answer = self._solver(instance, self.max_steps or _MAX_STEPS, seconds).solve()
        info = answer["info"]
        return Solution(
            status=self._status(info["status_val"], info["status"]),
            x=answer["x"],
            multipliers=self.form.multipliers(instance, answer["y"]) if penalty is None else None,
            steps=info["iter"],
            solver="scs",
            detail=info["status"],
            residuals={"primal": info["res_pri"], "dual": info["res_dual"], "gap": info["gap"]},
        )

    def _solver(self, instance: Instance, steps: int, seconds: float, **options: float) -> scs.SCS:
        curvature = sp.diags_array(instance.curvature, format="csc")
        return scs.SCS(
            {"P": curvature, "A": instance.A.tocsc(), "b": instance.b, "c": instance.q},
            {
                "z": instance.zeros,
                "l": instance.nonnegatives,
                "q": self.form.second_order_sizes,
                "cs": self.form.psd_orders,
            },
            verbose=False,
            eps_abs=self.tolerance,
            eps_rel=self.tolerance,
            max_iters=as_int32(steps),
            time_limit_secs=seconds if math.isfinite(seconds) else 0.0,
            **options,
        )

    def _from_last(self, instance: Instance, is_relaxation: bool, seconds: float) -> dict[str, Any]:
        """A few thousand steps from the last SDP's answer. The relaxation gets more if they are cheap."""
        steps = _WORK / _entries(self.form.problem.pattern) if is_relaxation else 0
        steps = self.max_steps or int(np.clip(steps, *_HURRIED_STEPS))
        last = self._last if self._last and len(self._last["y"]) == len(instance.b) else None
        options = {"scale": last["info"]["scale"]} if last else {}
        start = {key: last[key] for key in "xys"} if last else {}
        answer: dict[str, Any] = self._solver(instance, steps, seconds, **options).solve(bool(last), **start)
        self._last = answer if all(np.isfinite(answer[key]).all() for key in "xys") else None
        return answer

    def _while_converging(self, solver: scs.SCS) -> dict[str, Any]:
        """Leg by leg, each from where the last ended, unless at its pace the budget would not do."""
        errors: list[float] = []
        while True:
            answer: dict[str, Any] = solver.solve(warm_start=True)
            info = answer["info"]
            info["iter"] += _LEG * len(errors)
            if "max_iters" not in info["status"] or info["status_val"] == scs.INFEASIBLE_INACCURATE:
                return answer
            errors.append(min([max(info["res_pri"], info["res_dual"], info["gap"]), *errors]))
            legs_left = (self.budget - info["iter"]) / _LEG
            pace = math.sqrt(errors[-1] / errors[-3]) if len(errors) >= _FEWEST_LEGS else 0.0
            if legs_left < 1 or not errors[-1] * pace**legs_left <= _HOPE * self.tolerance:
                info["status_val"] = scs.SOLVED_INACCURATE
                info["status"] = f"not converging after {info['iter']:,} steps"
                return answer

    @staticmethod
    def _status(code: int, text: str) -> Status:
        if code == scs.SIGINT:  # SCS takes the signal for itself
            raise KeyboardInterrupt
        if code in (scs.INFEASIBLE, scs.INFEASIBLE_INACCURATE):
            return "infeasible"
        if "time_limit" in text:
            return "time_limit"
        if "max_iters" in text:
            return "iteration_limit"
        known: dict[int, Status] = {scs.SOLVED: "solved", scs.SOLVED_INACCURATE: "inaccurate"}
        return known.get(code, "failed")
