import sys

import pytest


@pytest.mark.skipif(sys.platform != "linux", reason="peak memory is read from /proc")
def test_the_benchmark_measures_every_stage_and_survives_a_case_that_fails(project):
    without_costs = "case4gs"
    project.run("python", "-m", "experiments.benchmark_scaling", "--cases", "case9")
    project.run("python", "-m", "experiments.benchmark_scaling", "--cases", without_costs, "--update")
    measured, failed = project.rows("results/benchmarks/scaling.csv")

    assert (measured["status"], measured["ipopt_status"]) == ("solved", "solved")
    assert float(measured["lower_bound"]) <= float(measured["cost"]) == pytest.approx(5296.69, abs=0.01)
    assert float(measured["ipopt_cost"]) == pytest.approx(5296.69, abs=0.01)
    assert "" not in measured.values()
    assert failed["status"].startswith("InputError")
    assert "InputError" in project.text("results/benchmarks/scaling.md")


@pytest.mark.skipif(sys.platform != "linux", reason="peak memory is read from /proc")
def test_a_case_with_no_point_keeps_its_bound_and_gets_no_ratio(project):
    no_point = "case1197"  # its least generation exceeds its demand, which the relaxation does not show
    project.run("python", "-m", "experiments.benchmark_scaling", "--cases", no_point, "--ipopt-limit", "1")
    [row] = project.rows("results/benchmarks/scaling.csv")

    assert row["lower_bound"] != ""
    assert row.get("cost", "") == row["ipopt_cost"] == row["relaxation_times_ipopt"] == ""
