"""`launcher=ray` on a private cluster. It runs where the extra `ray` is installed."""

from importlib.util import find_spec

import psutil
import pytest
from commands import SLOW, UNTRACKED, ending_of, process_of, result, rows, started, wait_for_iterations

pytestmark = pytest.mark.skipif(not find_spec("ray"), reason="needs the extra `ray`")


def test_a_lost_worker_fails_only_its_own_job_and_no_dashboard_runs(tmp_path):
    ray = ("launcher=ray", "+hydra.launcher.ray.init.num_cpus=2", "hydra.sweep.dir=sweep", UNTRACKED)
    with started(tmp_path, *SLOW, *ray, "max_iterations=2000,100,2") as process:
        wait_for_iterations(tmp_path / "sweep/0")
        commands = [" ".join(child.cmdline()) for child in psutil.Process(process.pid).children()]
        process_of(tmp_path / "sweep/0").kill()
        ending = ending_of(process)
    table = rows(tmp_path / "sweep/sweep.csv")
    assert [row["status"] for row in table] == ["failed", "solved", "solved"] and "lost" in table[0]["reason"]
    assert result(tmp_path / "sweep/1")["iterations"] == 100
    assert ending.code == 1 and "Traceback" not in ending.err
    assert any("raylet" in line for line in commands) and not any("dashboard.py" in line for line in commands)
