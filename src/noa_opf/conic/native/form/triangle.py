"""Sparse Hermitian matrices on the clique tree's pattern, where elimination causes no fill."""

from bisect import bisect_left
from functools import cache

import numpy as np

from noa_opf.arrays import Complexes, Floats, Integers, Sparse
from noa_opf.conic.native.form.cliques import CliqueTree
from noa_opf.conic.native.kernels.compiling import kernel
from noa_opf.conic.native.ragged import offsets

_ROUNDING = 1e-15  # of a diagonal entry
_SHARES = (2.0 ** np.arange(-20, 22, 0.25)).tolist()


class Triangle:
    """The layout of a sparse Hermitian matrix: its upper triangle's entries at `tree.keys`, row by row.

    A positive definite matrix is the covariance of v[p] = noise[p] + the sum over q > p of gain[p, q] v[q].
    Its *gains* are stored in the same way, with each noise's variance on the diagonal.
    """

    def __init__(self, tree: CliqueTree) -> None:
        self.rows, self.columns = np.divmod(tree.keys, tree.order)
        self._first = np.searchsorted(self.rows, np.arange(tree.order + 1))
        self.diagonal = self._first[:-1]
        self._real, self._imaginary, self._sign = tree.slots(self.rows, self.columns)
        self._width = tree.width
        vertices = np.argsort(tree.rank)[self.columns]
        self._by_vertex = np.argsort(vertices, kind="stable")
        self._vertex_first = offsets(np.bincount(vertices, minlength=tree.order))

    def from_point(self, x: Floats) -> Complexes:
        """The matrix W of the solver's x."""
        return x[self._real] + 1j * self._sign * x[self._imaginary]

    def from_slope(self, row: Floats) -> Complexes:
        """The C with Tr(C W) == row @ x."""
        return self.from_point(row) / (1 + self._sign)

    def to_point(self, matrix: Complexes) -> Floats:
        x = np.empty(self._width)
        x[self._imaginary], x[self._real] = matrix.imag, matrix.real
        return x

    def transposed(self, matrix: Complexes) -> Sparse:
        """The upper triangle's transpose, with its rows in the pattern's own numbering of the vertices."""
        entries = matrix[self._by_vertex], self.rows[self._by_vertex], self._vertex_first.copy()
        return Sparse(entries, shape=(len(self.diagonal),) * 2)

    def gains_of_inverse(self, matrix: Complexes) -> Complexes:
        """The gains of a matrix's inverse. Its variances are all positive only if it is positive definite."""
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


def slope_factor(triangle: Triangle, slope: Floats, residual: Floats) -> Sparse:
    """The PSD multiplier of a dual point, as the factor F from which the tightest bound follows.

    F F^H = S + D, for the Lagrangian's slope S in W and a small diagonal D.
    S is the sum of the cliques' multipliers and the dual residual. A bound from those multipliers would pay
    for the whole residual, as D = its absolute row sums does. But S is far from singular in most directions,
    so a small share of that D usually makes it positive definite.
    """
    matrix, error = triangle.from_slope(slope), abs(triangle.from_slope(residual))
    order = len(triangle.diagonal)
    charge = np.bincount(triangle.rows, error) + np.bincount(triangle.columns, error)
    diagonal = matrix[triangle.diagonal].real

    @cache
    def gains_with(share: float) -> Complexes | None:
        matrix[triangle.diagonal] = diagonal + share * (charge + _ROUNDING * abs(diagonal))
        gains = triangle.gains_of_inverse(matrix)
        return gains if (gains[triangle.diagonal].real > 0).all() and np.isfinite(gains).all() else None

    least = bisect_left(_SHARES, True, key=lambda share: gains_with(share) is not None)
    if least == len(_SHARES) or (gains := gains_with(_SHARES[least])) is None:
        return Sparse((order, 0), dtype=np.complex128)  # weak, but as valid as any
    deviations = np.sqrt(gains[triangle.diagonal].real)
    gains[triangle.diagonal] = -1
    return triangle.transposed(-gains.conj() / deviations[triangle.rows])
