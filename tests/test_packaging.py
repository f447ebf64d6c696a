"""An editable install hides what a wheel would lack."""

import tomllib
from pkgutil import resolve_name

from commands import ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())


def test_every_package_is_shipped():
    found = {".".join(path.parent.relative_to(ROOT / "src").parts) for path in ROOT.glob("src/**/*.py")}
    assert set(PROJECT["tool"]["setuptools"]["packages"]) == found | {"noa_opf.conf"}


def test_both_commands_exist():
    scripts = PROJECT["project"]["scripts"]
    assert set(scripts) == {"noa-opf", "noa-opf-verify"}
    assert all(callable(resolve_name(target)) for target in scripts.values())
