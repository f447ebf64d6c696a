"""Which code made a run: the packages, and the user's own repository."""

import json
import os
import platform
import subprocess
from collections.abc import Iterable, Mapping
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
CODE = (":/*.py", ":/*.ipynb")  # as git matches them, in the whole repository


def provenance(directory: Path, inputs: Iterable[str]) -> dict[str, str]:
    """The tags of a run that was started in that directory, and read those files."""
    return {**_versions(), **_git_tags("mlflow.source.git.commit", "git.dirty", directory, inputs)}


@cache
def _versions() -> Mapping[str, str]:
    """The packages' versions and noa-opf's commit, looked up once: the code in memory does not change."""
    tags = {"version.python": platform.python_version()}
    tags |= {f"version.{name}": package_version(name) for name in PACKAGES}
    if (CHECKOUT / ".git").exists():
        return tags | _git_tags("version.noa-opf.commit", "version.noa-opf.dirty", CHECKOUT)
    with suppress(metadata.PackageNotFoundError, KeyError):  # unless pip installed it from a git URL
        origin = json.loads(metadata.distribution("noa-opf").read_text("direct_url.json") or "{}")
        tags["version.noa-opf.commit"] = origin["vcs_info"]["commit_id"]
    return tags


def _git_tags(commit: str, dirty: str, directory: Path, inputs: Iterable[str] = ()) -> dict[str, str]:
    """The state of the directory's repository, if it has one, under those two names.

    Of the untracked files only code and inputs count, or the runs' own files would make it dirty.
    """

    def git(*arguments: str) -> str:
        command = ["git", "--no-optional-locks", "-C", str(directory), *arguments]
        output = subprocess.run(command, capture_output=True, check=True, timeout=10).stdout
        return os.fsdecode(output).removesuffix("\n")

    tags = {}
    with suppress(OSError, subprocess.SubprocessError):
        root = git("rev-parse", "--show-toplevel")
        paths = (Path(os.path.realpath(directory / os.path.expanduser(name))) for name in inputs)
        within = [f":(literal){path}" for path in paths if path.is_relative_to(root) and path.is_file()]
        changed = git("status", "--porcelain", "--untracked-files=no")
        tags[dirty] = str(bool(changed or git("ls-files", "--others", "--exclude-standard", *CODE, *within)))
        tags[commit] = git("rev-parse", "HEAD")  # last, as a new repository has none
    return tags
