"""The power through closed switches, from Kirchhoff's laws."""

import numpy as np
from scipy.sparse.linalg import splu

from noa_opf.arrays import Complexes, Integers, incidence, scale_rows
from noa_opf.grid.columns import NO_IMPEDANCE
from noa_opf.grid.topology import components


def share_out(surplus: Complexes, ends: Integers, impedance: Complexes) -> Complexes:
    """What each switch sends from its first end, so that only the first bus of each group keeps a surplus.

    Around a loop it divides by impedance. Switches with none at all count as equal, tiny reactances.
    """
    count = len(surplus)
    first = np.unique(components(count, *ends.T), return_index=True)[1]
    others = np.setdiff1d(np.arange(count), first)
    leaves = incidence(ends[:, 0], ends[:, 1], count)[:, others]
    ease = 1 / np.where(abs(impedance) < NO_IMPEDANCE, 1j * NO_IMPEDANCE, impedance).conj()
    sends = scale_rows(ease, leaves)
    try:
        return sends @ splu((leaves.T @ sends).tocsc()).solve(surplus[others])
    except RuntimeError:  # the impedances around a loop cancel
        return np.full(len(ends), np.nan)
