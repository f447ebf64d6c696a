"""Killed sweeps, killed workers, pre-emption and full disks, with the real launchers."""

import os
import re
import resource
import signal

import psutil
import pytest
from commands import (
    ENDLESS,
    SLOW,
    UNTRACKED,
    ending_of,
    has_ended,
    result,
    rows,
    run,
    started,
    wait_for,
    wait_for_iterations,
)

JOBLIB = ("launcher=joblib", "hydra.launcher.n_jobs=2", "hydra.sweep.dir=sweep", UNTRACKED)


def process_of(folder):
    """The one that the folder's lock names."""
    return psutil.Process(int(re.match(r"process (\d+)", (folder / ".lock.owner").read_text())[1]))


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


@pytest.mark.parametrize(
    ("arguments", "room", "shown"),
    [
        ((*SLOW, "max_iterations=8"), 30_000, "its files could not be written"),  # the checkpoint
        (("case=case9",), 15_000, "5,296.69"),  # a figure
    ],
)
def test_with_no_room_a_run_shows_what_it_has_and_resumes(tmp_path, arguments, room, shown):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))

    arguments = (*arguments, UNTRACKED, "hydra.run.dir=run")
    with started(
        tmp_path, *arguments, preexec_fn=limit, env=os.environ | {"PYTHONDONTWRITEBYTECODE": "1"}
    ) as process:
        ending = ending_of(process)
    assert ending.code == 1 and shown in ending.out and "Traceback" not in ending.err
    assert f"cannot write to {tmp_path / 'run'}" in ending.err and "add resume=true" in ending.err
    resumed = run(tmp_path, *arguments, "resume=true")
    assert resumed.code == 0 and "resuming from the checkpoint" in resumed.out
