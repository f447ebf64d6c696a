import noa_opf


def test_the_profile_times_each_part_once_on_the_relaxation_that_a_run_solves(project):
    project.run("python", "-m", "experiments.benchmark_profile", "--cases", "case30")
    [row] = project.rows("results/benchmarks/profile.csv")
    [relaxation] = noa_opf.solve(noa_opf.load_case(row.pop("case")), method="relaxation").history
    assert int(row.pop("steps")) == relaxation.solver_steps
    assert all(0 < float(share) < 1 for share in row.values())
    report = project.text("results/benchmarks/profile.md")
    assert f"| Substitutions | {float(row['substitutions']):.0%} |" in report
