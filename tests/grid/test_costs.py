"""Costs that the SDP cannot take as they stand."""

from itertools import pairwise

import numpy as np
import pytest
from networks import HARD_CASES
from numpy.polynomial.polynomial import polyval
from samples import edited, solution

from noa_opf import InputError, load_case, solve
from noa_opf.ac_check.verdict import check
from noa_opf.grid.case import Formulation
from noa_opf.grid.minorants import below_curve, below_polynomial
from noa_opf.grid.per_unit import build_network, operating_point

FREE = "mpc.branch(:, RATE_A) = 0;"
VALLEYS = "[1 0 0 4 0 0 30 1000 60 1300 110 2900]"  # slopes 33, 10 and 32


def height(minorant, x):
    slopes, intercepts = minorant.lines.T
    return minorant.quadratic * x**2 + (np.outer(x, slopes) + intercepts).max(axis=1)


def random_range(random):
    """Its ends, which may be infinite or equal, and points all over it."""
    low, high = np.sort(random.uniform(-3, 3, 2))
    low, high = random.choice([low, low, -np.inf, high]), random.choice([high, high, np.inf])
    far = np.outer([-1, 1], np.logspace(0, 6, 100)).ravel()
    return low, high, np.clip(np.r_[np.linspace(-4, 4, 2001), far], low, high)


def test_a_minorant_lies_below_any_polynomial():
    found = 0
    for random in map(np.random.default_rng, range(150)):
        count = random.integers(4, 8)
        terms = random.normal(size=count) * 10.0 ** random.choice([-18, -3, 0, 0, 0, 3], count)
        low, high, x = random_range(random)
        if (minorant := below_polynomial(terms, low, high, 4.0)) is None:
            assert min(polyval(end, terms) for end in np.clip([low, high], -1e30, 1e30)) < -1e40
        else:
            found += 1
            assert (height(minorant, x) <= polyval(x, terms) + 1e-14 * polyval(abs(x), abs(terms))).all()
    assert found > 75


def test_a_minorant_lies_below_any_curve_and_touches_it():
    for random in map(np.random.default_rng, range(300)):
        x, y = np.sort(random.uniform(-2, 2, 5)), random.normal(size=5)
        low, high, at = random_range(random)
        at = np.r_[at, np.clip(x, low, high)]
        slopes, segment = np.diff(y) / np.diff(x), np.searchsorted(x[1:-1], at)
        if (minorant := below_curve(x, y, low, high)) is None:
            assert (low, high, slopes[0] > slopes[-1]) == (-np.inf, np.inf, True)
        else:
            room = y[segment] + slopes[segment] * (at - x[segment]) - height(minorant, at)
            assert (room >= -1e-14 * abs(slopes).max() * abs(at)).all()
            assert room.min() < 1e-10 * abs(slopes).max()


@pytest.mark.parametrize(
    ("name", "cost", "gap"), [("cubic_cost", 3775.5346, 1e-4), ("concave_bid", 3711.8175, 1e-3)]
)
def test_cubic_and_concave_costs_give_matpowers_cost(name, cost, gap):
    result = solve(load_case(HARD_CASES / f"{name}.m"))
    assert result.lower_bound <= result.cost == pytest.approx(cost, rel=1e-5)
    assert result.gap < gap
    assert any("convex function below" in note for note in result.notes)


@pytest.mark.parametrize(
    "statement",
    [
        f"mpc.gencost(2, 1:12) = {VALLEYS};",
        "mpc.gencost(2, 4:9) = [5 1e-5 -2e-3 0.1 19 75]; mpc.gen(2, PMAX) = Inf;",
        "mpc.gencost(4:6, :) = repmat([2 0 0 3 -0.01 0 0], 3, 1);",
        "mpc.dclinecost = [2 0 0 4 0.01 -0.1 2 7]; mpc.dcline(1, c.PMIN) = -20;",
        "mpc.dclinecost = [1 0 0 4 -5 0 10 90 20 100 30 400];",
    ],
)
def test_the_sdp_prices_no_point_above_the_check_and_the_polish_is_stationary(statement):
    case = edited(FREE + statement, "dc_line")
    network, random = build_network(case), np.random.default_rng(0)
    for _ in range(50):
        output = random.uniform(*np.clip([network.units.lower, network.units.upper], [[-3], [-3]], 3))
        output[3] = min(output[3], 0.198)  # the least PF that the limit on PT allows
        point = operating_point(case, network, np.ones(6), np.zeros(6), output, None)
        assert network.costs.at(output) <= check(case, point).cost
    result = solve(case, method="paper")
    assert result.lower_bound <= result.cost
    more, less = (edited(f"{FREE}{statement} mpc.bus(2, PD) += {step};", "dc_line") for step in (0.01, -0.01))
    slope = (solve(more, method="paper").cost - solve(less, method="paper").cost) / 0.02
    assert result.point.price_p[1] == pytest.approx(slope, rel=1e-3)


def test_a_curve_with_two_valleys_costs_the_least_of_its_segments_each_solved_alone():
    points = np.reshape([0, 0, 30, 1000, 60, 1300, 110, 2900], (-1, 2))
    costs = []
    for (x0, y0), (x1, y1) in pairwise(points):
        segment = f"mpc.gencost(2, 1:8) = [1 0 0 2 {x0} {y0} {x1} {y1}];"
        costs.append(solution(edited(f"{FREE}{segment} mpc.gen(2, [PMIN PMAX]) = [{max(x0, 5)} {x1}];")).cost)
    result = solve(edited(f"{FREE} mpc.gencost(2, 1:12) = {VALLEYS};"))
    assert result.lower_bound <= result.cost == pytest.approx(min(costs), rel=1e-7)


@pytest.mark.parametrize(
    "statement",
    [
        "mpc.gencost(2, COST) = -1; mpc.gen(2, PMAX) = Inf;",
        "mpc.gencost(2, 4:8) = [4 1 1 1 1]; mpc.gen(2, PMIN) = -Inf;",
        "mpc.gencost(2, 1:10) = [1 0 0 3 0 0 10 200 20 300]; mpc.gen(2, [PMIN PMAX]) = [-Inf Inf];",
    ],
)
def test_a_cost_with_nothing_convex_below_it_stops_only_the_cost_objective(statement):
    case = edited(statement)
    with pytest.raises(InputError, match=r"gencost row 2: .* finite limits"):
        build_network(case)
    assert build_network(case, Formulation("losses")).costs_are_exact
