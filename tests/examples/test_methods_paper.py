"""docs/methods-paper.md, as typed."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from commands import ROOT, UNTRACKED, client, run, tracked_runs

from noa_opf.cli.main import main

MANUAL = (ROOT / "docs/methods-paper.md").read_text()


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", MANUAL, re.DOTALL)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(copy := shutil.copytree(ROOT / "examples/plugins", tmp_path / "mine"))
    return copy


def test_the_page_from_a_sweep_to_a_rerun(folder):
    sweep, compare, tune, rerun, cuts = (shlex.split(command)[1:] for command in blocks("sh"))
    quick = ("solver=native", "plots=false")
    assert run(folder, *sweep, *quick).code == 0
    assert main(compare) == 0 and (folder / "report/profile_seconds.pdf").exists()
    names = {}
    for snippet in blocks("python"):
        exec(snippet, names)
    assert list(names["comparison"].table["solved"]) == [1, 1, 1]
    assert names["result"].noa_cost == pytest.approx(1.01 * 5296.69, rel=0.01)
    assert run(folder, *tune, *quick).code == 0
    assert json.loads((folder / "tuned/best.json").read_text())["settings"].keys() == {"method.eps"}
    assert re.search(r"history +the same", run(folder, *rerun, *quick, UNTRACKED).out)
    assert "method bound 74," in run(folder, *cuts, *quick, UNTRACKED).out

    runs, tags = tracked_runs(folder), client(folder).get_experiment_by_name("noa-opf").tags
    assert [one.data.tags["sweep"] for one in runs].count(runs[-1].data.tags["sweep"]) == 24
    view = json.loads(json.loads(tags[f"mlflow.sharedViewState.{runs[0].data.tags['sweep']}"])["state"])
    assert view["columnOrder"][1] == "metrics.`noa_feasible`"
    assert {"noa_feasible", "noa_seconds", "history/violation"} <= runs[0].data.metrics.keys()
    assert len(client(folder).list_artifacts(runs[2].info.run_id, "plugin_code")) == 1


@pytest.mark.pipeline
def test_the_pages_dvc_pipeline(folder):
    (folder / "dvc.yaml").write_text(*blocks("yaml"))
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    own = {"PATH": path, "DVC_NO_ANALYTICS": "1", "DVC_SITE_CACHE_DIR": str(folder.parent / "site")}
    command = "dvc init --no-scm -q && dvc config core.check_update false && dvc repro"
    subprocess.run(command, shell=True, env=os.environ | own, check=True, capture_output=True)
    assert "my_method.ReactivePrice" in (folder / "paper/report/quality.csv").read_text()
