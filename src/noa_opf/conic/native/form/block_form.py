"""A ConicProblem in the solver's own terms."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from noa_opf.arrays import Complexes, Floats, Integers, Sparse, scale_rows, selection
from noa_opf.conic.native.form.cliques import CliqueTree


@dataclass(frozen=True, eq=False)
class BlockForm:
    """Minimise curvature @ x**2 / 2 + linear @ x + constant, with equalities @ x == targets and PSD blocks.

    The blocks are W on each clique, then [[1, d], [conj d, 1]] for each d in socs @ x, then the scalars
    limits - inequalities @ x. Bounds are among the inequalities.
    """

    tree: CliqueTree
    curvature: Floats
    linear: Floats
    constant: float
    equalities: Sparse
    targets: Floats
    socs: Sparse
    matrix_blocks: Sparse  # see the function of that name
    inequalities: Sparse
    limits: Floats

    @property
    def width(self) -> int:
        return len(self.linear)

    @property
    def orders(self) -> Integers:
        return np.concatenate(
            [self.tree.sizes[:-1], np.repeat([2, 1], [self.socs.shape[0], len(self.limits)])]
        )

    def objective(self, x: Floats) -> float:
        return float(((self.curvature * x / 2 + self.linear) * x).sum() + self.constant)

    def blocks(self) -> tuple[Sparse, Floats]:
        """(G, h), such that h + G x holds the blocks in the plain layout of `Cones`."""
        matrix = Sparse(sp.vstack([self.matrix_blocks, -self.inequalities], format="csr"))
        identities = np.tile([1, 0, 0, 1], self.socs.shape[0])
        return matrix, np.concatenate([np.zeros(self._ends[0]), identities, self.limits])

    def split(self, plain: Floats) -> tuple[Floats, Floats, Floats]:
        """Blocks in the plain layout as: the cliques' entries, four per second-order cone, the scalars."""
        cliques, socs = self._ends
        return plain[:cliques], plain[cliques:socs].reshape(-1, 4), plain[socs:]

    @cached_property
    def _ends(self) -> tuple[int, int]:
        return int(self.tree.sizes @ self.tree.sizes), self.matrix_blocks.shape[0]


def matrix_blocks(tree: CliqueTree, socs: Sparse) -> Sparse:
    """The rows of G for the cliques and the second-order cones, which similar problems share."""
    width = socs.shape[1]
    real, imaginary, sign = tree.slots(*tree.block_entries[1:])
    cliques = selection(real, width) + scale_rows(1.0 * sign, selection(imaginary, width))
    pairs = Sparse(sp.kron(socs, np.array([[0], [1 - 1j], [1 + 1j], [0]]))).real
    matrix = Sparse(sp.vstack([cliques, pairs], format="csr"))
    matrix.eliminate_zeros()
    return matrix


@dataclass(frozen=True, eq=False)
class Point:
    """x, the equalities' multipliers y, and the blocks' multipliers z in the plain layout."""

    x: Floats
    y: Floats
    z: Floats
    dual_residual: Floats  # the Lagrangian's gradient in x


def upper_entries(socs: Floats) -> Complexes:
    """The entry [0, 1] of Hermitian 2 x 2 blocks, each stored as a row of four."""
    return (0.5 + 0.5j) * socs[:, 1] + (0.5 - 0.5j) * socs[:, 2]
