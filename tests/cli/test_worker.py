"""The process that a sweep's jobs share."""

import os
import signal
import subprocess
import sys

import psutil
from commands import (
    PATIENCE,
    SLOW,
    UNTRACKED,
    ending_of,
    has_ended,
    result,
    rows,
    run,
    solver_of,
    started,
    wait_for,
    wait_for_iterations,
)

import noa_opf

SWEEP = ("-m", UNTRACKED, "hydra.sweep.dir=sweep")


def test_jobs_share_a_process_until_it_dies_and_get_the_results_of_single_solves(tmp_path):
    with started(tmp_path, *SWEEP, *SLOW, "max_iterations=2000,1,2,2001") as process:
        wait_for_iterations(tmp_path / "sweep/0")
        solver_of(process).kill()
        wait_for_iterations(tmp_path / "sweep/1", 1)
        second = solver_of(process)
        wait_for_iterations(tmp_path / "sweep/3")
        assert solver_of(process) == second
        process.terminate()
        assert ending_of(process).code == 143 and has_ended(second)
    assert "was killed" in result(tmp_path / "sweep/0")["reason"]
    alone = noa_opf.solve(
        noa_opf.load_case("case39"), method="paper", mu=1, max_iterations=2, solver="clarabel"
    )
    shared = result(tmp_path / "sweep/2")
    assert (shared["cost"], shared["noa_cost"]) == (alone.cost, alone.noa_cost)


def test_what_a_plugin_changes_in_its_process_reaches_no_other_job(tmp_path):
    (tmp_path / "meddling.py").write_text(
        "import numpy\n"
        "def rule(iterate):\n"
        "    numpy.calls = getattr(numpy, 'calls', 0) + 1\n"
        "    numpy.linalg.eigh = numpy.linalg.eigh if numpy.calls < 3 else None\n"
        "    return 1e3 * numpy.calls\n"
    )
    jobs = ("case5", "method=paper", "max_iterations=1,1,1", "mu=meddling.rule", "plots=false")
    assert run(tmp_path, *SWEEP, *jobs).code == 0
    assert [rows(tmp_path / f"sweep/{job}/history.csv")[1]["mu"] for job in "012"] == ["1000.0"] * 3


def test_a_solver_deep_in_compiled_code_ends_with_its_run(tmp_path):
    (tmp_path / "stuck.py").write_text("def method(problem): print('begun'); sum(range(10**15))")
    with started(tmp_path, "case5", "method=stuck.method", UNTRACKED) as process:
        wait_for(lambda: "begun" in "".join(log.read_text() for log in tmp_path.rglob("solver.log")))
        children = psutil.Process(process.pid).children(recursive=True)  # a plug-in runs in a grandchild
        process.kill()
        wait_for(lambda: all(map(has_ended, children)))


def test_a_stopped_sweep_begins_no_more_jobs(tmp_path):
    with started(tmp_path, *SWEEP, *SLOW, "max_iterations=range(2000,2500)") as process:
        wait_for_iterations(tmp_path / "sweep/0")
        os.killpg(process.pid, signal.SIGINT)
        assert ending_of(process).code == 130
    table = rows(tmp_path / "sweep/sweep.csv")
    assert [row["status"] for row in table] == ["unsolved", *["not started"] * 499]
    assert table[-1]["max_iterations"] == "2499"
    assert [path.name for path in (tmp_path / "sweep").glob("[!.]*/")] == ["0"]


def test_a_script_with_no_guard_runs_once_without_signal_masks_beside_a_file_named_like_a_library(tmp_path):
    (tmp_path / "pickle.py").write_text("raise SystemExit('shadowed')")
    (tmp_path / "scripts").mkdir()
    (tmp_path / "scripts/mine.py").write_text(
        "import signal\n"
        "from multiprocessing import resource_tracker\n"
        "resource_tracker._HAVE_SIGMASK = False\n"
        "del signal.pthread_sigmask\n"
        "from noa_opf.cli.main import main\n"
        "print('the script')\n"
        f"raise SystemExit(main(['case5', 'method=local', 'local_solver=ipopt', 'plots=false', *{SWEEP}]))"
    )
    done = subprocess.run(
        [sys.executable, "scripts/mine.py"], cwd=tmp_path, capture_output=True, text=True, timeout=PATIENCE
    )
    assert (done.returncode, done.stderr, done.stdout.count("the script")) == (0, "", 1)
    assert not list(tmp_path.rglob("*.png"))
