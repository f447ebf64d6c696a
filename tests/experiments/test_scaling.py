import sys

import pytest

BENCHMARK = ("python", "-m", "experiments.benchmark_scaling")


@pytest.mark.skipif(sys.platform != "linux", reason="peak memory is read from /proc")
def test_the_benchmark_measures_every_stage_and_survives_cases_with_no_answer(project):
    without_costs = "case4gs"
    no_point = "case1197"  # its least generation exceeds its demand, which the relaxation does not show
    project.run(*BENCHMARK, "--cases", "case9")
    project.run(*BENCHMARK, "--cases", without_costs, no_point, "--update", "--ipopt-limit", "1")
    measured, bounded, failed = project.rows("results/benchmarks/scaling.csv")

    assert (measured["status"], measured["ipopt_status"]) == ("solved", "solved")
    assert float(measured["lower_bound"]) <= float(measured["cost"]) == pytest.approx(5296.69, abs=0.01)
    assert float(measured["ipopt_cost"]) == pytest.approx(5296.69, abs=0.01)
    assert "" not in measured.values()
    assert failed["status"].startswith("InputError")
    assert "InputError" in project.text("results/benchmarks/scaling.md")
    assert bounded["lower_bound"] != ""
    assert bounded["cost"] == bounded["ipopt_cost"] == bounded["relaxation_times_ipopt"] == ""
