"""`launcher=slurm` with the real submitit, and stand-ins for SLURM's commands."""

import json
import os
import shlex
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from commands import (
    ENDLESS,
    UNTRACKED,
    ending_of,
    process_of,
    result,
    rows,
    started,
    wait_for,
    wait_for_iterations,
)

pytest.importorskip("submitit")

SLURM = ("launcher=slurm", "hydra.sweep.dir=sweep", UNTRACKED)


@pytest.fixture
def cluster(tmp_path, monkeypatch):
    """Sets the cluster up, and gives a function for its jobs' states."""
    (folder := tmp_path / "slurm").mkdir()
    script = shlex.join(
        [sys.executable, "-S", str(Path(__file__).with_name("slurm_commands.py")), str(folder)]
    )
    for name in ("sbatch", "srun", "sacct", "scancel", "scontrol"):
        (folder / name).write_text(f'#!/bin/sh\nexec {script} {name} "$@"\n')
        (folder / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{folder}{os.pathsep}{os.environ['PATH']}")

    def set_up(running, max_array=1001):
        (folder / "cluster.json").write_text(json.dumps({"running": running, "max_array": max_array}))
        return lambda: {path.stem: path.read_text() for path in folder.glob("*.state")}

    yield set_up
    for path in folder.glob("*.sh"):
        subprocess.run([*shlex.split(script), "scancel", path.stem], check=True)


def statuses(folder):
    return [row["status"] for row in rows(folder / "sweep/sweep.csv")]


def test_a_job_resumes_after_its_time_limit_and_a_stop_saves_it_and_cancels_the_queue(tmp_path, cluster):
    states, folder = cluster(running=1, max_array=2), tmp_path / "sweep/0"
    # With so short a limit, submitit takes any warning signal for the limit's, and none for a pre-emption.
    sweep = (*ENDLESS, *SLURM, "hydra.launcher.timeout_min=5", "eps_tol=1e-5,1e-6,1e-7")
    with started(tmp_path, *sweep) as process:
        wait_for_iterations(folder)
        before = rows(folder / "history.csv")
        process_of(folder).send_signal(signal.SIGUSR2)
        (log,) = tmp_path.glob("sweep/.submitit/*/*.out")
        wait_for(lambda: "resuming from" in log.read_text() or states()["100_0"] == "COMPLETED")
        assert "timed out" in log.read_text() and states() == {"100_0": "RUNNING", "100_1": "PENDING"}
        wait_for_iterations(folder, len(before) + 2)
        os.killpg(process.pid, signal.SIGINT)
        ending = ending_of(process)
    assert (ending.code, ending.err) == (130, "") and "cancel" in ending.out
    assert states()["100_1"] == "CANCELLED" and set(states()) == {"100_0", "100_1"}
    assert statuses(tmp_path) == ["unsolved", "not started", "not started"]
    assert "stopped" in result(folder)["reason"] and rows(folder / "history.csv")[: len(before)] == before


def test_a_sweep_larger_than_an_array_goes_out_in_several(tmp_path, cluster):
    states = cluster(running=2, max_array=2)
    # A job that is refused ends soonest, and its reason still tells which it was.
    with started(tmp_path, "case9", *SLURM, "plots=false", "mu=-1,-2,-3") as process:
        ending = ending_of(process)
    assert set(states()) == {"100_0", "100_1", "101"}, ending.err
    assert statuses(tmp_path) == ["refused"] * 3
    assert all(row["mu"] in row["reason"] for row in rows(tmp_path / "sweep/sweep.csv"))


def test_a_stopped_batch_names_the_jobs_that_it_cannot_cancel(tmp_path, cluster):
    states = cluster(running=0)
    (tmp_path / "slurm/scancel").write_text("#!/bin/sh\nexit 1\n")
    with started(tmp_path, "case9", *SLURM, "batch.samples=2", "batch.parts=2", "plots=false") as process:
        wait_for(states)
        process.terminate()
        ending = ending_of(process)
    assert ending.code == 143 and "scancel 100" in ending.err and "Traceback" not in ending.err
