"""Sparse Hermitian matrices on the clique tree's pattern, where elimination causes no fill."""

import numpy as np

from noa_opf.arrays import Complexes, Floats, Integers
from noa_opf.conic.native.cliques import CliqueTree
from noa_opf.conic.native.compiling import kernel


class Triangle:
    """A matrix is held as its complex entries at `tree.keys`: the upper triangle, row by row.

    A positive definite matrix is the covariance of v[p] = noise[p] + the sum over q > p of gain[p, q] v[q].
    Its *gains* are stored in the same way, with each noise's variance on the diagonal.
    """

    def __init__(self, tree: CliqueTree) -> None:
        self.rows, self.columns = np.divmod(tree.keys, tree.order)
        self._first = np.searchsorted(self.rows, np.arange(tree.order + 1))
        self.diagonal = self._first[:-1]
        self._real, self._imaginary, self._sign = tree.slots(self.rows, self.columns)
        self._width = tree.width

    def from_point(self, x: Floats) -> Complexes:
        """W."""
        return x[self._real] + 1j * self._sign * x[self._imaginary]

    def from_slope(self, row: Floats) -> Complexes:
        """The C with Tr(C W) == row @ x."""
        return self.from_point(row) / (1 + self._sign)

    def to_point(self, matrix: Complexes) -> Floats:
        x = np.empty(self._width)
        x[self._imaginary], x[self._real] = matrix.imag, matrix.real
        return x

    def gains_of_inverse(self, matrix: Complexes) -> Complexes:
        """The variances are all positive only if the matrix is positive definite."""
        return _eliminate(self._first, self.columns, matrix.astype(np.complex128))

    def covariance(self, gains: Complexes) -> Complexes:
        return _spread(self._first, self.columns, gains)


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
