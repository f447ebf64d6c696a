"""Sums over a sparse matrix's stored entries, with other values in their place.

SciPy would build a matrix for each transpose and each abs(), which costs more than a small one's sums.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from noa_opf.arrays import Complexes, Floats, Integers, Sparse


def entry_rows(matrix: Sparse) -> Integers:
    """The row of each stored entry."""
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))


def row_sums(matrix: Sparse, values: Floats) -> Floats:
    return np.bincount(entry_rows(matrix), values, matrix.shape[0]).astype(float, copy=False)


def column_sums(matrix: Sparse, values: NDArray[Any]) -> Floats:
    return np.bincount(matrix.indices, values, matrix.shape[1]).astype(float, copy=False)


def weighted_entries(weights: Complexes, matrix: Sparse) -> Complexes:
    """The terms of weights @ matrix: each entry times its row's weight."""
    return np.repeat(weights, np.diff(matrix.indptr)) * matrix.data


def unit_scales(rows: Sparse) -> Floats:
    """The factors that give each row a norm of one."""
    norms = np.sqrt(row_sums(rows, rows.data**2))
    return 1 / np.where(norms > 0, norms, 1.0)
