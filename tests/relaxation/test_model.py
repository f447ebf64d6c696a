from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from networks import CASES, random_case

from noa_opf import load_case, solve
from noa_opf.grid.case import Formulation
from noa_opf.grid.per_unit import build_network
from noa_opf.relaxation.model import Relaxation
from noa_opf.relaxation.textbook import Textbook

FEASIBLE_FILES = sorted(set(CASES.glob("*.m")) - {CASES / "too_much_load.m"})


def textbook_value(case, **formulation):
    model = Textbook(build_network(case, Formulation(**formulation)))
    problem = cp.Problem(cp.Minimize(model.cost / 1000), model.constraints)
    problem.solve(solver="CLARABEL", chordal_decomposition_enable=False)
    assert problem.status == cp.OPTIMAL
    return model.cost.value


def bag_value(case, **settings):
    return solve(case, solver="clarabel", method="relaxation", **settings).relaxation_cost


@pytest.mark.parametrize("path", FEASIBLE_FILES, ids=lambda path: path.stem)
def test_bag_model_agrees_with_the_textbook_model_on_every_kind_of_data(path):
    case = load_case(path)
    assert bag_value(case) == pytest.approx(textbook_value(case), rel=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_bag_model_agrees_with_the_textbook_model_on_random_networks(seed):
    case = random_case(seed, buses=8)
    assert bag_value(case) == pytest.approx(textbook_value(case), rel=1e-6)


@pytest.mark.parametrize(
    "formulation",
    [{"flow_limit": "real"}, {"flow_limit": "current"}, {"max_voltage_difference": 0.06}],
    ids=str,
)
def test_each_formulation_binds_alike_in_both_models_and_in_the_polish(formulation):
    case = load_case(CASES / "plain.m")
    result = solve(case, solver="clarabel", **formulation)
    assert result.relaxation_cost == pytest.approx(textbook_value(case, **formulation), rel=1e-6)
    assert result.cost == pytest.approx(result.relaxation_cost, rel=1e-6)
    assert abs(result.relaxation_cost - bag_value(case)) > 0.1


@pytest.mark.parametrize(("row", "limits"), [(1, (-1.5, 3.5)), (4, (0.5, 60.0))])
def test_an_angle_limit_binds_on_either_side(row, limits):
    plain = load_case(CASES / "plain.m")
    branch = plain.branch.copy()
    branch[row, 11:13] = limits
    case = replace(plain, branch=branch)
    result = solve(case, solver="clarabel")
    assert result.relaxation_cost == pytest.approx(textbook_value(case), rel=1e-6)
    assert result.cost == pytest.approx(result.relaxation_cost, rel=1e-5)
    assert result.cost > bag_value(plain) + 0.1


def test_cuts_hold_at_every_voltage_within_the_limits_and_touch_some():
    case, random = random_case(0, buses=2), np.random.default_rng(0)
    case.bus[:, 11:13] = [[1.1, 0.92], [1.04, 0.85]]
    case = replace(case, branch=case.branch[:1])
    case.branch[0, [0, 1, 11, 12]] = 1, 2, -10, 40
    model = Relaxation(build_network(case), cuts=True)
    cuts, output = model.inequalities["cuts"], np.zeros(len(model.network.units.lower))
    share = np.clip(random.uniform(-0.3, 1.3, (500, 3)), 0, 1)  # often on a limit
    points = [0.92, 0.85, np.radians(-10)] + share * [0.18, 0.19, np.radians(50)]
    excess = [
        cuts.matrix @ model.lift(np.array([a * np.exp(1j * d), b]), output) - cuts.bound for a, b, d in points
    ]
    np.testing.assert_allclose(np.max(excess, axis=0), [0, 0], atol=1e-12)


def test_cuts_imply_the_bounds_on_the_entries_of_w():
    case = random_case(0, buses=2)
    case = replace(case, branch=case.branch[:1])
    case.branch[0, [0, 1, 11, 12]] = 1, 2, 10, 40
    model = Relaxation(build_network(case), cuts=True)
    x = cp.Variable(model.problem.width)
    limits = [rows.matrix @ x <= rows.bound for rows in model.inequalities.values() if len(rows.bound)]
    limits += [x[:2] >= 0.9**2, x[:2] <= 1.1**2, cp.norm(x[2:4]) <= cp.geo_mean(x[:2])]
    low, high = np.radians([10, 40])
    extremes = [cp.Problem(goal(x[i]), limits).solve() for i in (2, 3) for goal in (cp.Minimize, cp.Maximize)]
    expected = [0.81 * np.cos(high), 1.21 * np.cos(low), 0.81 * np.sin(low), 1.21 * np.sin(high)]
    np.testing.assert_allclose(extremes, expected, atol=1e-6)
