"""The problem that every back end solves, and the answer that each returns."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Literal, Protocol

import numpy as np
import scipy.sparse as sp

from noa_opf.arrays import Complexes, Floats, Integers, Mask, Sparse, scale_rows, selection
from noa_opf.conic.entries import unit_scales
from noa_opf.conic.pattern import Pattern

_GROSS, _FINE = 1e3, 1e-6  # so many tolerances, of at least this size, are an error that no scaling explains


@dataclass(frozen=True, eq=False)
class ScalingHints:
    """A hint for conditioning: W is near v v^H, with v[first] - ratio * v[second] as small as `length`."""

    first: Integers
    second: Integers
    ratio: Complexes
    length: Floats


@dataclass(frozen=True, eq=False)
class ConicProblem:
    """Minimise quadratic @ x**2 + linear @ x + constant over x = (W's entries, other variables).

    W is PSD on every clique of `pattern`, and the objective does not involve it. A second-order cone touches
    only entries of W within one clique. So does an inequality, unless it touches only the other variables.
    """

    pattern: Pattern
    quadratic: Floats
    linear: Floats
    constant: float
    equalities: Sparse  # equalities @ x == targets
    targets: Floats
    inequalities: Sparse  # inequalities @ x <= limits
    limits: Floats
    socs: Sparse  # second-order cones: abs(socs @ x) <= radii, with complex rows
    radii: Floats
    lower: Floats  # lower <= x <= upper: may be infinite or equal, and is infinite off W's diagonal
    upper: Floats
    ties: ScalingHints
    # Further limits on x that some optimal x meets. They are for the bound: a solver does better without.
    implied: tuple[Floats, Floats] | None = None

    @property
    def width(self) -> int:
        return len(self.linear)

    @property
    def cost_scale(self) -> float:
        """The objective's largest coefficient."""
        return float(max(abs(self.linear[self.pattern.width :]).max(initial=0), self.quadratic.max())) or 1.0

    def objective(self, x: Floats) -> float:
        return float((self.quadratic * x + self.linear) @ x + self.constant)


def with_rows(problem: ConicProblem, matrix: Sparse, limits: Floats, is_equality: Mask) -> ConicProblem:
    """The problem with matrix @ x <= limits, or == where asked, on any of its variables.

    An inequality that spans cliques is not allowed. So each becomes an equality, with a slack after x.
    """
    count, scales = int((~is_equality).sum()), unit_scales(matrix)
    slacks = selection(np.flatnonzero(~is_equality), len(limits)).T

    def widened(rows: Sparse) -> Sparse:
        return Sparse((rows.data, rows.indices, rows.indptr), (rows.shape[0], problem.width + count))

    return replace(
        problem,
        quadratic=np.pad(problem.quadratic, (0, count)),
        linear=np.pad(problem.linear, (0, count)),
        equalities=sp.vstack(
            [widened(problem.equalities), sp.hstack([scale_rows(scales, matrix), slacks])], "csr"
        ),
        targets=np.r_[problem.targets, scales * limits],
        inequalities=widened(problem.inequalities),
        socs=widened(problem.socs),
        lower=np.pad(problem.lower, (0, count)),
        upper=np.pad(problem.upper, (0, count), constant_values=np.inf),
        implied=None,
    )


@dataclass(frozen=True, eq=False)
class Penalty:
    """What one subproblem adds to the problem. Each row is Tr(C W) for a PSD matrix C within one clique."""

    linear: Floats  # joins the objective: a weighted sum of such rows
    weight: float  # the largest of those weights, which sets the objective's scale
    caps: Sparse  # caps @ x <= limits, with small positive limits; may have no rows
    limits: Floats
    start: Floats  # an x that meets every constraint, the caps included


@dataclass(frozen=True, eq=False)
class Multipliers:
    """A dual point, in the objective's own units. The Lagrangian over the box lower <= x <= upper is

    objective + equalities @ (targets - A x) + inequalities @ (G x - limits)
              + Re(conj(socs) @ D x) - abs(socs) @ radii - Tr(factor factor^H W).
    """

    equalities: Floats
    inequalities: Floats
    socs: Complexes
    factor: Sparse  # complex, a row per row of W: any such matrix gives a PSD multiplier


def split_multipliers(multipliers: Multipliers, matrix: Sparse) -> tuple[Multipliers, Floats]:
    """Those of `with_rows`, as the problem's own, and as the weights on matrix @ x - limits."""
    own, added = np.split(multipliers.equalities, [len(multipliers.equalities) - matrix.shape[0]])
    return replace(multipliers, equalities=own), -added * unit_scales(matrix)


# `sufficient`: stopped early, as the bound was as good as was asked.
Status = Literal[
    "solved", "sufficient", "inaccurate", "infeasible", "time_limit", "iteration_limit", "failed"
]


@dataclass(frozen=True, eq=False)
class Solution:
    """A back end's answer. Its x meets the tolerances only if `solved`; any multipliers yield a bound."""

    status: Status
    x: Floats | None
    multipliers: Multipliers | None  # a ray when `infeasible`; may be None for a subproblem
    steps: int  # the solver's own iterations
    solver: str  # the back end that produced it
    detail: str = ""  # the solver's own word on how it ended
    residuals: dict[str, float] = field(default_factory=dict)  # relative: primal, dual, gap


def vetted(solution: Solution, problem: ConicProblem, tolerance: float | None) -> Solution:
    """The solution, without the back end's word for it where its x belies that.

    A solver's tolerance is relative to its iterate, so one that diverges may call itself converged.
    """
    if (x := solution.x) is None:
        return solution
    if not np.isfinite(x).all():
        return replace(solution, x=None, status="failed" if solution.status == "solved" else solution.status)
    if solution.status != "solved":
        return solution
    misses = [abs(problem.equalities @ x - problem.targets), abs(problem.socs @ x) - problem.radii]
    worst = np.concatenate([*misses, problem.lower - x, x - problem.upper]).max()
    if worst <= _GROSS * max(tolerance or 0, _FINE) * (1 + abs(problem.targets).max(initial=0)):
        return solution
    return replace(solution, status="failed", detail=f"{solution.detail}, but {worst:.0e} from feasible")


Say = Callable[[str], None]


class Backend(Protocol):
    """An SDP solver for one problem, made as Backend(problem, settings, threads, say). `say` prints."""

    def solve(self, penalty: Penalty | None, seconds: float) -> Solution:
        """Solve the problem, or a subproblem of it, within about that many seconds (inf: no limit)."""
        ...
