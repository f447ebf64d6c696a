"""Closed switches, against the same network with a small reactance in their place."""

import copy

import numpy as np
import pytest
from networks import HARD_CASES
from samples import edited, solution

from noa_opf import InputError, load_case, solve
from noa_opf.ac_check.flows import Flows
from noa_opf.ac_check.verdict import check
from noa_opf.grid.columns import Branch, Bus
from noa_opf.grid.per_unit import build_network

# Bus 7 takes bus 3's load and one of its branches. Branch 8 joins the two.
SPLIT = """mpc.bus(7, :) = mpc.bus(3, :); mpc.bus(7, BUS_I) = 7; mpc.bus(3, [PD QD]) = 0;
mpc.branch(4, F_BUS) = 7; mpc.branch(8, :) = [3 7 0 0 0 0 0 0 0 0 1 -360 360];"""
AGAIN = "mpc.branch(9, :) = mpc.branch(8, :);"
THIRD = "mpc.bus(8, :) = [8 PQ 5 1 0 0 1 1 0 132 1 1.06 0.94];"
KINDS = {
    "plain": "",
    "rated": "mpc.branch(8, RATE_A) = 62;",
    "charged": "mpc.branch(8, [BR_B TAP ANGMIN ANGMAX]) = [0.2 1 -30 30];",
    "parallel": f"{AGAIN} mpc.branch(9, [1 2 RATE_A]) = [7 3 31];",
    "ring": f"{THIRD} {AGAIN} mpc.branch(9, 1:2) = [7 8]; mpc.branch(10, [1 2 BR_STATUS]) = [8 3 1];",
    "beside a transformer": f"{AGAIN} mpc.branch(9, [BR_R BR_X BR_B TAP SHIFT]) = [0.02 0.1 0.05 1.02 1];",
    "tighter voltage": "mpc.branch(:, RATE_A) = 0; mpc.bus(7, VMAX) = 1;",
    "two units": "mpc.branch(1, BR_R:RATE_A) = 0;",
    "at the reference": "mpc.branch(1, BR_R:RATE_A) = 0; mpc.bus(1:2, [BUS_TYPE VA]) = [PV 0; REF 9];",
    "all": "mpc.branch(:, BR_R:RATE_A) = 0;",
}


def with_reactance(case, reactance):
    case = copy.deepcopy(case)
    case.branch[case.branch[:, Branch.BR_X] == 0, Branch.BR_X] = reactance
    return case


@pytest.mark.parametrize("reactance", [0, 1e-10])
def test_a_breaker_gives_the_cost_of_the_merged_network(reactance):
    result = solve(with_reactance(load_case(HARD_CASES / "breaker_zero.m"), reactance))
    assert result.lower_bound <= result.cost == pytest.approx(3726.3316, rel=1e-7)
    assert (result.point.vm[2], result.point.va[2]) == (result.point.vm[5], result.point.va[5])
    assert any("closed switches" in note and "branch row 6" in note for note in result.notes)


@pytest.mark.parametrize("kind", KINDS)
def test_a_switch_is_the_limit_of_a_small_reactance(kind):
    case = edited(SPLIT + KINDS[kind])
    nearly = with_reactance(case, 1e-7)
    result, expected = solve(case, method="paper", max_iterations=0), solution(nearly)
    assert result.lower_bound <= result.cost == pytest.approx(expected.cost, rel=1e-5)
    assert result.optimal == (kind not in ("rated", "parallel"))
    for name in ("price_p", "price_congestion"):
        assert getattr(result.point, name) == pytest.approx(getattr(expected.point, name), abs=0.01)
    assert result.point.mu_flow.sum(axis=1) == pytest.approx(expected.point.mu_flow.sum(axis=1), abs=0.01)
    flows = Flows(case, result.point).powers.real
    assert flows == pytest.approx(Flows(nearly, expected.point).powers.real, abs=0.01)


def test_limits_that_a_switch_makes_redundant_do_no_harm():
    once = f"{SPLIT} mpc.branch(:, RATE_A) = 0; mpc.bus(3, [VMAX VMIN]) = 1;"
    twice = f"{once} mpc.bus(7, [VMAX VMIN]) = 1; mpc.branch(8, [ANGMIN ANGMAX]) = [0 30];"
    assert solution(edited(twice)).cost == pytest.approx(solution(edited(once)).cost, rel=1e-7)


def test_negligible_impedances_divide_a_flow_as_larger_ones_do():
    case = edited(f"{SPLIT} {AGAIN} mpc.branch(8:9, [BR_R BR_X RATE_A]) = [1e-10 1e-10 45; 0 4e-10 0];")
    larger = copy.deepcopy(case)
    larger.branch[7:, [Branch.BR_R, Branch.BR_X]] *= 1000
    result = solution(case)
    assert result.point.mu_flow[7].sum() > 1
    assert result.cost == pytest.approx(solution(larger).cost, rel=1e-5)


@pytest.mark.parametrize(("reactance", "buses"), [(0, 6), (1e-14, 6), (9.9e-9, 6), (1e-8, 7)])
def test_the_relaxation_merges_the_buses_of_every_closed_switch(reactance, buses):
    assert build_network(with_reactance(edited(SPLIT), reactance)).size == buses


def test_the_check_holds_a_switch_to_its_voltage_rating_and_balance():
    case = edited(SPLIT)
    point = solution(case).point

    def broken():
        return {kind for kind, size in check(case, point).violations.items() if size > 1e-6}

    assert broken() == set()
    case.branch[7, Branch.RATE_A] = abs(Flows(case, point).powers[7, 0]) - 0.01
    assert broken() == {"flow"}
    case.bus[6, Bus.PD] += 0.01
    assert "real_balance" in broken()
    point.va[6] += np.degrees(1e-5)
    assert "closed_switch" in broken()


@pytest.mark.parametrize(
    ("statement", "cause"),
    [
        ("mpc.branch(8, TAP) = 1.05;", "branch row 8: a tap or a phase shift with no impedance"),
        ("mpc.branch(8, SHIFT) = 3;", "branch row 8: a tap or a phase shift with no impedance"),
        ("mpc.bus(7, [VMAX VMIN]) = [0.9 0.8];", "join buses 3, 7, but no voltage meets"),
    ],
)
def test_what_a_switch_cannot_model_is_refused_by_name(statement, cause):
    with pytest.raises(InputError, match=cause):
        build_network(edited(SPLIT + statement))
