import pytest


def test_the_benchmark_reports_the_ratio_of_what_it_timed(project):
    project.run("python", "-m", "experiments.benchmark_speed", "--only", "threads", "--cases", "case9")
    [row] = project.rows("results/benchmarks/speed.csv")
    assert float(row["ratio"]) == pytest.approx(float(row["seconds"]) / float(row["over_seconds"]))
    report = project.text("results/benchmarks/speed.md")
    assert f"| {float(row['ratio']):.2f} | 1 |" in report and "Clarabel" not in report
