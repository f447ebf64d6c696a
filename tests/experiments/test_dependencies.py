"""Each DVC stage lists what can change its output."""

import ast
import re
from pathlib import Path

import pytest
import yaml

ROOT = Path(__file__).parents[2]
STAGES = {
    f"{file}:{name}": stage.get("do", stage)
    for file in ("dvc.yaml", "experiments/dvc.yaml")
    for name, stage in yaml.safe_load((ROOT / file).read_text())["stages"].items()
}
CONFIGS = {"conf/config.yaml", "conf/case", "conf/method", "conf/solver", "conf/launcher"}


def needs(module):
    """The files of a module and of all that it imports from the project."""
    if module.split(".")[0] == "noa_opf":
        return {"src/noa_opf"} | (CONFIGS if module.startswith("noa_opf.cli") else set())
    stem = module.replace(".", "/")
    found = {name for name in (f"{stem}.py", f"{stem}/__init__.py") if (ROOT / name).exists()}
    for node in [node for name in found for node in ast.walk(ast.parse((ROOT / name).read_text()))]:
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            found = found.union(needs(prefix[:-1]), *(needs(prefix + alias.name) for alias in node.names))
    return found


@pytest.mark.parametrize("name", STAGES)
def test_a_stage_depends_on_all_that_it_runs(name):
    stage = STAGES[name]
    modules = re.findall(r"python -m ([\w.]+)", str(stage["cmd"]))
    needed = {"constraints.txt"}.union(*map(needs, modules))
    assert len(needed) > 1
    assert [path for path in needed if not any(map(Path(path).is_relative_to, stage["deps"]))] == []
    assert [path for path in stage["deps"] if "$" not in path and not (ROOT / path).exists()] == []
