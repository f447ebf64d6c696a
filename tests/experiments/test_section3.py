import json
import re
from types import SimpleNamespace

import numpy as np
import pytest

from experiments.section3.readme import trends
from experiments.section3.variations import HandPicked

PARAMS = """
solver: clarabel
tracking: false
mu: 1.0e+6
cases:
  case5: {{ eps_tol: 1.0e-5, max_iterations: {max_iterations} }}
  case14: {{ eps_tol: 1.0e-5, max_iterations: 50 }}
by_hand: [case5]
orders:
  case5: [{{ rule: min_degree, seed: 1 }}]
sweep:
  max_iterations: 2
  cases:
    case5: {{ mu: [1.0], eps_tol: [1.0] }}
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
    project.append("experiments/reference/polish_factors.csv", "case5,1,1,1,4")
    reporting = {"tables", "figures", "report"}
    keys = ("reached_rank_one", "no_more_iterations", "no_higher_cost", "paper_cost_impossible")

    iterating = {f"{stage}@case5" for stage in ("printed", "by_hand", "orders", "solve", "tighten")}
    stages = ("printed", "solve", "tighten", "prove", "rivals", "ratings")
    runs = {f"{stage}@{case}" for stage in stages for case in ("case5", "case14")}
    assert repro(project, max_iterations=0) == runs | iterating | {"sweep@case5"} | reporting
    assert verdicts(project, *keys) == [("False", "False", "False", "True"), ("True", "", "", "")]
    report = project.text("results/README.md")
    assert re.search(r"2\. \*\*Partly reproduced:\*\* rank one.* on 1 of 2\.", report)
    assert "They are exactly the paper's on 0 of 1. case5 takes over 0, against 30." in report
    assert "| As printed, **short of rank one** | 1 |" in report
    assert "The cost of case5 is below the lower bound" in report
    assert "3 bad and 1 good ones make 4, of 5 bags" in report
    assert "1 of 2, 2 of 3" in report and "no order that we tried is as quick" in report
    [readings] = project.rows("results/section3/ratings/case5.csv")
    assert float(readings["unrated"]) < 16000 < float(readings["current"]) and "no reading" not in report

    assert repro(project, max_iterations=50) == iterating | reporting
    assert verdicts(project, *keys) == [("True", "True", "False", "True"), ("True", "", "", "")]
    opening = project.text("results/README.md").split("\n\n")[1].splitlines()
    assert len(opening) == 10 and re.match(r"2\. \*\*Reproduced:\*\* rank one.* on 2 of 2\.", opening[1])

    [proof], [case5, _] = (
        project.rows(f"results/section3/{name}.csv") for name in ("proofs/case5", "summary")
    )
    assert float(proof["plain_gap"]) == pytest.approx(1 - 16635.78 / 17551.89, abs=1e-5)
    assert case5["proven_gap"] == proof["gap"] and float(proof["gap"]) <= 1e-4 < float(case5["gap"])
    assert float(case5["paper_cost_over_optimum"]) == pytest.approx(16000 / 17551.89 - 1, abs=1e-5)
    assert case5["tightened_rank_one"] == "True" and int(case5["tightened_cut_rounds"]) > 0
    assert "It proves 2 of the 2 cases optimal" in project.text("results/README.md")

    # A method is given its own cost, and not that of the polish after it.
    methods = {row["method"]: row for row in project.rows("results/section3/comparison.csv")[:8]}
    printed = json.loads(project.text("results/section3/printed/case5/result.json"))
    assert printed["settings"]["mu"] == 1e6 and int(methods["printed"]["sdps"]) == printed["iterations"] + 1
    assert float(methods["printed"]["cost"]) == printed["noa_cost"] != printed["cost"]
    assert float(methods["printed"]["seconds"]) < printed["seconds"]["total"]
    assert float(methods["lines"]["violation"]) <= 1e-6 and float(methods["lines"]["over_optimum"]) < 1e-3
    assert float(methods["soc"]["gap"]) == pytest.approx(0.1455, abs=2e-4)  # PGLib's, for case5_pjm
    assert float(methods["local"]["cost"]) == pytest.approx(17551.89, abs=0.01)

    # A mu of 1 is too small to move W, and at an eps_tol of 1 the relaxation already has rank one.
    swept = {
        (float(row["mu"]), float(row["eps_tol"])): row for row in project.rows("results/section3/sweep.csv")
    }
    assert list(swept) == [(1, 1e-5), (1e6, 1), (1e6, 1e-5)]
    assert [(row["rank_one"], row["iterations"]) for row in swept.values()][:2] == [
        ("False", "2"),
        ("True", "0"),
    ]

    project.append("src/noa_opf/tracking/tracker.py", "# This cannot change a result.")
    assert repro(project, max_iterations=50) == set()

    committed = [project.root / "dvc.lock", *(project.root / "results").rglob("*.*")]
    assert [path for path in committed if bytes(project.root) in path.read_bytes()] == []
    assert {path.suffix for path in committed} == {".lock", ".json", ".csv", ".png", ".md"}


def test_a_run_that_the_verifier_rejects_leaves_no_row(project):
    hopeless = ("case=case9", "case.load_scale=9", "method=local", "tracking.enabled=false")
    printed = project.run("python", "-m", "experiments.verified_run", "results/row.csv", *hopeless, code=1)
    assert "rejected" in printed and not (project.root / "results/row.csv").exists()


def test_the_factors_go_to_the_worst_bad_bags_from_the_papers_iterations_on():
    picks = [{"first_iteration": 2, "bags": 1, "factor": 4}, {"first_iteration": 3, "bags": 5, "factor": 2}]
    rule, second = HandPicked(10.0, picks), np.array([0.1, 0.0, 0.3, 0.2])
    iterates = [
        SimpleNamespace(number=n, second_eigenvalue=second, bad=second > 0, sizes=[2] * 4) for n in range(3)
    ]
    assert [rule(iterate).tolist() for iterate in iterates] == [[10] * 4, [10, 10, 40, 10], [20, 10, 40, 20]]


def test_a_trend_is_claimed_only_if_every_run_shows_it():
    def found(*runs, failure=None):
        same = {"case": "any", "printed_eps_tol": True, "last_bad_bags": 0, "reaches_paper_cost": False}
        rows = [
            same
            | {"mu": mu, "printed_mu": mu == 1, "iterations": count, "noa_cost": cost, "failure": failure}
            for mu, (count, cost) in enumerate(runs, start=1)
        ]
        return trends(rows)["plateau_mu"], trends(rows)["cost_rises_with_mu"]

    assert found((7, 1.0), (10, 2.0), (10, 3.0)) == (2, True)
    assert found((10, 1.0), (7, 3.0), (10, 2.0)) == (3, False)
    assert not found((7, 1.0), (10, 2.0), failure="inaccurate")[1]
