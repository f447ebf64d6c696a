"""Shadow prices against MATPOWER's, and against the cost of moving each limit a little."""

import copy

import numpy as np
import pytest
from samples import FEASIBLE, edited, small, solution, solved

from noa_opf import load_case
from noa_opf.ac_check.flows import Flows
from noa_opf.ac_check.limits import BINDING, limits
from noa_opf.grid.case import Formulation
from noa_opf.grid.columns import Branch, Bus, DcLine, Gen

FREE = "mpc.branch(:, RATE_A) = 0;"
REVERSED = "mpc.dcline(1, [c.F_BUS c.T_BUS]) = [6 1];"
UPPER_EDGE, LOWER_EDGE = [Gen.QC1MAX, Gen.QC2MAX], [Gen.QC1MIN, Gen.QC2MIN]


def price_of(case, point, kind, row, **formulation):
    found = limits(Flows(case, point), Formulation(**formulation))
    return sum(limit.price[row] for limit in found if limit.kind == kind)


def saving(case, table, row, column, step, **settings):
    """Per unit that a limit is eased, by central differences."""
    costs = []
    for change in (-step, step):
        moved = copy.deepcopy(case)
        getattr(moved, table)[row, column] += change
        costs.append(solution(moved, **settings).cost)
    return (costs[0] - costs[1]) / (2 * abs(np.ravel(step)[0]))


def test_case5_has_matpowers_shadow_price():
    case = load_case("case5")
    point = solution(case).point
    assert point.mu_flow[5] == pytest.approx([0, 61.31], abs=5e-3)
    assert np.count_nonzero(point.mu_flow) == 1


# (kind, case, edit, table, row, column, the step that eases it)
LIMITS = [
    ("voltage", "plain", FREE, "bus", 0, Bus.VMAX, 1e-5),
    (
        "voltage",
        "plain",
        f"{FREE} mpc.bus(3, VMIN) = 1.02; mpc.bus(:, VMAX) = 1.05;",
        "bus",
        2,
        Bus.VMIN,
        -1e-5,
    ),
    ("real_output", "plain", "mpc.gen(1, PMAX) = 90;", "gen", 0, Gen.PMAX, 0.01),
    ("real_output", "plain", "mpc.gen(3, PMIN) = 70;", "gen", 2, Gen.PMIN, -0.01),
    ("real_output", "plain", "mpc.gen(3, [PMIN PMAX]) = 70;", "gen", 2, [Gen.PMIN, Gen.PMAX], -0.01),
    ("real_output", "offline_generator", "mpc.gen(end, PMIN) = 74;", "gen", -1, Gen.PMIN, -0.01),
    ("reactive_output", "plain", "mpc.gen(2, QMAX) = 0;", "gen", 1, Gen.QMAX, 0.01),
    ("reactive_output", "plain", f"{FREE} mpc.gen(2, QMIN) = 50;", "gen", 1, Gen.QMIN, -0.01),
    ("angle", "plain", "mpc.branch(2, ANGMAX) = 3;", "branch", 1, Branch.ANGMAX, 1e-3),
    ("angle", "plain", "mpc.branch(2, [1 2 ANGMIN]) = [3 1 -3];", "branch", 1, Branch.ANGMIN, -1e-3),
    (
        "capability_curve",
        "plain",
        "mpc.gen(2, PC1:QC2MAX) = [0 110 -40 10 -40 -5];",
        "gen",
        1,
        UPPER_EDGE,
        0.01,
    ),
    (
        "capability_curve",
        "plain",
        f"{FREE} mpc.gen(2, PC1:QC2MAX) = [0 110 20 90 60 90];",
        "gen",
        1,
        LOWER_EDGE,
        -0.01,
    ),
    ("dcline_flow", "dc_line", "mpc.dcline(1, c.PMAX) = 10;", "dcline", 0, DcLine.PMAX, 0.01),
    (
        "dcline_flow",
        "dc_line",
        "mpc.dcline(1, [c.PMIN c.PMAX]) = [110 120];",
        "dcline",
        0,
        DcLine.PMIN,
        -0.01,
    ),
    ("dcline_flow", "dc_line", f"{REVERSED} mpc.dcline(1, c.PMIN) = -10;", "dcline", 0, DcLine.PMIN, -0.01),
    ("dcline_flow", "dc_line", "mpc.dcline(1, [c.PMIN c.PMAX]) = [-9 -2];", "dcline", 0, DcLine.PMAX, 0.01),
    ("dcline_reactive", "dc_line", "mpc.dcline(1, c.QMAXT) = -5;", "dcline", 0, DcLine.QMAXT, 0.01),
    (
        "dcline_reactive",
        "dc_line",
        "mpc.dcline(1, c.QMINF:c.QMAXT) = [130 140 -99 99];",
        "dcline",
        0,
        DcLine.QMINF,
        -0.01,
    ),
]


