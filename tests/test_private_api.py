"""A library's private names stay in one file, and its version is capped at a release that was tried."""

import re
import tomllib

import pytest
from commands import ROOT
from packaging.requirements import Requirement
from packaging.version import Version


@pytest.mark.parametrize(
    ("pattern", "file"),
    [
        # Numba's manual describes `cgutils` and `event`.
        (r"numba\.core(\.| import (?!(cgutils|event)\n))", "compiling.py"),
        (r"\bray\._|hydra_ray_launcher", "on_ray.py"),
        (r"(import|from) (submitit|hydra_plugins\.hydra_submitit)", "on_submitit.py"),
    ],
)
def test_one_file_uses_a_librarys_private_names(pattern, file):
    assert [path.name for path in ROOT.glob("src/**/*.py") if re.search(pattern, path.read_text())] == [file]


@pytest.mark.parametrize(
    "name", ["hydra-core", "hydra-submitit-launcher", "mlflow", "numba", "ray", "submitit"]
)
def test_the_cap_admits_the_pinned_release_and_not_the_next(name):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    groups = [project["dependencies"], *project["optional-dependencies"].values()]
    (allowed,) = (one.specifier for group in groups for one in map(Requirement, group) if one.name == name)
    pinned = Version(re.search(rf"^{name}==(\S+)", (ROOT / "constraints.txt").read_text(), re.MULTILINE)[1])
    assert pinned in allowed and f"{pinned.major}.{pinned.minor + 1}" not in allowed
