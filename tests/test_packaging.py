"""An editable install hides what a wheel would lack. `make test-wheel` installs one."""

import tomllib
from pkgutil import resolve_name

from commands import ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())


def test_every_folder_of_code_is_a_package_that_setup_py_finds():
    folders = {path.parent for path in ROOT.glob("src/**/*.py")}
    assert [folder for folder in folders if not (folder / "__init__.py").exists()] == []


def test_both_commands_exist():
    scripts = PROJECT["project"]["scripts"]
    assert set(scripts) == {"noa-opf", "noa-opf-verify"}
    assert all(callable(resolve_name(target)) for target in scripts.values())
