"""How much memory a run will need, judged from the cliques alone."""

import numpy as np

from noa_opf.conic.pattern import Pattern

_PER_BUS = 18_000  # bytes: the case, and Ipopt's polish
_LIBRARIES = 170e6  # bytes; like the factors below, fitted to the peaks of the Polish relaxations


def needed_bytes(pattern: Pattern, backend: str) -> int:
    """About the peak of a process that solves a problem on this pattern, and polishes its point."""
    return _solver_bytes(pattern, backend) + _PER_BUS * pattern.order


def _solver_bytes(pattern: Pattern, backend: str) -> int:
    if backend == "native":
        from noa_opf.conic.native.footprint import estimate_bytes

        return estimate_bytes(pattern)
    orders = np.array([len(clique) for clique in pattern.cliques], float)
    if backend == "scs":  # a few vectors and a sparse factor, in step with the blocks' entries
        return int(_LIBRARIES + 2000 * (orders**2).sum())
    # A general interior-point solver holds, and factors, a dense square over each real block's entries.
    return int(_LIBRARIES + 75 * ((orders * (2 * orders + 1)) ** 2).sum())
