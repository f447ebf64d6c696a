"""The penalised and the second-order cone relaxations."""

import cvxpy as cp
import numpy as np
import pytest
from networks import CASES, random_case

from noa_opf import InputError, load_case, solve
from noa_opf.grid.case import Formulation
from noa_opf.grid.per_unit import build_network
from noa_opf.relaxation.certificate import certified_bound, certifies_infeasibility
from noa_opf.relaxation.textbook import Textbook


def test_penalised_reaches_rank_one_on_a_polish_network_at_an_independent_models_cost():
    method = {"name": "penalised", "reactive_weight": 1500, "loss_weight": 0}
    result = solve(load_case("polish2736sp"), method=method, eps_tol=1e-6)
    assert (result.rank_one, result.iterations) == (True, 1)
    assert result.noa_cost == pytest.approx(1_308_270.21, rel=1e-6)
    assert result.lower_bound <= result.relaxation_cost < result.cost < result.noa_cost


@pytest.mark.parametrize("solver", ["native", "clarabel"])
def test_penalised_minimises_the_textbook_model_with_both_terms(solver):
    case = load_case("case5")
    case.branch[0, 8] = 1.02
    method = {"name": "penalised", "reactive_weight": 100, "loss_weight": 3000}
    result = solve(case, method=method, solver=solver, max_iterations=2)
    network, bad = build_network(case), solve(case, method=method, max_iterations=1).bags
    model, ends = Textbook(network), network.branches
    bags = [
        set(bag - 1)
        for bag, second in zip(bad.buses, bad.second_eigenvalue_end, strict=True)
        if second > 1e-5
    ]
    losses = 0
    for k, m, z, ratio in zip(ends.from_bus, ends.to_bus, ends.impedance, ends.ratio, strict=True):
        if any({k, m} <= bag for bag in bags):
            drop = np.eye(5)[k] / ratio - np.eye(5)[m]
            losses += cp.real(drop @ model.W @ drop.conj()) / abs(z)
    objective = model.cost + 100 * cp.sum(model.output[5:]) + 3000 * losses
    cp.Problem(cp.Minimize(objective / 1e3), model.constraints).solve(cp.CLARABEL)
    assert result.history[2].cost == pytest.approx(model.cost.value, rel=1e-4)
    assert result.history[2].cost > result.history[1].cost * 1.001
    assert certified_bound(case, Formulation(), result.certificate) == pytest.approx(result.lower_bound)


def test_the_default_weights_scale_with_the_costs():
    case, in_cents = load_case("case118"), load_case("case118")
    in_cents.gencost[:, 4:] *= 100
    result, scaled = (solve(each, method="penalised") for each in (case, in_cents))
    assert result.rank_one and scaled.noa_cost == pytest.approx(100 * result.noa_cost, rel=1e-6)


def test_penalised_says_when_its_weights_cannot_reach_rank_one():
    result = solve(load_case("case5"), method={"name": "penalised", "reactive_weight": 0, "loss_weight": 1})
    assert not result.rank_one and "other weights" in result.reason and result.iterations <= 2


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"method": {"name": "penalised", "loss_weight": -1}}, "method.loss_weight must be a number from 0"),
        ({"method": {"name": "paper", "reactive_weight": 1}}, "a setting of method=penalised"),
        ({"method": "soc", "tighten": True}, "tighten=true needs bags"),
        ({"method": "soc", "bags": "min_degree"}, "method=soc has none"),
    ],
)
def test_a_setting_that_does_not_suit_the_method_is_refused(settings, cause):
    with pytest.raises(InputError, match=cause):
        solve(load_case("case5"), **settings)


@pytest.mark.parametrize("solver", ["native", "scs", "cvxpy"])
def test_soc_gives_pglibs_gap_for_the_five_bus_case(solver):
    """MATPOWER's case5 is PGLib's case5_pjm, but for ratings and angle limits that do not bind."""
    result = solve(load_case("case5"), method="soc", solver=solver)
    assert (result.status, result.rank_one, result.cost) == ("bounded", None, None)
    assert 100 * (1 - result.lower_bound / 17551.89) == pytest.approx(14.55, abs=0.02)


@pytest.mark.parametrize("seed", range(6))
def test_soc_lies_below_the_sdp_and_meets_it_on_a_tree(seed):
    mesh = random_case(seed, 9)
    tree = load_case(mesh, branch_out=range(9, len(mesh.branch) + 1), load_scale=0.5)
    for case in (mesh, tree):
        soc, sdp = (solve(case, method=method, cuts=True) for method in ("soc", "relaxation"))
        assert certified_bound(case, Formulation(), soc.certificate) == pytest.approx(
            soc.lower_bound, rel=1e-9
        )
        assert soc.lower_bound <= sdp.relaxation_cost * (1 + 1e-7)
    assert soc.lower_bound == pytest.approx(sdp.lower_bound, rel=1e-5)


def test_soc_proves_infeasibility_and_resumes(tmp_path):
    case = load_case(CASES / "too_much_load.m")
    assert certifies_infeasibility(case, Formulation(), solve(case, method="soc").certificate)
    first, again = (solve(load_case("case30"), method="soc", checkpoint=tmp_path / "c.npz") for _ in range(2))
    assert first.history == again.history and first.lower_bound == again.lower_bound
