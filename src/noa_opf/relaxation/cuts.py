"""Inequalities that every rank-one W meets but the relaxation need not. They are not in the paper."""

import numpy as np

from noa_opf.arrays import Floats, Mask, scale_rows
from noa_opf.grid.network import Branches
from noa_opf.relaxation.constraints import Rows, Variables, stack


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
    aligned = scale_rows(np.exp(-0.5j * (high + low)), x.w(k, m)).real
    cosine = np.cos((high - low) / 2)

    def cut_at(corner: Floats) -> Rows:
        # |V_k| |V_m| >= corner_m |V_k| + corner_k |V_m| - corner_k corner_m
        # |V| >= (W_kk + vmin vmax) / (vmin + vmax)
        on_k, on_m = corner[m] / (vmin[k] + vmax[k]), corner[k] / (vmin[m] + vmax[m])
        offset = on_k * vmin[k] * vmax[k] + on_m * vmin[m] * vmax[m] - corner[k] * corner[m]
        product = scale_rows(on_k, x.square(k)) + scale_rows(on_m, x.square(m))
        return Rows(scale_rows(cosine, product) - aligned, -cosine * offset)

    return stack(cut_at(vmax), cut_at(vmin))
