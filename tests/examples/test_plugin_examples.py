"""docs/plugins.md, as typed."""

import re
import shlex
import shutil

import pytest
from commands import ROOT, rows, run

import noa_opf

EXAMPLES, MANUAL = ROOT / "examples" / "plugins", (ROOT / "docs" / "plugins.md").read_text()


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", MANUAL, re.DOTALL)


def test_the_manual_quotes_the_files():
    files = "".join(path.read_text() for path in EXAMPLES.rglob("*.*") if path.suffix in (".py", ".yaml"))
    assert all(block in files for block in [*blocks("python")[:3], *blocks("yaml")])


@pytest.mark.parametrize(("command", "jobs"), list(zip(blocks("sh"), (1, 4, 4, 2), strict=True)))
def test_each_command_reaches_rank_one(tmp_path, command, jobs):
    folder = shutil.copytree(EXAMPLES, tmp_path / "mine")
    ending = run(folder, *shlex.split(command)[1:], "solver=native", "tracking.enabled=false", "plots=false")
    assert ending.code == 0, ending.err
    results = [noa_opf.load_result(path) for path in folder.rglob("result.json")]
    assert [(result.rank_one, result.optimal) for result in results] == [(True, True)] * jobs
    assert len({tuple(row.cost for row in result.history) for result in results}) >= min(jobs, 3)
    assert all(len(rows(table)) == jobs for table in folder.rglob("sweep.csv"))


def test_the_snippets_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    *_, expressions, from_python = blocks("python")
    names = {"noa_opf": noa_opf, "case": noa_opf.load_case("case30")}
    noa_opf.solve(
        names["case"], method=lambda problem: exec(expressions, names.update(problem=problem) or names)
    )
    assert names["iterate"].value(names["problem"].flow[3].real) == pytest.approx(0.2)
    exec(from_python, names)
    assert names["result"].rank_one and (tmp_path / "mlflow.db").exists()
