import subprocess
import sys
from pathlib import Path

import pytest

from experiments.local_solvers.comparison import write_comparison
from experiments.records import read_rows


def row(case, buses, ipopt_status, ipopt_seconds):
    native = {"native_status": "solved", "native_seconds": 0.5, "native_megabytes": 1.0, "native_cost": 7.0}
    ipopt = {"ipopt_status": ipopt_status, "ipopt_seconds": ipopt_seconds, "ipopt_megabytes": 1.0}
    return {"case": case, "buses": buses, **native, **ipopt, "ipopt_cost": 7.0}


@pytest.mark.pipeline
def test_a_resumed_benchmark_measures_only_the_missing_cases(tmp_path):
    write_comparison([row("case14", 14, "solved", 123.0)], tmp_path)
    arguments = "--cases", "case9", "case14", "--resume", "--output", tmp_path
    command = [sys.executable, "-m", "experiments.benchmark_local_solvers", *arguments]
    subprocess.run(command, cwd=Path(__file__).parents[2], check=True, capture_output=True)
    measured, kept = read_rows(tmp_path / "local_solvers.csv")
    assert (measured["native_status"], measured["ipopt_status"]) == ("solved", "solved")
    assert [measured["native_cost"], measured["ipopt_cost"]] == pytest.approx([5296.69] * 2, abs=0.01)
    assert kept["ipopt_seconds"] == 123


def test_a_stopped_ipopt_makes_the_mean_a_lower_bound_and_a_failed_one_is_left_out(tmp_path):
    rows = [row("a", 1000, "solved", 2.0), row("b", 2000, "time_limit", 8.0), row("c", 3000, "failed", 99.0)]
    write_comparison(rows, tmp_path)
    assert (
        "| 1,000 to 30,000 | 2 of 3 | 1 | at least 8.0 | 4.0 |" in (tmp_path / "local_solvers.md").read_text()
    )