@pytest.mark.parametrize(("kind", "name", "edit", "table", "row", "column", "step"), LIMITS)
def test_a_shadow_price_is_what_easing_its_limit_saves(kind, name, edit, table, row, column, step):
    case = edited(edit, name)
    price = price_of(case, solution(case).point, kind, row)
    assert price > 0.01
    assert price == pytest.approx(saving(case, table, row, column, step), rel=1e-3)


@pytest.mark.parametrize("flow_limit", ["apparent", "real", "current"])
@pytest.mark.parametrize("ends", ["1 3", "3 1"])
def test_a_rating_is_priced_in_the_quantity_that_it_limits(flow_limit, ends):
    case = edited(f"mpc.branch(2, [1 2 RATE_A]) = [{ends} 75];")
    price = price_of(case, solution(case, flow_limit=flow_limit).point, "flow", 1)
    assert price > 1
    assert price == pytest.approx(
        saving(case, "branch", 1, Branch.RATE_A, 0.01, flow_limit=flow_limit), rel=1e-3
    )


def test_the_voltage_difference_is_priced_on_the_branches_where_it_binds():
    tighter, stated, easier = (solution(small(), max_voltage_difference=0.07 + d) for d in (-1e-5, 0, 1e-5))
    price = price_of(small(), stated.point, "voltage_difference", slice(None), max_voltage_difference=0.07)
    assert price.max() > 1
    assert price.sum() == pytest.approx((tighter.cost - easier.cost) / 2e-5, rel=1e-3)


def test_a_dispatchable_load_is_priced_at_its_power_factor():
    case = edited("mpc.gencost(4, :) = 0; mpc.gencost(4, 1:6) = [2 0 0 2 90 0];", "dispatchable_load")
    point, (pmin, qmin) = solution(case).point, case.gen[3, [Gen.PMIN, Gen.QMIN]]
    step = -0.01 * np.array([1, qmin / pmin])
    assert point.mu_pg[3, 0] == pytest.approx(saving(case, "gen", 3, [Gen.PMIN, Gen.QMIN], step), rel=1e-3)
    assert not point.mu_qg[3].any()


@pytest.mark.parametrize("name", FEASIBLE)
def test_only_binding_limits_have_a_price_and_the_parts_sum(name):
    case, point = solved(name)
    for limit in limits(Flows(case, point), Formulation()):
        if not limit.is_equation:
            assert (limit.price >= 0).all()
            assert not limit.price[np.maximum(limit.excess, limit.shortfall) < -2 * BINDING].any()
    np.testing.assert_allclose(point.price_energy + point.price_loss + point.price_congestion, point.price_p)


def test_with_no_branch_at_a_limit_there_is_no_congestion():
    point = solution(load_case("case14")).point
    assert point.price_congestion.tolist() == [0] * 14
    assert point.price_energy.tolist() == [point.price_p[0]] * 14
    assert (point.price_loss[1:] > 1).all()


@pytest.mark.parametrize("limit", ["mpc.branch(2, RATE_A) = 70;", "mpc.branch(2, ANGMAX) = 3;"])
def test_with_no_losses_and_free_reactive_power_congestion_is_the_whole_difference(limit):
    case = edited(
        f"""{FREE} {limit} mpc.branch(:, BR_R) = 0; mpc.bus(:, GS) = 0; mpc.gencost(4:9, 1) = 2;
        mpc.gen(4:9, [GEN_BUS QMAX QMIN GEN_STATUS]) = [(1:6)' repmat([900 -900 1], 6, 1)];"""
    )
    point = solution(case).point
    assert abs(point.price_congestion).max() > 1
    assert point.price_loss == pytest.approx(0, abs=1e-5)


def test_each_island_has_its_own_energy_price():
    case, point = solved("two_islands")
    references = point.price_p[case.bus[:, Bus.BUS_TYPE] == 3]
    assert point.price_energy.tolist() == np.repeat(references, [6, 2]).tolist()


@pytest.mark.parametrize("secure", [None, {"outages": [3]}])
def test_with_losses_a_price_is_the_derivative_of_the_losses(secure):
    case, more = load_case("case9"), load_case("case9")
    more.bus[4, 2] += 0.01
    before, after = (solution(one, objective="losses", secure=secure) for one in (case, more))
    point = before.point
    assert point.price_p[4] == pytest.approx((after.cost - before.cost) / 0.01, abs=1e-4)
    assert point.price_energy[4] == point.price_p[0]
    assert point.price_energy + point.price_loss + point.price_congestion == pytest.approx(point.price_p)
