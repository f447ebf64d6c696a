"""How much memory the solver will take, from the pattern alone. Does not import Numba."""

from noa_opf.conic.native.cliques import build_clique_tree
from noa_opf.conic.pattern import Pattern

_LIBRARIES = 200e6  # bytes: Python, NumPy, SciPy and Numba
_PER_UNKNOWN = 650  # bytes for each member of each front: indices, the scaling and the directions
_SQUARES = 2.5  # of the largest front, for the fronts that wait: about 1.5 on one thread, and 3 on several


def estimate_bytes(pattern: Pattern) -> int:
    """About the peak of a process that solves a problem on this pattern."""
    tree = build_clique_tree(pattern)
    sizes = tree.sizes.astype(float)
    fronts, passed_on = sizes * (sizes + 2), (sizes - tree.own) * (sizes - tree.own + 2)
    factor = (fronts**2 - passed_on**2).sum() / 2
    solver = 8 * (factor + _SQUARES * fronts.max() ** 2) + _PER_UNKNOWN * fronts.sum()
    return int(_LIBRARIES + solver)
