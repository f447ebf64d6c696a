"""Clarabel, handed the dual problem: on the primal it stalls short of the accuracy that a rank test needs."""

import clarabel
import numpy as np
import scipy.sparse as sp

from noa_opf import timing
from noa_opf.arrays import Sparse, scale_rows, selection
from noa_opf.conic.problem import ConicProblem, Penalty, Say, Solution, Status
from noa_opf.conic.solver_settings import SolverSettings, as_int32
from noa_opf.conic.standard_form import Instance, StandardForm, real_embedding

_STATUSES: dict[str, Status] = {
    "Solved": "solved",
    "AlmostSolved": "inaccurate",
    "DualInfeasible": "infeasible",  # Clarabel's dual is our primal
    "AlmostDualInfeasible": "infeasible",
    "MaxTime": "time_limit",
    "MaxIterations": "iteration_limit",
}


def _upper_triangle(order: int) -> Sparse:
    column, row = np.tril_indices(2 * order)
    return scale_rows(np.where(row == column, 1, np.sqrt(2)), real_embedding(order, row, column))


class ClarabelBackend:
    def __init__(self, problem: ConicProblem, settings: SolverSettings, threads: int, say: Say) -> None:
        self.form = StandardForm(problem, _upper_triangle)
        self.settings = settings
        self.threads = threads

    def solve(self, penalty: Penalty | None, seconds: float) -> Solution:
        deadline = timing.now() + seconds
        if self.settings.is_hurried:  # refining each step takes a third of the time, and is seldom needed
            solution = self._solve(penalty, seconds, refines=False)
            if solution.status not in ("inaccurate", "failed"):
                return solution
        return self._solve(penalty, max(deadline - timing.now(), 1e-3), refines=True)

    def _solve(self, penalty: Penalty | None, seconds: float, refines: bool) -> Solution:
        instance, options = self.form.instance(penalty), self._options(seconds)
        options.iterative_refinement_enable = refines
        # A second eigenvalue is some hundred times the residuals, so one more digit can save a whole SDP.
        aims_higher = penalty is not None and not refines and self.settings.tolerance is None
        for name in ("tol_feas", "tol_gap_abs", "tol_gap_rel") if aims_higher else ():
            setattr(options, f"reduced_{name}", getattr(options, name))
            setattr(options, name, getattr(options, name) / 10)
        try:
            solver = clarabel.DefaultSolver(*self._dual(instance), options)
            answer = solver.solve()
        except BaseException as error:
            if type(error).__name__ != "PanicException":  # a panic in Rust, whose class cannot be imported
                raise
            return Solution("failed", None, None, 0, "clarabel", f"panic: {error}")
        z = np.array(answer.x[: len(instance.b)])
        status = _STATUSES.get(str(answer.status), "failed")
        if status == "inaccurate" and aims_higher:  # it has met the usual tolerances
            status = "solved"
        if status == "inaccurate" and answer.solve_time >= seconds:  # stopped near the end: AlmostSolved
            status = "time_limit"
        return Solution(
            status=status,
            x=-np.array(answer.z[: len(instance.q)]),
            multipliers=self.form.multipliers(instance, z) if penalty is None else None,
            steps=answer.iterations,
            solver="clarabel",
            detail=str(answer.status),
            residuals={"primal": answer.r_dual, "dual": answer.r_prim, "gap": solver.get_info().gap_rel},
        )

    def _dual(self, instance: Instance) -> tuple[object, ...]:
        """Minimise u'Pu/2 + b'z with A'z + Pu + q = 0 and z in the cones; u covers the curved variables."""
        rows, width = instance.A.shape
        curved = np.flatnonzero(instance.curvature)
        curvature = instance.curvature[curved]
        stationarity = sp.hstack([instance.A.T, scale_rows(curvature, selection(curved, width)).T])
        in_cones = -selection(np.arange(instance.zeros, rows), rows + len(curved))
        cones = [
            clarabel.ZeroConeT(width),
            clarabel.NonnegativeConeT(instance.nonnegatives),
            *(clarabel.SecondOrderConeT(size) for size in self.form.second_order_sizes),
            *(clarabel.PSDTriangleConeT(2 * order) for order in self.form.psd_orders),
        ]
        return (
            sp.diags_array(np.concatenate([np.zeros(rows), curvature]), format="csc"),
            np.concatenate([instance.b, np.zeros(len(curved))]),
            sp.vstack([stationarity, in_cones], "csc"),
            np.concatenate([-instance.q, np.zeros(in_cones.shape[0])]),
            cones,
        )

    def _options(self, seconds: float) -> clarabel.DefaultSettings:
        options = clarabel.DefaultSettings()
        options.verbose = False
        options.chordal_decomposition_enable = False  # the blocks are already the cliques
        options.max_threads = as_int32(self.threads)
        options.time_limit = seconds
        options.max_iter = as_int32(self.settings.max_steps or options.max_iter)
        if self.settings.tolerance is not None:
            options.tol_feas = options.tol_gap_abs = options.tol_gap_rel = self.settings.tolerance
        return options
