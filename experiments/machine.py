"""What a benchmark ran on."""

import os
import platform
import re
from pathlib import Path


def machine() -> str:
    info = Path("/proc/cpuinfo")
    processor = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return f"{processor[1] if processor else platform.machine()}, {cores} cores"
