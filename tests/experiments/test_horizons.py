def test_a_day_is_proved_and_benchmarked(project):
    project.run("python", "-m", "experiments.horizons.days", "case9:1")
    (day,) = project.rows("results/horizons/days.csv")
    assert day["optimal"] == "True" and "| case9 | 9 | 1 |" in project.text("results/horizons/README.md")
    words = ("--case", "case9", "--days", "2", "--batteries", "1", "--output", "out")
    project.run("python", "-m", "experiments.benchmark_horizon", *words)
    rows = project.rows("out/horizon.csv")
    assert [(row["periods"], row["status"]) for row in rows] == [("24", "solved"), ("48", "solved")]
    assert "| 48 | 15% | solved |" in project.text("out/horizon.md")
