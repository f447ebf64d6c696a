import shutil

import pytest
from commands import CASES, PLAIN, UNTRACKED, ending_of, result, rows, run, started, tracked_runs

GRID = ("case=case5,case9", "method=paper")


def answers(folder):
    return {(row["run"], row["status"]): float(row["cost"]) for row in rows(folder / "sweep.csv")}


@pytest.fixture(scope="module")
def serial(tmp_path_factory):
    directory = tmp_path_factory.mktemp("serial")
    assert run(directory, "-m", *GRID, UNTRACKED, "hydra.sweep.dir=sweep").code == 0
    return directory / "sweep"


@pytest.mark.parametrize("launcher", ["joblib", "submitit_local"])
def test_parallel_jobs_share_a_new_database_and_agree_with_serial_ones(serial, tmp_path, launcher):
    if launcher == "submitit_local":
        pytest.importorskip("submitit")
    with started(tmp_path, *GRID, f"launcher={launcher}", "hydra.sweep.dir=sweep") as process:
        assert ending_of(process).code == 0
    assert answers(tmp_path / "sweep") == pytest.approx(answers(serial), rel=1e-9)
    tracked = tracked_runs(tmp_path)
    assert [(job.info.status, job.data.params["threads"]) for job in tracked] == [("FINISHED", "1")] * 2
    assert len({job.info.run_name for job in tracked}) == 2


def test_a_resumed_sweep_runs_only_its_unfinished_jobs(serial, tmp_path):
    sweep = shutil.copytree(serial, tmp_path / "sweep")
    shutil.rmtree(sweep / "1")
    ending = run(tmp_path, "-m", *GRID, UNTRACKED, "hydra.sweep.dir=sweep", "resume=true")
    assert ending.code == 0 and "2 of 2 runs succeeded (1 had finished before)" in ending.out
    assert result(sweep / "0") == result(serial / "0")  # times and all
    assert answers(sweep) == answers(serial)


def test_failed_jobs_do_not_end_a_sweep_but_fail_it(tmp_path):
    shutil.copy(CASES / "plain.m", tmp_path / "=1+1.m")
    sources = f"case.source=missing.m,{CASES / 'too_much_load.m'},=1+1.m"
    ending = run(tmp_path, "-m", sources, UNTRACKED, "hydra.sweep.dir=sweep")
    table = rows(tmp_path / "sweep/sweep.csv")
    assert [row["status"] for row in table] == ["refused", "infeasible", "solved"]
    assert ending.code == 1 and "1 of 3 runs succeeded" in ending.out
    assert table[2]["run"].startswith("'=1+1")  # text to a spreadsheet, not a formula


def test_a_users_own_experiment_is_a_sweep_without_the_flag(tmp_path):
    (tmp_path / "mine/experiment").mkdir(parents=True)
    (tmp_path / "mine/experiment/two.yaml").write_text(
        "# @package _global_\nhydra: {mode: MULTIRUN, sweeper: {params: {method: 'local,relaxation'}}}"
    )
    assert run(tmp_path, "--config-dir=mine", "experiment=two", PLAIN, UNTRACKED).code == 0
    (table,) = tmp_path.glob("multirun/*/*/sweep.csv")
    assert [row["status"] for row in rows(table)] == ["solved", "bounded"]
    assert result(table.parent / "1")["status"] == "bounded"
