"""Inequalities that every rank-one W meets but the relaxation need not. They are not in the paper."""

import numpy as np

from noa_opf.arrays import Floats, Integers, Mask, Sparse
from noa_opf.grid.network import Branches
from noa_opf.relaxation.constraints import Rows, Variables


def weighted_sums(width: int, *terms: tuple[Floats, Integers]) -> Sparse:
    """The matrix M with M @ x == the sum of weights * x[columns], over terms (weights, columns).

    The terms' arrays broadcast together, and each of their entries gives a row.
    """
    arrays = np.broadcast_arrays(*(array for term in terms for array in term))
    weights, columns = (np.stack(arrays[part::2], axis=-1).ravel() for part in (0, 1))
    first = np.arange(0, len(weights) + 1, len(terms))
    return Sparse((weights, columns, first), shape=(len(first) - 1, width))


def with_lifted_cuts(branches: Branches, vmax: Floats) -> Mask:
    return branches.narrow & np.isfinite(vmax[branches.from_bus] + vmax[branches.to_bus])


def lifted_nonlinear_cuts(x: Variables, vmin: Floats, vmax: Floats) -> Rows:
    """Two cuts per branch whose angle limits span at most 180 degrees, the same as in PowerModels.jl.

    With the limits at middle +- half, Re(W_km exp(-j middle)) >= cos(half) |V_k| |V_m|. That product lies
    above McCormick's planes at two corners of the voltage box, and each |V| above its secant in W_kk.
    Together with (3e), (3h) and W >= 0, these imply the tightest bounds on Re W_km and Im W_km.
    """
    branches = x.network.branches
    limited = with_lifted_cuts(branches, vmax)
    k, m = branches.from_bus[limited], branches.to_bus[limited]
    low, high = branches.angle_min[limited], branches.angle_max[limited]
    turn, cosine = np.exp(-0.5j * (high + low)), np.cos((high - low) / 2)
    real, imaginary, sign = x.pattern.slots(k, m)

    # |V_k| |V_m| >= corner_m |V_k| + corner_k |V_m| - corner_k corner_m
    # |V| >= (W_kk + vmin vmax) / (vmin + vmax)
    corner_k, corner_m = np.array([vmax[k], vmin[k]]), np.array([vmax[m], vmin[m]])
    on_k, on_m = corner_m / (vmin[k] + vmax[k]), corner_k / (vmin[m] + vmax[m])
    offset = on_k * vmin[k] * vmax[k] + on_m * vmin[m] * vmax[m] - corner_k * corner_m
    matrix = weighted_sums(
        x.width, (cosine * on_k, k), (cosine * on_m, m), (-turn.real, real), (sign * turn.imag, imaginary)
    )
    matrix.sum_duplicates()  # a branch may join a bus to itself
    return Rows(matrix, (-cosine * offset).ravel())
