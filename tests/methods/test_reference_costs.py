"""Whole solves against MATPOWER's costs and the reference values of the relaxation."""

import pytest
from networks import CASES, REFERENCE, figures

from noa_opf import load_case, solve

SMALL_FILES = figures(CASES / "expected.csv", "opf_cost")
MATPOWER = figures(REFERENCE / "matpower.csv", "opf_cost")
RELAXED = figures(REFERENCE / "relaxation.csv", "relaxation_cost")
IEEE = ["case5", "case9", "case14", "case30", "case39", "case57", "case118", "case300"]


@pytest.mark.parametrize("solver", ["native", "clarabel"])
@pytest.mark.parametrize("name", SMALL_FILES)
def test_every_kind_of_data_gives_matpowers_cost(name, solver):
    result = solve(load_case(CASES / f"{name}.m"), solver=solver)
    assert result.status == "solved"
    assert result.cost == pytest.approx(SMALL_FILES[name], rel=1e-5)
    assert result.relaxation_cost * (1 - 1e-5) < result.lower_bound <= result.cost * (1 + 1e-9)
    assert {row.solver for row in result.history} == {solver}


@pytest.mark.parametrize(
    ("solver", "name"),
    [(solver, name) for solver in ("native", "clarabel") for name in IEEE]
    + [(solver, name) for solver in ("scs", "cvxpy") for name in IEEE[:4]],
)
def test_the_papers_method_reaches_rank_one(solver, name):
    result = solve(load_case(name), method="paper", solver=solver)
    assert (result.status, result.rank_one, result.restarted) == ("solved", True, False)
    assert result.relaxation_cost == pytest.approx(RELAXED[name], rel=1e-5)
    assert result.cost == pytest.approx(MATPOWER[name], rel=1e-4)
    assert result.max_violation <= 1e-6
    if name in ("case118", "case300"):
        assert result.noa_cost == pytest.approx(MATPOWER[name], rel=5e-4)


def test_the_papers_first_polish_network_is_solved_by_default():
    polish = {
        key: figures(REFERENCE / "polish.csv", key)["2383wp"]
        for key in ("best_known_cost", "relaxation_cost")
    }
    result = solve(load_case("polish2383wp"), eps_tol=1e-6, threads=1)
    assert result.cost == pytest.approx(polish["best_known_cost"], rel=1e-7) and result.max_violation <= 1e-6
    assert result.lower_bound == pytest.approx(polish["relaxation_cost"], rel=1e-7)


@pytest.mark.parametrize("solver", ["native", "clarabel", "scs", "cvxpy"])
def test_the_dense_method_reaches_rank_one_on_one_matrix(solver):
    result = solve(load_case("case5"), method="dense", solver=solver)
    assert (result.status, result.bad_bags_initial, result.rank_one) == ("solved", 1, True)
    assert [len(bag) for bag in result.bags.buses] == [5]
    assert result.lower_bound == pytest.approx(RELAXED["case5"], rel=1e-5)
    assert result.cost == pytest.approx(MATPOWER["case5"], rel=1e-6)


@pytest.mark.parametrize("solver", ["native", "clarabel"])
def test_the_dense_method_gives_each_island_its_own_matrix(solver):
    result = solve(load_case(CASES / "two_islands.m"), method="dense", solver=solver)
    assert [len(bag) for bag in result.bags.buses] == [6, 2]
    assert result.rank_one
    assert result.noa_cost == pytest.approx(SMALL_FILES["two_islands"], rel=1e-5)


def test_the_local_method_reports_nothing_of_the_papers():
    result = solve(load_case("case118"), method="local")
    assert result.cost == pytest.approx(MATPOWER["case118"], rel=1e-6)
    assert [result.lower_bound, result.gap, result.rank_one, result.noa_cost, result.iterations] == [None] * 5


def test_one_iteration_mends_the_single_bad_bag_of_polish2736sp():
    paper = figures(REFERENCE / "polish.csv", "relaxation_cost")["2736sp"]
    result = solve(load_case("polish2736sp"), method="paper")
    assert (result.bad_bags_initial, result.iterations, result.rank_one) == (1, 1, True)
    assert result.history[0].second_eigenvalue == pytest.approx(3.4e-5, abs=1e-6)
    assert result.relaxation_cost == pytest.approx(paper, rel=1e-6)
    assert result.lower_bound == pytest.approx(paper, rel=1e-5)
