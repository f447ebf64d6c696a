"""The relaxation in CVXPY, for a method with variables, cones or an objective of its own."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from noa_opf.arrays import Sparse
from noa_opf.conic.basis import difference_blocks
from noa_opf.conic.cvxpy_solvers import run as run_cvxpy
from noa_opf.conic.problem import Solution
from noa_opf.declaration import FLAG
from noa_opf.errors import InputError, described
from noa_opf.methods.context import SolveContext
from noa_opf.methods.expressions import Expression
from noa_opf.methods.iterate import Iterate
from noa_opf.methods.method_bound import MethodBounds
from noa_opf.methods.sdps import SdpSequence

_BOUND_TOLERANCE = 1e-7  # for a second try: Clarabel often stalls just short of its own 1e-8


class CvxpyModel:
    """The relaxation (8) as CVXPY's expressions and constraints, in p.u. Get it from `Problem.cvxpy`.

    Attributes:
        pg: The real output of each of the problem's `generators`.
        qg: Their reactive output.
        flow: The complex power into each of its `branches` at the from end, then at the to end.
        cost: F(W), in $/h.
        constraints: Every constraint but that W is positive semidefinite.
    """

    def __init__(
        self,
        run: SolveContext,
        sdps: SdpSequence,
        bounds: MethodBounds,
        w: Callable[[ArrayLike, ArrayLike], Expression],
        *named: Expression,
    ) -> None:
        self._run, self._sdps, self._bounds, self._w = run, sdps, bounds, w
        problem = sdps.model.problem
        self._x = x = cp.Variable(problem.width)
        self.pg, self.qg, self.flow = (self._of(one.matrix) for one in named)
        self.cost = problem.linear @ x + problem.constant
        if len(curved := np.flatnonzero(problem.quadratic)):
            self.cost += problem.quadratic[curved] @ cp.square(x[curved])
        fixed = problem.lower == problem.upper
        floored, capped = np.isfinite(problem.lower) & ~fixed, np.isfinite(problem.upper) & ~fixed
        self.constraints = [problem.equalities @ x == problem.targets]
        if len(problem.limits):
            self.constraints.append(problem.inequalities @ x <= problem.limits)
        if len(problem.radii):
            parts = cp.vstack([problem.socs.real @ x, problem.socs.imag @ x])
            self.constraints.append(cp.SOC(problem.radii, parts))
        self.constraints += [x[fixed] == problem.lower[fixed]] if fixed.any() else []
        self.constraints += [x[floored] >= problem.lower[floored]] if floored.any() else []
        self.constraints += [x[capped] <= problem.upper[capped]] if capped.any() else []

    @cached_property
    def psd(self) -> list[cp.Constraint]:
        """That each of the problem's `bags` has a positive semidefinite block."""
        problem, cones = self._sdps.model.problem, list[cp.Constraint]()
        for blocks in difference_blocks(problem):
            entries, size = blocks.entries(problem.pattern, problem.width), blocks.size
            if size == 2:
                first, between, _, second = (entries[place::4] for place in range(4))
                parts = (first - second).real, 2 * between.real, 2 * between.imag
                cones.append(cp.SOC(self._of((first + second).real), cp.vstack(list(map(self._of, parts)))))
                continue
            k, m = np.triu_indices(size)
            for first in range(0, entries.shape[0], size**2):
                # As in the textbook model, a block is read from a real matrix that has room to spare.
                block, X = entries[first + k * size + m], cp.Variable((2 * size, 2 * size), PSD=True)
                real, imaginary = X[k, m] + X[size + k, size + m], X[size + k, m] - X[k, size + m]
                cones += [block.real @ self._x == real, block[k < m].imag @ self._x == imaginary[k < m]]
        return cones

    def w(self, k: ArrayLike, m: ArrayLike) -> cp.Expression:
        """Take entries of W.

        Args:
            k: Rows, as for `Problem.w`.
            m: Columns.

        Returns:
            The vector W[k, m]. It is real if it lies on the diagonal, and otherwise complex.
        """
        return self._of(self._w(k, m).matrix)

    def solve(
        self, objective: Any = None, constraints: Iterable[cp.Constraint] | None = None, bound: bool = False
    ) -> Iterate | None:
        """Solve a problem of the method's own. Its variables then have their `value`.

        The solver is the one that `solver` names, with Clarabel in place of the native one.

        Args:
            objective: What is minimised. None is `cost`.
            constraints: All that are to hold, such as `[*model.constraints, *model.psd, mine]`.
                None is the first two.
            bound: The problem relaxes the OPF, so report the solver's value as `method_bound`, uncertified.

        Returns:
            The next iterate, or None, as for `Problem.solve`.
        """
        FLAG.require("bound", bound)
        given = [*self.constraints, *self.psd] if constraints is None else constraints
        given = list(given) if isinstance(given, Iterable) else [given]
        own, duals = _convex_problem(self.cost if objective is None else objective, given), list[Any]()
        if all(variable is not self._x for variable in own.variables()):
            raise InputError("this problem has no part of the relaxation: add the model's `constraints`")
        settings = self._run.settings

        def solve(seconds: float) -> Solution:
            solution = run_cvxpy(own, settings.solver, settings.thread_count, seconds)
            if bound and solution.status == "inaccurate" and settings.solver.tolerance is None:
                looser = replace(settings.solver, tolerance=_BOUND_TOLERANCE)
                solution = run_cvxpy(own, looser, settings.thread_count, seconds)
            if bound and solution.status in ("solved", "infeasible"):
                self._bounds.take_on_trust(float(own.value))
            elif bound:
                self._run.log.note(f"{solution.solver} ended {solution.status}, so its value is no bound.")
            duals.extend(_multipliers(constraint) for constraint in given)
            x = self._x.value if solution.status != "failed" else None
            return replace(solution, x=None if x is None or not np.isfinite(x).all() else x.copy())

        return self._sdps.solve_elsewhere(solve, lambda: duals) if self._sdps.relax() else None

    def _of(self, rows: Sparse) -> cp.Expression:
        real = rows.real @ self._x
        return real + 1j * (rows.imag @ self._x) if rows.imag.count_nonzero() else real


def _convex_problem(objective: Any, constraints: list[Any]) -> cp.Problem:
    for place, constraint in enumerate(constraints):
        if not isinstance(constraint, cp.Constraint):
            raise InputError(f"constraints[{place}] must be one of CVXPY's, not {described(constraint)}")
        if not constraint.is_dcp():
            raise InputError(f"constraints[{place}] is not convex, by CVXPY's rules (DCP)")
    try:
        goal = objective if isinstance(objective, cp.Minimize | cp.Maximize) else cp.Minimize(objective)
    except (TypeError, ValueError) as error:
        raise InputError(f"the objective must be one real expression of CVXPY's: {error}") from None
    if not goal.is_dcp():
        raise InputError("the objective is not convex, by CVXPY's rules (DCP)")
    return cp.Problem(goal, constraints)


def _multipliers(constraint: cp.Constraint) -> Any:
    """As one array. CVXPY gives those of a cone in parts."""
    values = constraint.dual_value
    return np.concatenate(list(map(np.ravel, values))) if isinstance(values, list) else values
