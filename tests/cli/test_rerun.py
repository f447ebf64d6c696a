"""`--rerun`, from a folder and from MLflow alone."""

import json
import shutil

import pytest
from commands import CASES, ROOT, UNTRACKED, result, rows, run, tracked_runs

QUIET = ("plots=false", "solver=native")
RULE = "def rule(iterate, start=1.0, names=()):\n    return start * 10**iterate.number\n"


def rerun(directory, *words):
    return run(directory, "--rerun", *words, UNTRACKED, "hydra.run.dir=again", *QUIET)


def history(folder):
    return [row | {"seconds": ""} for row in rows(folder / "history.csv")]


def test_a_run_a_secure_run_and_batches_rerun_from_mlflow_with_their_files_gone(tmp_path):
    (first := tmp_path / "first").mkdir()
    shutil.copy(CASES / "plain.m", first / "mine [1].m")
    (first / "day.csv").write_text("name,scale\nnight,0.8\nnoon,1\n")
    asked = [
        ("method=paper", "mu=3e3", "case.load_scale=0.9", "case.limits={a:{pg:{1:1},upper:90}}"),
        ("secure.outages=all", "secure.rating=1.5"),
        ("batch.loads=day.csv", "method=local"),
    ]
    for number, words in enumerate(asked):
        assert run(first, "mine [1].m", *words, *QUIET, f"hydra.run.dir={number}").code == 0
    histories = [history(first / str(number)) for number in range(len(asked))]
    for name in ("mine [1].m", "day.csv"):
        (first / name).unlink()
    for number, tracked in enumerate(tracked_runs(first)):
        shutil.rmtree(first / str(number))
        (empty := tmp_path / str(number)).mkdir()
        ending = rerun(empty, tracked.info.run_id, f"tracking.uri=sqlite:///{first}/mlflow.db")
        report = ending.out.partition("\nagainst ")[2].splitlines()[1:]
        assert ending.code == 0 and len(report) > 1 and all("the same" in line for line in report), ending
        assert history(empty / "again") == histories[number]
    assert "not found" in rerun(first, "0" * 32).err and "no " in rerun(tmp_path, "0" * 32).err
    assert not (tmp_path / "mlflow.db").exists()


def test_a_plugin_must_be_the_same_and_is_never_taken_from_the_folder(tmp_path):
    (tmp_path / "rules.py").write_text(RULE)
    plugin = "mu={_target_:rules.rule,start:1e4,names:['a b','null']}"
    run(
        tmp_path,
        "case5",
        "method=paper",
        plugin,
        "tracking.save_code=true",
        UNTRACKED,
        *QUIET,
        "hydra.run.dir=a",
    )
    assert (tmp_path / "a/plugin_code/rules.py").read_text() == RULE
    assert rerun(tmp_path, "a").code == 0 and history(tmp_path / "again") == history(tmp_path / "a")
    assert result(tmp_path / "again")["plugins"] == result(tmp_path / "a")["plugins"]
    (tmp_path / "rules.py").write_text(RULE.replace("10", "20"))
    assert (refused := rerun(tmp_path, "a")).code == 2 and "--force" in refused.err
    forced = rerun(tmp_path, "a", "--force", "mu.start=1e3").out
    assert "OTHER SOURCE" in forced and "at SDP 1" in forced
    (tmp_path / "rules.py").unlink()
    assert "cannot be loaded" in rerun(tmp_path, "a", "--force").err
    assert rerun(tmp_path, "a", "mu=auto").code == 0

    summary = result(tmp_path / "a")
    summary["plugins"]["mu"] |= {"name": "os.mkdir", "parameters": {"path": "made"}}
    (tmp_path / "a/result.json").write_text(json.dumps(summary))
    assert "not your own code" in rerun(tmp_path, "a").err and not (tmp_path / "made").exists()


STORED = [
    *ROOT.glob("tests/reports/format_*/**/result.json"),
    *ROOT.glob("tests/batches/format_1/batch.json"),
]


@pytest.mark.parametrize(
    "path", sorted(STORED), ids=lambda path: str(path.parent.relative_to(ROOT / "tests"))
)
def test_what_earlier_releases_stored_reruns_or_says_what_it_lacks(tmp_path, path):
    ending = rerun(tmp_path, str(path))
    if ending.code == 2:
        assert "lacks" in ending.err or "cannot be loaded" in ending.err
    else:
        assert "the same data" in ending.out or not (path.parent / "case.npz").exists()
        assert "\nstatus       was" not in ending.out


def test_a_runs_folder_given_as_a_case_says_how_to_rerun_it(tmp_path):
    folder = shutil.copytree(ROOT / "tests/reports/format_1_whole", tmp_path / "old")
    for given in ("old", "old/result.json"):
        ending = run(tmp_path, given, UNTRACKED)
        assert ending.code == 2 and f"--rerun {folder.name}" in ending.err
