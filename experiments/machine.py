"""What a benchmark ran on."""

import platform
import re
from pathlib import Path

from noa_opf.resources import usable_cores


def machine() -> str:
    info = Path("/proc/cpuinfo")
    processor = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return f"{processor[1] if processor else platform.machine()}, {usable_cores()} cores"
