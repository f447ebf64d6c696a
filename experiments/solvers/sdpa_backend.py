"""SDPA as a back end for the benchmark: relaxations only. Needs `pip install sdpa-python`."""

import numpy as np
import scipy.sparse as sp
import sdpap

from noa_opf.arrays import Floats, Sparse, scale_rows, selection
from noa_opf.conic.problem import ConicProblem, Solution
from noa_opf.conic.standard_form import Instance, StandardForm, whole_square

_OPTIONS = {"print": "no", "lambdaStar": 1e2, "lowerBound": -1e12, "upperBound": 1e12}

# SDPA has no second-order cones. These matrices, row by row, are PSD when the vector lies in one.
_t, _a, _b, _c, _zero = np.eye(5, 4)
_AS_BLOCK = {
    3: np.array([[_t + _a, _b], [_b, _t - _a]]).reshape(4, 4)[:, :3],
    4: np.array(
        [[_t, _a, _b, _c], [_a, _t, _zero, _zero], [_b, _zero, _t, _zero], [_c, _zero, _zero, _t]]
    ).reshape(16, 4),
}


def solve_with_sdpa(problem: ConicProblem, threads: int) -> Solution:
    """Our x is SDPA's dual vector, so that its Schur complement is as sparse as the clique tree."""
    form = StandardForm(problem, whole_square)
    instance = form.instance(None)
    linear = instance.zeros + instance.nonnegatives
    to_blocks = sp.block_diag(
        [
            sp.eye_array(linear),
            *(Sparse(_AS_BLOCK[size]) for size in form.second_order_sizes),
            sp.eye_array(len(instance.b) - linear - sum(form.second_order_sizes)),
        ],
        format="csr",
    )
    squares, square_offsets = _epigraphs(instance)
    # Nor has it equalities: each becomes two inequalities.
    rows = sp.vstack([-to_blocks[: instance.zeros], to_blocks], format="csr")
    count = len(square_offsets) // 4
    matrix = sp.vstack([sp.hstack([rows @ instance.A, Sparse((rows.shape[0], count))]), squares])
    offsets = np.concatenate([rows @ instance.b, square_offsets])
    orders = [{3: 2, 4: 4}[size] for size in form.second_order_sizes] + [2 * k for k in form.psd_orders]
    # sdpap.solve would add conversions and an eigenvalue check of every block, which are no part of SDPA.
    z, x, _, info = sdpap.sdpacall.solve_sdpa(
        sp.csc_matrix(matrix.T),
        sp.csc_matrix(-np.concatenate([instance.q, np.ones(count)])[:, None]),
        sp.csc_matrix(offsets[:, None]),
        sdpap.SymCone(l=instance.zeros + linear, s=(*orders, *[2] * count)),
        sdpap.param(_OPTIONS | {"numThreads": threads}),
    )
    return Solution(
        status="solved" if info["phasevalue"] == "pdOPT" else "inaccurate",
        x=x.toarray().ravel()[: problem.width],
        multipliers=form.multipliers(instance, z.toarray().ravel()[: rows.shape[0]] @ rows),
        steps=info["iteration"],
        solver="sdpa",
        detail=info["phasevalue"],
    )


def _epigraphs(instance: Instance) -> tuple[Sparse, Floats]:
    """A and b of the blocks [[t, u], [u, 1]], with a new variable t >= u^2 for each quadratic cost u^2."""
    curved = np.flatnonzero(instance.curvature)
    width = len(instance.q) + len(curved)
    u = scale_rows(np.sqrt(instance.curvature[curved] / 2), selection(curved, width))
    t = selection(np.arange(len(instance.q), width), width)
    rows = sp.kron(t, [[1], [0], [0], [0]]) + sp.kron(u, [[0], [1], [1], [0]])
    return -Sparse(rows), np.tile([0.0, 0, 0, 1], len(curved))
