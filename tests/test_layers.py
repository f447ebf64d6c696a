"""The direction of imports, as docs/architecture.md draws it."""

import ast
import subprocess
import sys
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import noa_opf

SOURCE = Path(noa_opf.__file__).parent
BELOW = {
    "grid": set(),
    "conic": set(),
    "ac_check": {"grid"},
    "formats": {"grid", "ac_check"},
    "relaxation": {"grid", "conic"},
    "record": {"grid", "conic", "relaxation"},
    "local": {"grid", "ac_check", "conic"},
    "methods": {"grid", "ac_check", "conic", "relaxation", "record", "local"},
    "reports": {"grid", "ac_check", "formats", "relaxation", "record", "methods"},
    "batches": {"grid", "formats", "record", "methods", "reports"},
    "tracking": {"grid", "record", "reports"},
    "cli": {"grid", "formats", "record", "methods", "reports", "batches", "tracking"},
}
ON_TOP = {"api", "result"}  # modules of the package itself, which no folder may import
SOLVERS_AND_TOOLS = ("casadi", "clarabel", "cvxpy", "hydra", "mlflow", "numba", "scs", "noa_opf.conic.native")


def modules_of(folder):
    paths = (path.relative_to(SOURCE.parent).with_suffix("") for path in (SOURCE / folder).rglob("*.py"))
    return [".".join(path.parts).removesuffix(".__init__") for path in paths]


def imports_in(path):
    """Those inside functions too, and those for the type checker alone."""
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def imports_of(folder):
    return [name for path in (SOURCE / folder).rglob("*.py") for name in imports_in(path)]


def test_every_folder_has_its_layer():
    assert {path.parent.name for path in SOURCE.glob("*/__init__.py")} == set(BELOW)


@pytest.mark.parametrize("folder", BELOW)
def test_a_folder_imports_only_those_below_it(folder):
    used = {name.split(".")[1] for name in imports_of(folder) if name.startswith("noa_opf.")}
    assert used & {*BELOW, *ON_TOP} <= BELOW[folder] | {folder}


def test_no_modules_import_each_other():
    paths = dict(zip(modules_of(""), SOURCE.rglob("*.py"), strict=True))
    graph = {
        module: {name if name in paths else name.rpartition(".")[0] for name in imports_in(path)}
        for module, path in paths.items()
    }
    assert "noa_opf.reports.tables" in graph["noa_opf.result"]  # within a method
    assert "noa_opf.methods.problem" in graph["noa_opf.methods.method"]  # for its type
    TopologicalSorter(graph).prepare()  # raises CycleError, which names the modules


def test_only_the_adapter_uses_hydras_private_modules():
    users = [path.name for path in SOURCE.rglob("*.py") if "hydra._" in path.read_text()]
    assert users == ["hydra_adapter.py"]


def test_the_check_shares_no_model_with_the_solvers():
    model = ("noa_opf.grid.network", "noa_opf.grid.per_unit", "noa_opf.grid.costs", "noa_opf.grid.units")
    assert not [name for name in imports_of("ac_check") if name.startswith(model)]


@pytest.mark.parametrize("folder", ["ac_check", "record", "reports"])
def test_checking_and_reporting_load_no_solver_hydra_or_mlflow(folder):
    assert not [name for name in imports_of(folder) if name.startswith(SOLVERS_AND_TOOLS)]
    script = f"import sys, {', '.join(modules_of(folder))}; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert not set(loaded.split()) & set(SOLVERS_AND_TOOLS)
