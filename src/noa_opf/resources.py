"""The cores and the memory that this process may really use.

Containers, SLURM and systemd limit its control group, or any group above it. Both versions of cgroups count.
"""

import math
import os
import platform
import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import psutil

# By controller, which version 2 leaves unnamed: the limit, the use, and two keys of memory.stat.
_MEMORY_FILES = {
    "": ("memory.max", "memory.current", "file", "shmem"),
    "memory": ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_cache", "total_shmem"),
}
_CPU_FILES = {"": ("cpu.max",), "cpu": ("cpu.cfs_quota_us", "cpu.cfs_period_us")}


def usable_cores(root: Path = Path("/")) -> int:
    """The number of cores in the affinity mask, or the CPU quota, rounded up, if that is less."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for controller, names in _CPU_FILES.items():
        for group in _control_groups(root, controller):
            match " ".join(_text(group / name) for name in names).split():
                case [quota, period] if quota.isdigit():  # no quota reads "max" or -1
                    cores = min(cores, math.ceil(int(quota) / int(period)))
    return cores


@cache
def machine() -> str:
    """The processor's model and the usable cores, for a reader of seconds."""
    model = re.search(r"model name\s*: (.*)", _text(Path("/proc/cpuinfo")))
    cores = usable_cores()
    return f"{model[1] if model else platform.machine()}, {cores} {'core' if cores == 1 else 'cores'}"


def available_bytes(root: Path = Path("/")) -> int:
    """The free memory. In a control group, what this process already holds counts as free to it."""
    available = int(psutil.virtual_memory().available)
    ours = psutil.Process().memory_info().rss
    for controller, (limit_file, use_file, cached, shared) in _MEMORY_FILES.items():
        for group in _control_groups(root, controller):
            if (limit := _text(group / limit_file)).isdigit():
                stat = dict(line.split() for line in _text(group / "memory.stat").splitlines())
                # The kernel books tmpfs and shared memory as cache, but cannot drop them.
                reclaimable = int(stat.get(cached, 0)) - int(stat.get(shared, 0))
                others = int(_text(group / use_file) or 0) - reclaimable - ours
                available = min(available, int(limit) - max(others, 0))
    return available


def _control_groups(root: Path, controller: str) -> Iterator[Path]:
    """The folders of this process's group and of those above it."""
    listed = (line.split(":", 2) for line in _text(root / "proc/self/cgroup").splitlines())
    groups = {name: group for _, names, group in listed for name in names.split(",")}
    group = Path(groups.get(controller, "").lstrip("/"))
    return (root / "sys/fs/cgroup" / controller / level for level in (group, *group.parents))


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="surrogateescape").strip()
    except OSError:
        return ""
