import re

import pytest

PARAMS = """
solver: clarabel
tracking: false
cases:
  case5: {{ eps_tol: 1.0e-5, mu: auto, max_iterations: {max_iterations} }}
  case14: {{ eps_tol: 1.0e-5, mu: auto, max_iterations: 50 }}
"""


def repro(project, max_iterations):
    """The stages that ran."""
    (project.root / "params.yaml").write_text(PARAMS.format(max_iterations=max_iterations))
    return set(re.findall(r"Running stage '(.*)'", project.run("dvc", "repro")))


def verdicts(project, *keys):
    return [tuple(row[key] for key in keys) for row in project.rows("results/section3/summary.csv")]


def test_the_pipeline_reports_what_happened_and_reruns_only_what_changed(project):
    pytest.importorskip("dvc")
    # An imaginary paper, which leaves out case14 and claims a cost for case5 that no point has.
    project.append(
        "experiments/reference/polish.csv", "case5,5,5,6,3,12,3,1e-5,30,1.6000e4,16635.78,17551.89"
    )
    project.append("experiments/reference/polish_counts.csv", "case5,0,15,1")
    project.append("experiments/reference/polish_steps.csv", "case5,0,0,3,2,3,2 3 3", "case5,1,30,0,,,")
    reporting = {"tables", "figures", "report"}
    keys = ("reached_rank_one", "no_more_iterations", "no_higher_cost", "paper_cost_impossible")

    runs = {f"{stage}@{case}" for stage in ("solve", "tighten", "prove") for case in ("case5", "case14")}
    assert repro(project, max_iterations=0) == runs | reporting
    assert verdicts(project, *keys) == [("False", "False", "False", "True"), ("True", "", "", "")]
    report = project.text("results/README.md")
    assert "every bag to rank one | **partly** | 1 of 2 | case5 |" in report
    assert "The cost of case5 is below the lower bound" in report
    assert "3 bad and 1 good ones make 4, of 5 bags" in report
    assert "1 of 2, 2 of 3" in report

    assert repro(project, max_iterations=50) == {"solve@case5", "tighten@case5", *reporting}
    assert verdicts(project, *keys) == [("True", "True", "False", "True"), ("True", "", "", "")]
    assert "every bag to rank one | yes | 2 of 2 |" in project.text("results/README.md")

    [proof], [case5, _] = (
        project.rows(f"results/section3/{name}.csv") for name in ("proofs/case5", "summary")
    )
    assert float(proof["plain_gap"]) == pytest.approx(1 - 16635.78 / 17551.89, abs=1e-5)
    assert case5["proven_gap"] == proof["gap"] and float(proof["gap"]) <= 1e-4 < float(case5["gap"])
    assert float(case5["paper_cost_over_optimum"]) == pytest.approx(16000 / 17551.89 - 1, abs=1e-5)
    assert case5["tightened_rank_one"] == "True" and int(case5["tightened_cut_rounds"]) > 0
    assert "It proves 2 of the 2 cases optimal" in project.text("results/README.md")

    project.append("src/noa_opf/tracking/tracker.py", "# This cannot change a result.")
    assert repro(project, max_iterations=50) == set()

    committed = [project.root / "dvc.lock", *(project.root / "results").rglob("*.*")]
    assert [path for path in committed if bytes(project.root) in path.read_bytes()] == []
    assert {path.suffix for path in committed} == {".lock", ".json", ".csv", ".png", ".md"}


def test_a_run_that_the_verifier_rejects_leaves_no_row(project):
    hopeless = ("case=case9", "case.load_scale=9", "method=local", "tracking.enabled=false")
    printed = project.run("python", "-m", "experiments.verified_run", "results/row.csv", *hopeless, code=1)
    assert "rejected" in printed and not (project.root / "results/row.csv").exists()
