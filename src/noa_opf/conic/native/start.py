"""Starting points whose shape resembles the optimum's: W0 + J^-1, on the cliques.

W0 is a rank-one guess, or a subproblem's feasible point. J is large in the directions in which W must be
thin: across short ties, and under caps. From a multiple of the identity the solver needs twice the steps.
"""

from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from noa_opf.arrays import Complexes, Floats, Integers, Sparse
from noa_opf.conic.native.cliques import CliqueTree
from noa_opf.conic.native.compiling import kernel
from noa_opf.conic.native.standard_form import Translation
from noa_opf.conic.pattern import by_size
from noa_opf.conic.problem import Penalty


class Starts:
    """Hermitian matrices are held here as their complex entries at `tree.keys`."""

    def __init__(self, translation: Translation) -> None:
        self._translation = translation
        problem, tree = translation.problem, translation.tree
        self._rows, self._columns = np.divmod(tree.keys, tree.order)
        self._first = np.searchsorted(self._rows, np.arange(tree.order + 1))
        self._slots = tree.slots(self._rows, self._columns)

        ties, count = problem.ties, len(problem.ties.length)
        ends = np.tile(np.arange(count), 2), tree.rank[np.concatenate([ties.first, ties.second])]
        drops = Sparse((np.concatenate([np.ones(count), -ties.ratio]), ends), shape=(count, tree.order))
        self._laplacian = Sparse(drops.conj().T @ sp.diags_array(np.maximum(1 / ties.length, 1)) @ drops)
        self._stiffness = self._laplacian[self._rows, self._columns] + (self._rows == self._columns)

        lower, upper = problem.lower[translation.others], problem.upper[translation.others]
        with np.errstate(invalid="ignore"):
            middle = np.nan_to_num(lower / 2 + upper / 2, nan=0.0)
        self._others = np.clip(middle, np.minimum(upper - 1, -1), np.maximum(lower + 1, 1))

    def for_relaxation(self) -> Floats:
        v = self._smoothest_phases()
        matrix = v[self._rows] * v[self._columns].conj() + self._inverse(self._stiffness)
        return np.concatenate([self._to_x(matrix), self._others])

    def for_subproblem(self, penalty: Penalty) -> Floats:
        tree, embedding = self._translation.tree, self._translation.embedding
        traces = penalty.caps[:, : tree.order].sum(axis=1)
        thinness = self._from_x(((traces + 1) / penalty.limits) @ penalty.caps @ embedding)
        thinness[self._rows != self._columns] /= 2  # Tr(C W) counts these entries twice
        given = penalty.start @ embedding
        matrix = self._completed(self._from_x(given) + self._inverse(self._stiffness + thinness))
        return np.concatenate([self._to_x(matrix), (given[tree.width :] + self._others) / 2])

    def _smoothest_phases(self) -> Complexes:
        """Entries of modulus one that strain the ties least: all ones, unless a ratio shifts the phase."""
        v = np.ones(self._laplacian.shape[0], np.complex128)
        if self._laplacian.data.imag.any():
            solve = splu(sp.csc_array(self._laplacian + 1e-4 * sp.eye_array(len(v)))).solve
            for _ in range(4):
                v = np.exp(1j * np.angle(solve(v)))
        return v

    def _inverse(self, matrix: Complexes) -> Complexes:
        return _spread(
            self._first, self._columns, _eliminate(self._first, self._columns, matrix.astype(complex))
        )

    def _completed(self, matrix: Complexes) -> Complexes:
        """Fill in the entries that merged cliques add, so that the determinant is largest."""
        gains = np.zeros_like(matrix)
        for where, flipped in self._bags:
            block = np.where(flipped, matrix[where].conj(), matrix[where])
            gain = np.linalg.solve(block[:, 1:, 1:], block[:, 1:, :1])[:, :, 0].conj()
            noise = (block[:, 0, 0] - (gain * block[:, 1:, 0]).sum(axis=1)).real
            gains[where[:, 0, 1:]], gains[where[:, 0, 0]] = gain, abs(noise)
        return _spread(self._first, self._columns, gains)

    @cached_property
    def _bags(self) -> list[tuple[Integers, Integers]]:
        """For the pattern's own bags, by size: where their entries lie, and which lie below the diagonal."""
        tree: CliqueTree = self._translation.tree
        ranks = [
            tree.rank[members][:, :, None] for _, members in by_size(self._translation.problem.pattern.bags)
        ]
        return [(tree.key_index(p, p.swapaxes(1, 2)), p > p.swapaxes(1, 2)) for p in ranks]

    def _from_x(self, x: Floats) -> Complexes:
        real, imaginary, sign = self._slots
        return x[real] + 1j * sign * x[imaginary]

    def _to_x(self, matrix: Complexes) -> Floats:
        real, imaginary, _ = self._slots
        x = np.empty(self._translation.tree.width)
        x[imaginary], x[real] = matrix.imag, matrix.real
        return x


# A positive definite matrix is the covariance of v[p] = noise[p] + sum of gain[p, q] v[q] over q > p.
# Both kernels work on upper triangles in CSR form, with each noise's variance in its gains' diagonal.


@kernel
def _eliminate(first: Integers, columns: Integers, matrix: Complexes) -> Complexes:
    """Overwrite a matrix with the gains of its inverse."""
    for p in range(len(first) - 1):
        variance = 1 / matrix[first[p]].real
        for a in range(first[p] + 1, first[p + 1]):
            at = first[columns[a]]
            for b in range(a, first[p + 1]):
                while columns[at] < columns[b]:
                    at += 1
                matrix[at] -= matrix[a].conjugate() * matrix[b] * variance
            matrix[a] *= -variance
        matrix[first[p]] = variance
    return matrix


@kernel
def _spread(first: Integers, columns: Integers, gains: Complexes) -> Complexes:
    """The covariance that these gains produce, on their own pattern."""
    matrix = gains.copy()
    for p in range(len(first) - 2, -1, -1):
        for a in range(first[p] + 1, first[p + 1]):
            matrix[a] *= matrix[first[columns[a]]]
        for a in range(first[p] + 1, first[p + 1]):
            at = first[columns[a]]
            for b in range(a + 1, first[p + 1]):
                while columns[at] < columns[b]:
                    at += 1
                matrix[b] += gains[a] * matrix[at]
                matrix[a] += gains[b] * matrix[at].conjugate()
            matrix[first[p]] += (gains[a] * matrix[a].conjugate()).real
    return matrix
