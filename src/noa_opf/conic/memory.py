"""How much memory a run will need, judged from the cliques alone, and how much there is."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import psutil

from noa_opf.conic.pattern import Pattern

_PER_BUS = 18_000  # bytes: the case, and Ipopt's polish
_LIBRARIES = 170e6  # bytes; like the factors below, fitted to the peaks of the Polish relaxations
# By controller in /proc/self/cgroup: the mount, the limit, the use, and the cache within that use.
_CGROUPS = {
    "": ("", "memory.max", "memory.current", "file"),
    "memory": ("memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_cache"),
}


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


def available_bytes(root: Path = Path("/")) -> int:
    return min([int(psutil.virtual_memory().available), *_left_in_cgroups(root)])


def _left_in_cgroups(root: Path) -> Iterator[int]:
    """Containers, SLURM and systemd limit this process's control group, or any above it."""
    listed = (line.split(":", 2) for line in _text(root / "proc/self/cgroup").splitlines())
    groups = {name: group for _, names, group in listed for name in names.split(",")}
    ours = psutil.Process().memory_info().rss  # part of every estimate
    for controller, (mount, limit_file, use_file, cache_key) in _CGROUPS.items():
        group = Path(groups.get(controller, "").lstrip("/"))
        for folder in (root / "sys/fs/cgroup" / mount / level for level in (group, *group.parents)):
            if (limit := _text(folder / limit_file)).isdigit():
                cache = re.search(rf"^{cache_key} (\d+)", _text(folder / "memory.stat"), re.MULTILINE)
                others = int(_text(folder / use_file) or 0) - int(cache[1] if cache else 0) - ours
                yield int(limit) - max(others, 0)


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="surrogateescape").strip()
    except OSError:
        return ""
