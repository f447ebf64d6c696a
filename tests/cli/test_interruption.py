import os
import signal

import psutil
import pytest
from commands import (
    ENDLESS,
    SLOW,
    UNTRACKED,
    client,
    create_store,
    ending_of,
    has_ended,
    result,
    rows,
    run,
    solver_of,
    started,
    tracked_runs,
    wait_for,
    wait_for_iterations,
)

from noa_opf.reports.verify import main as verify


@pytest.mark.parametrize(("number", "send"), [(signal.SIGINT, os.killpg), (signal.SIGTERM, os.kill)])
def test_a_signal_keeps_the_history_and_marks_the_run_killed(tmp_path, number, send):
    create_store(tmp_path)
    with started(tmp_path, *ENDLESS, "hydra.run.dir=run", fresh=number == signal.SIGINT) as process:
        wait_for_iterations(tmp_path / "run")
        send(process.pid, number)
        ending = ending_of(process)
    summary, history = result(tmp_path / "run"), rows(tmp_path / "run/history.csv")
    assert (ending.code, ending.err) == (128 + number, "")
    assert summary["status"] == "unsolved" and "stopped" in summary["reason"]
    assert len(history) == summary["iterations"] + 1 >= 2
    (tracked,) = tracked_runs(tmp_path)
    assert tracked.info.status == "KILLED"
    assert len(client(tmp_path).get_metric_history(tracked.info.run_id, "history/cost")) == len(history)


def test_a_run_resumes_after_sigkill_to_the_same_result(tmp_path):
    create_store(tmp_path)
    with started(tmp_path, *ENDLESS, "hydra.run.dir=cut") as process:
        wait_for(lambda: any("history/mu" in tracked.data.metrics for tracked in tracked_runs(tmp_path)))
        children = psutil.Process(process.pid).children()
        process.kill()
        process.join()
        wait_for(lambda: all(map(has_ended, children)))
    before = rows(tmp_path / "cut/history.csv")
    assert tracked_runs(tmp_path)[0].info.status == "RUNNING"

    arguments = (*SLOW, f"max_iterations={len(before) + 2}")
    run(tmp_path, *arguments, "tracking.experiment=whole", "hydra.run.dir=whole")
    assert tracked_runs(tmp_path)[0].info.status == "KILLED"

    assert run(tmp_path, *arguments, "hydra.run.dir=cut", "resume=true").code == 0
    assert rows(tmp_path / "cut/history.csv")[: len(before)] == before  # times and all: not solved again
    whole, resumed = result(tmp_path / "whole"), result(tmp_path / "cut")
    for key in ("iterations", "noa_cost", "cost", "lower_bound"):
        assert resumed[key] == pytest.approx(whole[key], rel=1e-9)
    assert [tracked.info.status for tracked in tracked_runs(tmp_path)] == ["KILLED", "FINISHED"]


def test_a_solver_that_dies_leaves_an_unsolved_run_with_its_history(tmp_path):
    with started(tmp_path, *ENDLESS, UNTRACKED, "hydra.run.dir=run") as process:
        wait_for_iterations(tmp_path / "run")
        solver_of(process).kill()
        ending = ending_of(process)
    summary = result(tmp_path / "run")
    assert (ending.code, summary["status"]) == (1, "unsolved")
    assert "the solver was killed" in summary["reason"] and summary["iterations"] >= 1


def test_ctrl_c_stops_a_parallel_sweep_in_good_order(tmp_path):
    # Three workers for two jobs: the idle one must survive the signal too.
    sweep = ("launcher=joblib", "hydra.launcher.n_jobs=3", "eps_tol=1e-5,1e-6", "hydra.sweep.dir=sweep")
    with started(tmp_path, *ENDLESS, UNTRACKED, *sweep) as process:
        wait_for_iterations(tmp_path / "sweep/0")
        wait_for_iterations(tmp_path / "sweep/1")
        os.killpg(process.pid, signal.SIGINT)
        ending = ending_of(process)
    assert (ending.code, ending.err) == (130, "")
    assert ["stopped" in row["reason"] for row in rows(tmp_path / "sweep/sweep.csv")] == [True, True]


def test_sigterm_to_a_sweep_stops_its_workers_and_starts_no_more_jobs(tmp_path):
    sweep = ("launcher=joblib", "hydra.launcher.n_jobs=2", "eps_tol=1e-5,1e-6,1e-7", "hydra.sweep.dir=sweep")
    with started(tmp_path, *ENDLESS, UNTRACKED, *sweep) as process:
        wait_for_iterations(tmp_path / "sweep/0")
        wait_for_iterations(tmp_path / "sweep/1")
        process.terminate()
        assert ending_of(process).code == 143
    statuses = [row["status"] for row in rows(tmp_path / "sweep/sweep.csv")]
    assert statuses == ["unsolved", "unsolved", "not started"]


@pytest.mark.parametrize("crash", [False, True])
def test_a_stopped_proof_keeps_its_point_and_bound_and_goes_on(tmp_path, crash):
    proof, folder = ("case39", "method=global", UNTRACKED, "hydra.run.dir=run"), tmp_path / "run"
    with started(tmp_path, *proof, "gap_tol=1e-14") as process:
        wait_for(lambda: any(row["phase"] == "branching" for row in rows(folder / "history.csv")))
        if crash:
            solver_of(process).kill()
        else:
            process.terminate()
        assert ending_of(process).code == (0 if crash else 143)
    summary, history = result(folder), rows(folder / "history.csv")
    assert (summary["status"], summary["optimal"]) == ("solved", False)
    assert ("killed" if crash else "stopped") in summary["reason"]
    assert float(history[0]["lower_bound"]) < summary["lower_bound"] <= summary["cost"]
    assert verify([str(folder)]) == 0

    assert run(tmp_path, *proof, "gap_tol=1e-4", "resume=true").code == 0
    resumed = result(folder)
    assert resumed["optimal"] and resumed["lower_bound"] >= summary["lower_bound"]
    assert resumed["seconds"]["relaxation"] is None  # not solved again


def test_a_finished_proof_goes_on_to_a_smaller_gap(tmp_path):
    proof = ("case5", "method=global", UNTRACKED, "plots=false", "hydra.run.dir=run", "resume=true")
    assert run(tmp_path, *proof, "gap_tol=1e-2").code == 0
    before = rows(tmp_path / "run/history.csv")
    assert run(tmp_path, *proof, "gap_tol=1e-5", "time_limit=300").code == 0
    assert rows(tmp_path / "run/history.csv")[: len(before)] == before
    assert result(tmp_path / "run")["gap"] <= 1e-5 < result(tmp_path / "run/previous")["gap"]
