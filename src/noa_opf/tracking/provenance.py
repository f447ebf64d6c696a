"""Which code made a run."""

import json
import platform
import subprocess
from collections.abc import Mapping
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path

from noa_opf.version import package_version

PACKAGES = (
    "noa-opf",
    "numpy",
    "scipy",
    "numba",
    "clarabel",
    "scs",
    "cvxpy",
    "casadi",
    "hydra-core",
    "mlflow",
)
CHECKOUT = Path(__file__).parents[3]


@cache
def provenance() -> Mapping[str, str]:
    """The versions and the commit, as tags. They are looked up once: the code in memory does not change."""
    versions = {f"version.{name}": package_version(name) for name in PACKAGES}
    return {"version.python": platform.python_version(), **versions, **_commit()}


def _commit() -> dict[str, str]:
    """Git's tags, for the checkout that this code runs from or the URL that pip installed it from."""
    with suppress(OSError, subprocess.SubprocessError):
        if (CHECKOUT / ".git").exists():
            changes = _git("status", "--porcelain", "--untracked-files=no")
            return {"mlflow.source.git.commit": _git("rev-parse", "HEAD"), "git.dirty": str(bool(changes))}
    with suppress(metadata.PackageNotFoundError, KeyError):
        origin = json.loads(metadata.distribution("noa-opf").read_text("direct_url.json") or "{}")
        return {"mlflow.source.git.commit": origin["vcs_info"]["commit_id"]}
    return {}


def _git(*arguments: str) -> str:
    command = ["git", "--no-optional-locks", "-C", str(CHECKOUT), *arguments]
    return subprocess.run(command, capture_output=True, text=True, check=True, timeout=10).stdout.strip()
