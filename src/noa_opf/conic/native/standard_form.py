"""A ConicProblem in the solver's own terms, and the way back."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from noa_opf.arrays import Complexes, Floats, Integers, Sparse, scale_rows, selection
from noa_opf.conic.native.cliques import CliqueTree
from noa_opf.conic.native.ragged import offsets, square_items
from noa_opf.conic.problem import ConicProblem, Multipliers, Penalty


@dataclass(frozen=True, eq=False)
class StandardForm:
    """Minimise curvature @ x**2 / 2 + linear @ x + constant, with equalities @ x == targets and PSD blocks.

    The blocks are W on each clique, then [[1, d], [conj d, 1]] for each d in discs @ x, then the scalars
    limits - inequalities @ x. Bounds are among the inequalities.
    """

    tree: CliqueTree
    curvature: Floats
    linear: Floats
    constant: float
    equalities: Sparse
    targets: Floats
    discs: Sparse
    inequalities: Sparse
    limits: Floats

    @property
    def width(self) -> int:
        return len(self.linear)

    @property
    def orders(self) -> Integers:
        return np.concatenate(
            [self.tree.sizes[:-1], np.repeat([2, 1], [self.discs.shape[0], len(self.limits)])]
        )

    def objective(self, x: Floats) -> float:
        return float((self.curvature * x / 2 + self.linear) @ x + self.constant)

    def blocks(self) -> tuple[Sparse, Floats]:
        """(G, h), such that h + G x holds the blocks in the plain layout of `Cones`."""
        real, imaginary, sign = self.tree.slots(*self.tree.block_entries[1:])
        cliques = selection(real, self.width) + scale_rows(1.0 * sign, selection(imaginary, self.width))
        count = self.discs.shape[0]
        discs = Sparse(sp.kron(self.discs, np.array([[0], [1 - 1j], [1 + 1j], [0]]))).real
        matrix = Sparse(sp.vstack([cliques, discs, -self.inequalities], format="csr"))
        matrix.eliminate_zeros()
        return matrix, np.concatenate([np.zeros(len(real)), np.tile([1, 0, 0, 1], count), self.limits])

    def split(self, plain: Floats) -> tuple[Floats, Floats, Floats]:
        """Blocks in the plain layout as: the cliques' entries, a row of four per disc, the scalars."""
        cliques, discs, scalars = np.split(
            plain, np.cumsum([self.tree.sizes @ self.tree.sizes, 4 * self.discs.shape[0]])
        )
        return cliques, discs.reshape(-1, 4), scalars


def upper_entries(discs: Floats) -> Complexes:
    """The entry [0, 1] of Hermitian 2 x 2 blocks, each stored as a row of four."""
    return (0.5 + 0.5j) * discs[:, 1] + (0.5 - 0.5j) * discs[:, 2]


