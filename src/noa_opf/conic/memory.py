"""How much memory a run will need, judged from the cliques alone."""

import numpy as np

from noa_opf import timing
from noa_opf.conic.pattern import Pattern

_PER_BUS = 18_000  # bytes: the case, and Ipopt's polish
_LIBRARIES = 170e6  # bytes; like the factors below, fitted to the peaks of the Polish relaxations
_NATIVE_LIBRARIES = 200e6  # bytes: Python, NumPy, SciPy and Numba
_PER_UNKNOWN = 650  # bytes for each member of each front: indices, the scaling and the directions
_SQUARES = 2.5  # of the largest front, for the fronts that wait: about 1.5 on one thread, and 3 on several


def needed_bytes(pattern: Pattern, backend: str) -> int:
    """About the peak of a process that solves a problem on this pattern, and polishes its point."""
    return _solver_bytes(pattern, backend) + _PER_BUS * pattern.order


def _solver_bytes(pattern: Pattern, backend: str) -> int:
    if backend == "native":
        return _native_bytes(pattern)
    orders = np.array([len(clique) for clique in pattern.cliques], float)
    if backend == "scs":  # a few vectors and a sparse factor, in step with the blocks' entries
        return int(_LIBRARIES + 2000 * (orders**2).sum())
    # A general interior-point solver holds, and factors, a dense square over each real block's entries.
    return int(_LIBRARIES + 75 * ((orders * (2 * orders + 1)) ** 2).sum())


def _native_bytes(pattern: Pattern) -> int:
    with timing.paused():
        from noa_opf.conic.native.form.cliques import build_clique_tree  # it does not import Numba

    tree = build_clique_tree(pattern)
    sizes = tree.sizes.astype(float)
    fronts, passed_on = sizes * (sizes + 2), (sizes - tree.own) * (sizes - tree.own + 2)
    factor = (fronts**2 - passed_on**2).sum() / 2
    solver = 8 * (factor + _SQUARES * fronts.max() ** 2) + _PER_UNKNOWN * fronts.sum()
    return int(_NATIVE_LIBRARIES + solver)
