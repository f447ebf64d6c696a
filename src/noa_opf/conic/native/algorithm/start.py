"""Starting points whose shape resembles the optimum's: W0 + J^-1, on the cliques.

W0 is a rank-one guess, or a subproblem's feasible point. J is large in the directions in which W must be
thin: across short ties, and under caps.
"""

from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from noa_opf.arrays import Complexes, Floats, Integers, Mask, Sparse
from noa_opf.conic.native.form.translation import Translation
from noa_opf.conic.pattern import by_size
from noa_opf.conic.problem import Penalty

# Factors on the ties' part of J. A guess needs room around it; a feasible point is best kept close.
# A start for the relaxation that is stiffer than the ties themselves takes more steps, and may stall.
_AROUND_GUESS = 0.1
_AROUND_FEASIBLE = 30.0


class Starts:
    """Makes the cold starting points of one problem and of its subproblems."""

    def __init__(self, translation: Translation) -> None:
        self._translation = translation
        problem, tree, triangle = translation.problem, translation.tree, translation.triangle
        ties, count = problem.ties, len(problem.ties.length)
        ends = np.tile(np.arange(count), 2), tree.rank[np.concatenate([ties.first, ties.second])]
        drops = Sparse((np.concatenate([np.ones(count), -ties.ratio]), ends), shape=(count, tree.order))
        self._laplacian = Sparse(drops.conj().T @ sp.diags_array(np.maximum(1 / ties.length, 1)) @ drops)
        self._stiffness = self._laplacian[triangle.rows, triangle.columns] + (
            triangle.rows == triangle.columns
        )

        lower, upper = problem.lower[translation.others], problem.upper[translation.others]
        with np.errstate(invalid="ignore"):
            middle = np.nan_to_num(lower / 2 + upper / 2, nan=0.0)
        # As far inside their bounds as the equalities may push them, but not lured away by a remote bound.
        room = abs(problem.targets).max(initial=1.0)
        self._others = np.clip(middle, np.minimum(upper, 0) - room, np.maximum(lower, 0) + room)

    def for_relaxation(self) -> Floats:
        triangle, v = self._translation.triangle, self._smoothest_phases()
        matrix = v[triangle.rows] * v[triangle.columns].conj() + self._inverse(
            _AROUND_GUESS * self._stiffness
        )
        return np.concatenate([triangle.to_point(matrix), self._others])

    def for_subproblem(self, penalty: Penalty) -> Floats:
        tree, triangle, embedding = (
            self._translation.tree,
            self._translation.triangle,
            self._translation.embedding,
        )
        traces = penalty.caps[:, : tree.order].sum(axis=1)  # so weighted, each cap has room for J^-1
        thinness = triangle.from_slope(((traces + 1) / penalty.limits) @ penalty.caps @ embedding)
        given = penalty.start @ embedding
        matrix = triangle.from_point(given) + self._inverse(_AROUND_FEASIBLE * self._stiffness + thinness)
        others = (given[tree.width :] + self._others) / 2
        return np.concatenate([triangle.to_point(self._completed(matrix)), others])

    def _smoothest_phases(self) -> Complexes:
        """Entries of modulus one that strain the ties least: all ones, unless a ratio shifts the phase."""
        v = np.ones(self._laplacian.shape[0], np.complex128)
        if self._laplacian.data.imag.any():
            solve = splu(sp.csc_array(self._laplacian + 1e-4 * sp.eye_array(len(v)))).solve
            for _ in range(4):  # inverse iteration
                v = np.exp(1j * np.angle(solve(v)))
        return v

    def _inverse(self, matrix: Complexes) -> Complexes:
        triangle = self._translation.triangle
        return triangle.covariance(triangle.gains_of_inverse(matrix))

    def _completed(self, matrix: Complexes) -> Complexes:
        """Fill in the entries that merged cliques add, so that the determinant is largest."""
        gains = np.zeros_like(matrix)
        for where, flipped in self._bags:
            block = np.where(flipped, matrix[where].conj(), matrix[where])
            gain = np.linalg.solve(block[:, 1:, 1:], block[:, 1:, :1])[:, :, 0].conj()
            noise = (block[:, 0, 0] - (gain * block[:, 1:, 0]).sum(axis=1)).real
            gains[where[:, 0, 1:]], gains[where[:, 0, 0]] = gain, abs(noise)
        return self._translation.triangle.covariance(gains)

    @cached_property
    def _bags(self) -> list[tuple[Integers, Mask]]:
        """For the pattern's own bags, by size: where their entries lie, and which lie below the diagonal."""
        tree, bags = self._translation.tree, self._translation.problem.pattern.bags
        ranks = [tree.rank[members][:, :, None] for _, members in by_size(bags)]
        return [(tree.key_index(p, p.swapaxes(1, 2)), p > p.swapaxes(1, 2)) for p in ranks]
