"""Killed sweeps, killed workers, pre-emption and full disks, with the real launchers."""

import os
import signal

import joblib
import psutil
import pytest
from commands import (
    ENDLESS,
    SLOW,
    UNTRACKED,
    ending_of,
    has_ended,
    process_of,
    result,
    rows,
    run,
    started,
    wait_for,
    wait_for_iterations,
)
from omegaconf import OmegaConf
from processes import file_limit

from noa_opf.cli.sweep import launcher_setup

JOBLIB = ("launcher=joblib", "hydra.launcher.n_jobs=2", "hydra.sweep.dir=sweep", UNTRACKED)


def test_workers_end_with_a_killed_sweep_which_then_resumes(tmp_path):
    with started(tmp_path, *ENDLESS, *JOBLIB, "hydra.launcher.n_jobs=3", "eps_tol=1e-5,1e-6") as process:
        wait_for_iterations(tmp_path / "sweep/0")
        wait_for_iterations(tmp_path / "sweep/1")
        second = run(tmp_path, "-m", *ENDLESS, "hydra.sweep.dir=sweep")
        assert second.code == 2 and f"process {process.pid} on" in second.err
        descendants = psutil.Process(process.pid).children(recursive=True)
        process.kill()
        wait_for(lambda: all(map(has_ended, descendants)))
    before = rows(tmp_path / "sweep/1/history.csv")
    again = ("-m", *SLOW, f"max_iterations={len(before) + 1}", "eps_tol=1e-5,1e-6", "resume=true")
    assert run(tmp_path, *again, UNTRACKED, "hydra.sweep.dir=sweep").code == 0
    assert rows(tmp_path / "sweep/1/history.csv")[: len(before)] == before  # times and all


def test_a_killed_joblib_worker_leaves_a_table(tmp_path):
    with started(tmp_path, *ENDLESS, *JOBLIB, "eps_tol=-1,1e-5") as process:
        wait_for_iterations(tmp_path / "sweep/1")
        process_of(tmp_path / "sweep/1").kill()
        ending = ending_of(process)
    assert ending.code == 1 and "Traceback" not in ending.err and "add resume=true" in ending.out
    assert [row["status"] for row in rows(tmp_path / "sweep/sweep.csv")] == ["refused", "failed"]


def test_a_lost_submitit_job_is_a_failed_row_and_a_preempted_one_resumes(tmp_path):
    pytest.importorskip("submitit")
    lost, preempted = tmp_path / "sweep/0", tmp_path / "sweep/1"
    sweep = ("launcher=submitit_local", "max_iterations=2000,50", "hydra.sweep.dir=sweep", UNTRACKED)
    with started(tmp_path, *SLOW, *sweep) as process:
        wait_for_iterations(preempted)
        before, first = rows(preempted / "history.csv"), process_of(preempted)
        first.send_signal(signal.SIGUSR2)
        wait_for_iterations(lost, 1)
        process_of(lost).kill()
        ending = ending_of(process)
    table = rows(tmp_path / "sweep/sweep.csv")
    assert (ending.code, ending.err) == (1, "")
    assert [row["status"] for row in table] == ["failed", "solved"] and "lost" in table[0]["reason"]
    assert any("resuming from" in log.read_text() for log in tmp_path.glob("sweep/.submitit/*/*.out"))
    assert rows(preempted / "history.csv")[: len(before)] == before  # times and all: not solved again
    assert result(preempted)["iterations"] == 50


def test_a_submitit_job_outlives_slurms_sigterm_and_is_requeued(tmp_path):
    pytest.importorskip("submitit")
    folder = tmp_path / "sweep/0"

    def send_to_job(number):
        """As SLURM does: to every process."""
        job = process_of(folder)
        for each in (*job.children(), job):
            each.send_signal(number)

    def goes_on():
        count = len(rows(folder / "history.csv"))
        wait_for(lambda: len(rows(folder / "history.csv")) > count + 5 or (folder / "result.json").exists())
        return not (folder / "result.json").exists()

    with started(
        tmp_path, *ENDLESS, "launcher=submitit_local", "hydra.sweep.dir=sweep", UNTRACKED
    ) as process:
        wait_for_iterations(folder)
        before, first = rows(folder / "history.csv"), process_of(folder)
        for number in (signal.SIGCONT, signal.SIGTERM):
            send_to_job(number)
        assert goes_on()
        send_to_job(signal.SIGUSR2)
        wait_for(lambda: any("resuming from" in log.read_text() for log in tmp_path.rglob("*_log.out")))
        assert goes_on() and process_of(folder).pid != first.pid
        process.terminate()  # the sweep's own process still stops its jobs
        assert ending_of(process).code == 143
    assert "stopped" in result(folder)["reason"]
    assert rows(folder / "history.csv")[: len(before)] == before


def test_joblib_starts_a_worker_for_each_usable_core(monkeypatch):
    monkeypatch.setattr(os, "environ", {})
    monkeypatch.setattr(launcher_setup, "usable_cores", lambda: 1)
    monkeypatch.setattr(joblib.parallel, "BACKENDS", dict(joblib.parallel.BACKENDS))
    with launcher_setup.prepared(OmegaConf.create({"_target_": "plugin.JoblibLauncher"})):
        assert joblib.effective_n_jobs(-1) == 1


@pytest.mark.parametrize(
    ("arguments", "room", "shown"),
    [
        ((*SLOW, "max_iterations=8"), 30_000, "its files could not be written"),  # the checkpoint
        (("case=case9",), 15_000, "5,296.69"),  # a figure
    ],
)
def test_with_no_room_a_run_shows_what_it_has_and_resumes(tmp_path, arguments, room, shown):
    arguments = (*arguments, UNTRACKED, "hydra.run.dir=run")
    with started(tmp_path, *arguments, before=file_limit(room)) as process:
        ending = ending_of(process)
    assert ending.code == 1 and shown in ending.out and "Traceback" not in ending.err
    assert f"cannot write to {tmp_path / 'run'}" in ending.err and "add resume=true" in ending.err
    resumed = run(tmp_path, *arguments, "resume=true")
    assert resumed.code == 0 and "resuming from the checkpoint" in resumed.out
