"""The PSD multiplier of a dual point, as the factor from which the tightest bound follows."""

from bisect import bisect_left

import numpy as np

from noa_opf.arrays import Floats, Sparse
from noa_opf.conic.native.triangle import Triangle

_ROUNDING = 1e-15  # of a diagonal entry
_SHARES = (2.0 ** np.arange(-20, 22, 0.25)).tolist()


def slope_factor(triangle: Triangle, slope: Floats, residual: Floats) -> Sparse:
    """F with F F^H = S + D, for the Lagrangian's slope S in W and a small diagonal D.

    S is the sum of the cliques' multipliers and the dual residual. A bound from those multipliers would pay
    for the whole residual, as D = its absolute row sums does. But S is far from singular in most directions,
    so a small share of that D usually makes it positive definite.
    """
    matrix, error = triangle.from_slope(slope), abs(triangle.from_slope(residual))
    order = len(triangle.diagonal)
    charge = np.bincount(triangle.rows, error) + np.bincount(triangle.columns, error)
    diagonal = matrix[triangle.diagonal].real

    def factor_with(share: float) -> Sparse | None:
        matrix[triangle.diagonal] = diagonal + share * (charge + _ROUNDING * abs(diagonal))
        gains = triangle.gains_of_inverse(matrix)
        variances = gains[triangle.diagonal].real
        if not ((variances > 0).all() and np.isfinite(gains).all()):
            return None
        gains[triangle.diagonal] = -1
        entries = -gains.conj() / np.sqrt(variances)[triangle.rows]
        return Sparse((entries, (triangle.columns, triangle.rows)), shape=(order, order))

    least = bisect_left(_SHARES, True, key=lambda share: factor_with(share) is not None)
    factor = factor_with(_SHARES[least]) if least < len(_SHARES) else None
    return Sparse((order, 0), dtype=np.complex128) if factor is None else factor  # weak, but as valid as any
