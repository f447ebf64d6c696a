"""The arithmetic on long vectors between the larger kernels, each in one pass and with no temporaries."""

import numpy as np
from numpy.typing import NDArray

from noa_opf.arrays import Floats, Integers
from noa_opf.conic.native.kernels.compiling import kernel
from noa_opf.conic.native.kernels.lanes import WIDTH, load, pointer, spread, total

Indices = NDArray[np.uint32]


class Entries:
    """A sparse matrix as a list of entries. Its rows are so short that a loop over each would stall."""

    def __init__(self, rows: Integers, columns: Integers, values: Floats) -> None:
        self._rows, self._columns, self._values = rows.astype(np.uint32), columns.astype(np.uint32), values

    def add_product(self, out: Floats, weight: float, v: Floats) -> Floats:
        """out += weight * M v."""
        _add_product(out, weight, self._rows, self._columns, self._values, v)
        return out

    def add_transposed_product(self, out: Floats, weight: float, v: Floats) -> Floats:
        _add_product(out, weight, self._columns, self._rows, self._values, v)
        return out


@kernel
def _add_product(
    out: Floats, weight: float, rows: Indices, columns: Indices, values: Floats, v: Floats
) -> None:
    for at in range(len(values)):
        out[rows[at]] += weight * values[at] * v[columns[at]]


@kernel
def combine(a: Floats, weight: float, b: Floats, out: Floats) -> None:
    """out = a + weight * b."""
    for at in range(len(out)):
        out[at] = a[at] + weight * b[at]


@kernel
def product_after(point: Floats, primal_step: float, ds: Floats, dual_step: float, dz: Floats) -> float:
    """(point + primal_step * ds) @ (point + dual_step * dz), for cone vectors."""
    result, start, primal, dual = spread(0.0), pointer(point, 0), pointer(ds, 0), pointer(dz, 0)
    for at in range(0, len(point), WIDTH):
        here = load(start, at)
        result += (here + primal_step * load(primal, at)) * (here + dual_step * load(dual, at))
    return float(total(result))


def plus(a: Floats, weight: float, b: Floats) -> Floats:
    out = np.empty(len(a))
    combine(a, weight, b, out)
    return out


def dot(a: Floats, b: Floats) -> float:
    """a @ b without BLAS, whose threads would spin against ours and make the sum depend on their number."""
    return np.einsum("i,i", a, b)  # a NumPy float: dividing by it never raises
