"""Any SDP solver that CVXPY finds. It gets the dual of the standard form, for the same reason as Clarabel."""

from dataclasses import replace
from itertools import groupby

import cvxpy as cp
import numpy as np

from noa_opf.arrays import scale_rows, selection
from noa_opf.conic.cvxpy_solvers import run, solver_name
from noa_opf.conic.problem import ConicProblem, Penalty, Say, Solution
from noa_opf.conic.scs_backend import step_budget
from noa_opf.conic.solver_settings import SolverSettings
from noa_opf.conic.standard_form import Instance, StandardForm, whole_square


class CvxpyBackend:
    def __init__(self, problem: ConicProblem, settings: SolverSettings, threads: int, say: Say) -> None:
        self.form = StandardForm(problem, whole_square)
        self.settings = settings
        self.threads = threads

    def solve(self, penalty: Penalty | None, seconds: float) -> Solution:
        """Minimise u'Pu/2 + b'z with A'z + Pu + q = 0 and z in the cones; x is minus the multipliers."""
        instance = self.form.instance(penalty)
        z, cones = self._in_cones(instance)
        objective, slope = instance.b @ z, instance.A.T @ z + instance.q
        if len(curved := np.flatnonzero(instance.curvature)):
            u, curvature = cp.Variable(len(curved)), instance.curvature[curved]
            objective += curvature / 2 @ cp.square(u)
            slope += scale_rows(curvature, selection(curved, len(instance.q))).T @ u
        stationary = slope == 0
        dual = cp.Problem(cp.Minimize(objective), [stationary, *cones])
        settings = self.settings
        if solver_name(settings) == "SCS" and not (settings.max_steps or np.isfinite(seconds)):
            settings = replace(settings, max_steps=step_budget(self.form.problem.pattern))
        solution = run(dual, settings, self.threads, seconds, is_dual=True)
        if z.value is not None:
            multipliers = self.form.multipliers(instance, z.value) if penalty is None else None
            return replace(solution, x=-stationary.dual_value, multipliers=multipliers)
        if solution.status == "infeasible" and penalty is None:  # CVXPY returns no ray: find one
            ray = [instance.A.T @ z == 0, instance.b @ z >= -1, *cones]
            run(cp.Problem(cp.Minimize(instance.b @ z), ray), settings, self.threads, seconds)
            if z.value is not None:
                return replace(solution, multipliers=self.form.multipliers(instance, z.value))
        return solution

    def _in_cones(self, instance: Instance) -> tuple[cp.Expression, list[cp.Constraint]]:
        parts: list[cp.Expression] = [cp.Variable(instance.zeros)]
        cones: list[cp.Constraint] = []
        if instance.nonnegatives:
            parts.append(cp.Variable(instance.nonnegatives, nonneg=True))
        for size, alike in groupby(self.form.second_order_sizes):
            batch = cp.Variable((len(list(alike)), size))
            cones.append(cp.SOC(batch[:, 0], batch[:, 1:], axis=1))
            parts.append(batch)
        parts += [cp.Variable((2 * order, 2 * order), PSD=True) for order in self.form.psd_orders]
        return cp.hstack([cp.vec(part, order="C") for part in parts]), cones
