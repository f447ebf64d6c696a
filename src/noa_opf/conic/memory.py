"""How much memory a back end will need, judged from the cliques alone, and how much there is."""

from pathlib import Path

import numpy as np
import psutil

from noa_opf.conic.pattern import Pattern

_LIBRARIES = 170e6  # bytes; like the factors below, fitted to measured peaks on the Polish cases
_CONTAINER_LIMITS = (Path("/sys/fs/cgroup/memory.max"), Path("/sys/fs/cgroup/memory/memory.limit_in_bytes"))


def needed_bytes(pattern: Pattern, backend: str) -> int:
    if backend == "native":
        from noa_opf.conic.native.footprint import estimate_bytes

        return estimate_bytes(pattern)
    orders = np.array([len(clique) for clique in pattern.cliques], float)
    if backend == "scs":  # a few vectors and a sparse factor, in step with the blocks' entries
        return int(_LIBRARIES + 2000 * (orders**2).sum())
    # A general interior-point solver holds, and factors, a dense square over each real block's entries.
    return int(_LIBRARIES + 75 * ((orders * (2 * orders + 1)) ** 2).sum())


def available_bytes() -> int:
    texts = [path.read_text().strip() for path in _CONTAINER_LIMITS if path.exists()]
    return min([int(psutil.virtual_memory().available), *(int(text) for text in texts if text.isdigit())])
