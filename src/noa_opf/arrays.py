"""Array types, the sparse matrices that every layer builds on, and named arrays that share a file."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Complexes = NDArray[Any]  # NumPy's stubs lose track of complex arithmetic
Integers = NDArray[np.int64]
Mask = NDArray[np.bool_]
Sparse: TypeAlias = sp.csr_array


def selection(columns: Integers, width: int) -> Sparse:
    """The matrix M with M @ x == x[columns]."""
    count = len(columns)
    return Sparse((np.ones(count), columns, np.arange(count + 1)), shape=(count, width))


def incidence(first: Integers, second: Integers, width: int) -> Sparse:
    """The matrix M with M @ x == x[first] - x[second]."""
    return selection(first, width) - selection(second, width)


def scale_rows(factors: Floats | Complexes, rows: Sparse) -> Sparse:
    """Each row times its own factor."""
    values = np.repeat(factors, np.diff(rows.indptr)) * rows.data
    scaled = Sparse((values, rows.indices.copy(), rows.indptr.copy()), shape=rows.shape)
    scaled.eliminate_zeros()
    return scaled


def with_prefix(prefix: str, arrays: Mapping[str, Any]) -> dict[str, Any]:
    return {f"{prefix}.{name}": array for name, array in arrays.items() if array is not None}


def without_prefix(prefix: str, arrays: Mapping[str, Any]) -> dict[str, Any]:
    return {name.partition(".")[2]: arrays[name] for name in arrays if name.startswith(f"{prefix}.")}
