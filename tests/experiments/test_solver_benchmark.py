import pytest


def test_both_ways_to_start_the_benchmark_fill_one_table(project):
    case9 = ("--cases", "case9", "--solvers")
    project.run("python", "experiments/benchmark_solvers.py", *case9, "clarabel")
    project.run("python", "-m", "experiments.benchmark_solvers", *case9, "ipopt", "--update")
    rows = project.rows("results/benchmarks/solvers.csv")
    assert [(row["solver"], row["status"]) for row in rows] == [("clarabel", "solved"), ("ipopt", "solved")]
    assert [float(row["value"]) for row in rows] == pytest.approx([5296.69] * 2, abs=0.01)
    assert "| Case | clarabel | ipopt |" in project.text("results/benchmarks/solvers.md")
