"""How much memory the solver will take, from the pattern alone. Does not import Numba."""

from noa_opf.conic.native.cliques import build_clique_tree
from noa_opf.conic.pattern import Pattern


def estimate_bytes(pattern: Pattern) -> int:
    """About the peak of a process that solves a problem on this pattern."""
    tree = build_clique_tree(pattern)
    sizes = tree.sizes.astype(float)
    fronts, passed_on = sizes * (sizes + 2), (sizes - tree.own) * (sizes - tree.own + 2)
    factor = (fronts**2 - passed_on**2).sum() / 2
    return int(250e6 + 8 * (factor + 1.5 * fronts.max() ** 2) + 1000 * fronts.sum())
