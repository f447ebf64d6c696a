"""Problems for the native solver's tests."""

import numpy as np
import scipy.sparse as sp

from noa_opf.arrays import Sparse, scale_rows, selection
from noa_opf.conic.native.backend import NativeBackend
from noa_opf.conic.pattern import Pattern
from noa_opf.conic.problem import ConicProblem, ScalingHints
from noa_opf.conic.solver_settings import SolverSettings
from noa_opf.grid.per_unit import build_network
from noa_opf.relaxation.bags import minimum_fill_bags
from noa_opf.relaxation.model import Relaxation


def relaxation_of(case):
    return Relaxation(build_network(case)).problem


def native(problem, threads=1, say=lambda text: None, **settings):
    return NativeBackend(problem, SolverSettings("native", **settings), threads, say)


def awkward_problem(seed, order=12, edges=18, redundant=False):
    """A feasible problem, no network's, with everything that ConicProblem allows.

    Its pattern has a lone vertex and two larger components. Each vertex has an equality with a variable of
    its own, and these variables are linked across components. Bounds are finite, infinite or equal.
    """
    random = np.random.default_rng(seed)
    half = order // 2
    ends = [
        random.choice(range(1, half) if i % 2 else range(half, order), 2, replace=False) for i in range(edges)
    ]
    first, second = np.array(ends).T
    pattern = Pattern(minimum_fill_bags(order, first, second))
    width, vertices = pattern.width + order, np.arange(order)
    others = selection(pattern.width + vertices, width)

    inside = np.r_[
        pattern.outer_product(np.exp(1j * random.uniform(-3, 3, order))), random.normal(size=order)
    ]
    inside[:order] += 0.2
    weights = random.normal(size=edges) + 1j * random.normal(size=edges)
    across = scale_rows(weights, pattern.entries(first, second, width))
    balance = others - selection(vertices, width) - selection(first, order).T @ across.real
    equalities = [balance, others[[1]] + 0.9 * others[[order - 1]]]
    if redundant:
        equalities += [2 * balance[[2]], 3 * equalities[1], Sparse((1, width))]
    equalities = Sparse(sp.vstack(equalities))
    inequalities = Sparse(sp.vstack([across.imag[::3], others[[0]] - others[[2]] + others[[half]]]))
    socs = Sparse(across[1::3] + selection(first[1::3], width))

    bounded = np.r_[vertices, pattern.width + vertices]
    lower, upper = np.full(width, -np.inf), np.full(width, np.inf)
    lower[bounded] = inside[bounded] - random.choice([0.1, 1, np.inf], len(bounded))
    upper[bounded] = inside[bounded] + random.choice([0.1, 1, np.inf], len(bounded))
    pinned = [3, pattern.width + 4]
    lower[pinned] = upper[pinned] = inside[pinned]
    lower[pattern.width + 5], upper[pattern.width + 5] = -np.inf, np.inf
    upper[:order] = np.where(vertices == 0, np.inf, np.minimum(upper[:order], 3))  # so that W is bounded

    on_matrix = np.zeros(pattern.width)
    return ConicProblem(
        pattern=pattern,
        quadratic=np.r_[on_matrix, random.uniform(0, 1, order) * (vertices % 5 < 4) * (vertices != 5)],
        linear=np.r_[on_matrix, random.normal(size=order)],
        constant=50.0,
        equalities=equalities,
        targets=equalities @ inside,
        inequalities=inequalities,
        limits=inequalities @ inside + 0.1,
        socs=socs,
        radii=abs(socs @ inside) + 0.1,
        lower=lower,
        upper=upper,
        ties=ScalingHints(
            first, second, np.exp(1j * random.uniform(-3, 3, edges)), random.uniform(0.01, 2, edges)
        ),
    )


def violation(problem, x):
    """The largest error in any constraint."""
    blocks = [problem.pattern.values(x, clique[:, None], clique) for clique in problem.pattern.cliques]
    errors = [
        abs(problem.equalities @ x - problem.targets),
        problem.inequalities @ x - problem.limits,
        abs(problem.socs @ x) - problem.radii,
        problem.lower - x,
        x - problem.upper,
        *(-np.linalg.eigvalsh(block) for block in blocks),
    ]
    return np.concatenate(errors).max()
