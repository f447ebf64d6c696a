"""The problem as general solvers take it: minimise x'Px/2 + q'x with b - Ax in a product of cones."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from noa_opf.arrays import Floats, Integers, Sparse, scale_rows, selection
from noa_opf.conic.basis import Blocks, difference_blocks
from noa_opf.conic.problem import ConicProblem, Multipliers, Penalty

# For an order k, the complex matrix M that lays a Hermitian H out for a solver, as Re(M @ H.ravel()).
Layout = Callable[[int], Sparse]

_CAP_SIZE = 1e-3  # each cap's limit after scaling: far above the solvers' tolerances, with moderate rows
# A 2 x 2 block is PSD when H00 + H11 >= norm(H00 - H11, 2 Re H01, 2 Im H01).
_SECOND_ORDER_LAYOUT = Sparse(np.array([[1, 0, 0, 1], [1, 0, 0, -1], [0, 2, 0, 0], [0, -2j, 0, 0]]))


def real_embedding(order: int, row: Integers, column: Integers) -> Sparse:
    """The layout that lists these entries of [[Re H, -Im H], [Im H, Re H]]."""
    part = np.where((row < order) == (column < order), 1, np.where(row < order, 1j, -1j))
    return scale_rows(part, selection(row % order * order + column % order, order**2))


def whole_square(order: int) -> Sparse:
    """The layout that lists the whole real embedding, row by row."""
    return real_embedding(order, *np.indices((2 * order, 2 * order)).reshape(2, -1))


@dataclass(frozen=True, eq=False)
class Instance:
    """One SDP. Its rows are `zeros`, `nonnegatives`, then the form's second-order cones and PSD blocks."""

    curvature: Floats  # P's diagonal
    q: Floats
    A: Sparse
    b: Floats
    zeros: int
    nonnegatives: int
    scale: float  # the objective was divided by this


class StandardForm:
    def __init__(self, problem: ConicProblem, layout: Layout) -> None:
        self.problem = problem
        self.blocks = difference_blocks(problem)
        self.layouts = [_SECOND_ORDER_LAYOUT if b.size == 2 else layout(b.size) for b in self.blocks]
        pairs = sum(blocks.count for blocks in self.blocks if blocks.size == 2)
        self.second_order_sizes = [3] * len(problem.radii) + [4] * pairs
        self.psd_orders = [b.size for b in self.blocks if b.size > 2 for _ in range(b.count)]

        unit, lower, upper = sp.eye_array(problem.width, format="csr"), problem.lower, problem.upper
        fixed = lower == upper
        floored, capped = np.isfinite(lower) & ~fixed, np.isfinite(upper) & ~fixed
        self._zeros = len(problem.targets) + int(fixed.sum())
        self._linear_rows = sp.vstack(
            [problem.equalities, unit[fixed], problem.inequalities, -unit[floored], unit[capped]], "csr"
        )
        self._linear_b = np.concatenate(
            [problem.targets, lower[fixed], problem.limits, -lower[floored], upper[capped]]
        )
        socs = sp.kron(problem.socs, [[0], [1], [-1j]], "csr")  # with the radius: (radius, Re, Im)
        blocks = [
            sp.kron(sp.eye_array(b.count), layout, "csr") @ b.entries(problem.pattern, problem.width)
            for b, layout in zip(self.blocks, self.layouts, strict=True)
        ]
        self._cone_rows = -sp.vstack([socs, *blocks], "csr").real
        self._cone_rows.eliminate_zeros()
        self._cone_b = np.zeros(self._cone_rows.shape[0])
        self._cone_b[: socs.shape[0] : 3] = problem.radii

    def instance(self, penalty: Penalty | None) -> Instance:
        problem = self.problem
        linear, scale, caps = problem.linear, problem.cost_scale, Sparse((0, problem.width))
        if penalty is not None:
            linear, scale = linear + penalty.linear, max(scale, penalty.weight / 100)
            caps = scale_rows(_CAP_SIZE / penalty.limits, penalty.caps)
        return Instance(
            curvature=2 * problem.quadratic / scale,
            q=linear / scale,
            A=sp.vstack([self._linear_rows, caps, self._cone_rows], "csr"),
            b=np.concatenate([self._linear_b, np.full(caps.shape[0], _CAP_SIZE), self._cone_b]),
            zeros=self._zeros,
            nonnegatives=len(self._linear_b) - self._zeros + caps.shape[0],
            scale=scale,
        )

    def multipliers(self, instance: Instance, z: Floats) -> Multipliers | None:
        """The problem's multipliers, from the z of x'Px/2 + q'x + z'(Ax - b). None if z is not finite."""
        if not np.isfinite(z).all():
            return None
        problem = self.problem
        zeros, nonnegatives, cones = np.split(
            z * instance.scale, np.cumsum([instance.zeros, instance.nonnegatives])
        )
        lengths = [b.count * layout.shape[0] for b, layout in zip(self.blocks, self.layouts, strict=True)]
        socs, *blocks, _ = np.split(cones, np.cumsum([3 * len(problem.radii), *lengths]))
        factors = map(self._factor, self.blocks, self.layouts, blocks)
        return Multipliers(
            equalities=-zeros[: len(problem.targets)],
            inequalities=nonnegatives[: len(problem.limits)],
            socs=-(socs[1::3] + 1j * socs[2::3]),
            factor=sp.hstack([Sparse((problem.pattern.order, 0), dtype=complex), *factors], "csr"),
        )

    def _factor(self, blocks: Blocks, layout: Sparse, z: Floats) -> Sparse:
        """Columns F with F F^H the sum of these cliques' multipliers, projected onto the PSD cone."""
        weights = (z.reshape(blocks.count, -1) @ layout).reshape(-1, blocks.size, blocks.size)
        values, vectors = np.linalg.eigh((weights.conj() + weights.swapaxes(1, 2)) / 2)
        factor = blocks.transforms().swapaxes(1, 2) @ (vectors * np.sqrt(np.maximum(values, 0))[:, None])
        columns = np.arange(blocks.vertices.size).reshape(blocks.count, 1, -1)
        row, column = np.broadcast_arrays(blocks.vertices[..., None], columns)
        shape = (self.problem.pattern.order, columns.size)
        return Sparse((factor.ravel(), (row.ravel(), column.ravel())), shape)
