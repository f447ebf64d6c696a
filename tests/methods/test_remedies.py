"""Cases that do not solve: a quick proof, the cause, and what would help."""

import json
from dataclasses import replace

import numpy as np
import pytest
from networks import HARD_CASES
from samples import edited, small

import noa_opf
from noa_opf import load_case, solve
from noa_opf.batches.solving import SampleSolver
from noa_opf.grid.change_tables import RandomChanges
from noa_opf.grid.loads import with_loads
from noa_opf.methods import candidates
from noa_opf.record.settings import Settings
from noa_opf.reports.storage.result_json import summarise
from noa_opf.reports.text.summary import summary_lines
from noa_opf.reports.verify import main as verify

# From an independent model, in which the amount is a variable that Ipopt minimises.
REFERENCE = {
    ("case30", 1.15): {"ratings": 0.12407, "load": 0.10072},
    ("case9", 0.05): {"voltages": 0.15042, "minimum_output": 0.39115},
    ("case14", 2.2): {"voltages": 0.19358, "reactive": 13.02994, "load": 0.11251},
}


@pytest.fixture(scope="module")
def results():
    return {
        name: solve(load_case(name, load_scale=scale), method="global", threads=1)
        for name, scale in REFERENCE
    }


def amounts(result):
    return dict(zip(result.remedies.kind, result.remedies.amount, strict=True))


def sample_43():
    """Its relaxation is feasible, and one round of cuts is not."""
    case = load_case("case30")
    return with_loads(case, RandomChanges(case, 100, (1, 1), 0.05, 0).loads(43))


@pytest.fixture
def without_ipopt(monkeypatch):
    opened = candidates.open_solver
    monkeypatch.setattr(
        candidates, "open_solver", lambda name, *rest: opened(name, *rest) if name == "native" else 1 / 0
    )


@pytest.mark.parametrize(("name", "scale"), REFERENCE)
def test_the_independent_models_remedies_are_found_stored_and_verified(results, name, scale, tmp_path):
    result = results[name]
    assert result.status == "infeasible" and amounts(result) == pytest.approx(
        REFERENCE[name, scale], rel=0.01
    )
    assert verify([str(result.save(tmp_path, plots=False))]) == 0
    loaded = noa_opf.load_result(tmp_path)
    assert loaded == result and loaded.remedies.equals(result.remedies)


def test_each_amount_as_it_is_shown_makes_the_case_solvable(results):
    ratings, load = amounts(results["case30"]).values()
    for edit in ({"rating_scale": 1 + ratings}, {"load_scale": 1 - load}):
        assert solve(load_case(results["case30"].case, **edit), method="local").status == "solved"
    assert results["case30"].remedies.limits[0].startswith("rating of branch 10 (6-8)")


def test_a_surplus_is_named_and_shedding_is_not_advised(results):
    lines = summary_lines(summarise(results["case9"]))
    assert "surplus of 14.25 MW" in lines["status"] and "PMIN" in lines["remedies"] and "hint" not in lines
    assert "shed_cost" in summary_lines(summarise(results["case30"]))["hint"]


def test_a_small_surplus_is_named_too():
    result = solve(edited("mpc.gen(:, PMIN) = 0.63 * mpc.gen(:, PMAX);"), method="local")
    assert "248.85 MW is above the demand of 232 MW" in result.reason and "minimum_output" in amounts(result)


def test_the_verifier_rejects_an_amount_that_its_point_does_not_back(results, tmp_path):
    result = results["case14"]
    halved = tuple(replace(one, amount=one.amount / 2) for one in result.easings)
    assert verify([str(replace(result, easings=halved).save(tmp_path / "a", plots=False))]) == 1
    table = result.save(tmp_path / "b", plots=False) / "remedies.csv"
    table.write_text(table.read_text().replace("reactive,13", "reactive,3"))
    assert verify([str(table.parent)]) == 1


def test_a_remedy_covers_the_outages_that_were_named(tmp_path):
    case, secure = load_case(HARD_CASES / "star.m"), {"outages": [1, 3], "redispatch": 0.02}
    result = solve(case, secure=secure, threads=1)
    assert result.status == "infeasible" and verify([str(result.save(tmp_path, plots=False))]) == 0
    for factor, status in ((1.0, "solved"), (0.9, "infeasible")):
        eased = load_case(case, rating_scale=1 + factor * amounts(result)["ratings"])
        assert solve(eased, secure=secure, threads=1).status == status


def test_no_easing_reaches_a_stranded_load():
    result = solve(load_case(small(), branch_out=[6, 7]))
    assert result.remedies.empty and list(result.remedies) == ["kind", "amount", "limits"]


def test_none_is_sought_for_a_feasible_case_in_a_batch_or_without_time(results):
    assert solve(small()).remedies is None
    stopped = solve(small(), method="relaxation", solver={"max_steps": 1})
    assert stopped.status == "unsolved" and stopped.remedies is None and "method=local" in stopped.notes[-1]
    case = results["case30"].case
    assert SampleSolver(case).solve(case, Settings()).easings is None
    assert solve(case, time_limit=1e-9).remedies is None


@pytest.mark.parametrize(
    "settings", [{}, {"method": "paper"}, {"method": "global"}, {"secure": {"outages": [2]}}], ids=json.dumps
)
def test_cuts_prove_infeasibility_before_ipopt_is_tried(settings, without_ipopt, tmp_path):
    result = solve(sample_43(), threads=1, max_iterations=5, **settings)
    assert result.status == "infeasible" and verify([str(result.save(tmp_path, plots=False))]) == 0


@pytest.mark.parametrize("solver", ["clarabel", "scs", "cvxpy"])
def test_a_solver_that_diverges_still_proves_infeasibility(solver):
    """Clarabel calls this one solved, at a cost of 4e30, and SCS ends with an x of NaN."""
    result = solve(load_case("case30", load_scale=1.045), solver=solver, method="relaxation")
    assert (result.status, result.lower_bound, result.relaxation_cost) == ("infeasible", None, None)
    assert np.isfinite(result.remedies.amount).all()