class Translation:
    """The problem's x is fixed + embedding @ (the solver's x).

    The solver's x has W's entries in the tree's numbering, those that merged cliques add included, and then
    the other variables whose bounds differ. Its objective is in units of the problem's cost scale.
    """

    def __init__(self, problem: ConicProblem, tree: CliqueTree) -> None:
        self.problem, self.tree = problem, tree
        in_matrix = np.arange(problem.width) < problem.pattern.width
        pinned = problem.lower == problem.upper
        self.others = np.flatnonzero(~in_matrix & ~pinned)
        self.fixed = np.where(~in_matrix & pinned, problem.lower, 0.0)
        self.embedding = self._embed()
        self._finite_limits = np.flatnonzero(np.isfinite(problem.limits))
        self._finite_radii = np.flatnonzero(np.isfinite(problem.radii))

        held = np.flatnonzero(in_matrix & pinned)
        equalities = sp.vstack([problem.equalities, selection(held, problem.width)], format="csr")
        floors = np.flatnonzero(np.isfinite(problem.lower) & ~pinned)
        ceilings = np.flatnonzero(np.isfinite(problem.upper) & ~pinned)
        bounds = [-selection(floors, problem.width), selection(ceilings, problem.width)]
        general = problem.inequalities[self._finite_limits]
        self._row_scales = _unit_scales(self._rows(general))
        inequalities = sp.vstack([scale_rows(self._row_scales, general), *bounds], format="csr")
        limits = [
            self._row_scales * problem.limits[self._finite_limits],
            -problem.lower[floors],
            problem.upper[ceilings],
        ]
        self.relaxation = StandardForm(
            tree=tree,
            curvature=abs(self.embedding.T) @ (2 * problem.quadratic) / problem.cost_scale,
            linear=self.embedding.T @ problem.linear / problem.cost_scale,
            constant=problem.objective(self.fixed) / problem.cost_scale,
            equalities=self._rows(equalities),
            targets=np.concatenate([problem.targets, problem.lower[held]]) - equalities @ self.fixed,
            discs=self._rows(
                scale_rows(1 / problem.radii[self._finite_radii], problem.discs[self._finite_radii])
            ),
            inequalities=self._rows(inequalities),
            limits=np.concatenate(limits) - inequalities @ self.fixed,
        )

    def _embed(self) -> Sparse:
        pattern, tree = self.problem.pattern, self.tree
        k, m = np.divmod(pattern.pairs, pattern.order)
        real, imaginary, sign = tree.slots(tree.rank[k], tree.rank[m])
        diagonal = tree.slots(tree.rank, tree.rank)[0]
        rows = np.concatenate([np.arange(pattern.width), self.others])
        columns = np.concatenate([diagonal, real, imaginary, tree.width + np.arange(len(self.others))])
        values = np.concatenate([np.ones(len(diagonal) + len(real)), sign, np.ones(len(self.others))])
        return Sparse((values, (rows, columns)), shape=(self.problem.width, tree.width + len(self.others)))

    def _rows(self, rows: Sparse) -> Sparse:
        translated = Sparse(rows @ self.embedding)
        translated.eliminate_zeros()
        translated.sort_indices()
        return translated

    def subproblem(self, penalty: Penalty) -> StandardForm:
        """The relaxation with a penalty, and with caps scaled to a limit of one."""
        form = self.relaxation
        caps = self._rows(scale_rows(1 / penalty.limits, penalty.caps))
        return replace(
            form,
            linear=form.linear + self.embedding.T @ penalty.linear / self.problem.cost_scale,
            inequalities=Sparse(sp.vstack([form.inequalities, caps], format="csr")),
            limits=np.concatenate([form.limits, np.ones(len(penalty.limits))]),
        )

    def point(self, x: Floats) -> Floats:
        return self.fixed + self.embedding @ x

    def multipliers(self, y: Floats, z: Floats, clique_factors: Complexes) -> Multipliers:
        """From the relaxation's dual point, with z and its factors in the plain layout."""
        problem, tree, scale = self.problem, self.tree, self.problem.cost_scale
        _, disc_blocks, scalars = self.relaxation.split(z)
        inequalities, discs = np.zeros(len(problem.limits)), np.zeros(len(problem.radii), np.complex128)
        inequalities[self._finite_limits] = scale * self._row_scales * scalars[: len(self._finite_limits)]
        discs[self._finite_radii] = (
            -2 * scale * upper_entries(disc_blocks) / problem.radii[self._finite_radii]
        )
        clique, _, column = square_items(tree.sizes)
        where = np.argsort(tree.rank)[tree.block_entries[1]], offsets(tree.sizes)[clique] + column
        factor = Sparse((np.sqrt(scale) * clique_factors, where), shape=(tree.order, len(tree.vertices)))
        return Multipliers(scale * y[: len(problem.targets)], inequalities, discs, factor)


def _unit_scales(rows: Sparse) -> Floats:
    """The factors that give each row a norm of one."""
    norms = np.sqrt(rows.power(2).sum(axis=1))
    return 1 / np.where(norms > 0, norms, 1.0)
