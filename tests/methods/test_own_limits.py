"""Own limits and load shedding, in every method."""

import ast
import csv
from dataclasses import replace

import numpy as np
import pytest
from local.native.featured import featured_case
from networks import HARD_CASES, REFERENCE, random_case
from samples import answer, edited, solution

import noa_opf
from noa_opf import InputError, load_case, solve
from noa_opf.ac_check.verdict import check
from noa_opf.grid.per_unit import build_network, outputs_at
from noa_opf.local.native.layout import Layout
from noa_opf.relaxation.certificate import certified_bound
from noa_opf.relaxation.model import Relaxation
from noa_opf.reports.verify import main as verify

with open(REFERENCE / "operation.csv", newline="") as file:
    ROWS = [
        (row["case"], ast.literal_eval(row["settings"]), float(row["cost"])) for row in csv.DictReader(file)
    ]
EDITED = [row for row in ROWS if "outages" not in row[1]]
CO2, WEST, OVERLOADED = (row[1] for row in EDITED)


@pytest.mark.parametrize(("name", "settings", "cost"), ROWS, ids=[row[0] for row in ROWS])
def test_the_independent_models_costs_are_reached_and_verified(name, settings, cost, tmp_path):
    edits, secure = ({}, settings) if "outages" in settings else (settings, None)
    result = solve(load_case(name, **edits), secure=secure, threads=1)
    assert result.cost == pytest.approx(cost, rel=1e-7) and result.lower_bound <= result.cost
    assert verify([str(result.save(tmp_path, plots=False))]) == 0
    assert noa_opf.load_result(tmp_path) == result


@pytest.mark.parametrize(
    "settings",
    [
        *({"method": name} for name in ("paper", "penalised", "global", "local", "relaxation")),
        {"method": "local", "local_solver": "ipopt"},
        {"method": "relaxation", "solver": "clarabel"},
        {"tighten": True},
    ],
    ids=str,
)
@pytest.mark.parametrize(("name", "edits", "cost"), EDITED, ids=["co2", "west", "shed"])
def test_every_method_obeys_them(name, edits, cost, settings):
    result = solve(load_case(name, **edits), threads=1, **settings)
    for figure in {result.cost, result.lower_bound} - {None}:  # these relaxations are exact
        assert figure == pytest.approx(cost, rel=1e-6)
    assert result.status == ("bounded" if settings.get("method") == "relaxation" else "solved")


def test_the_textbook_model_agrees():
    limits = {"mixed": {"pg": {3: 0.5}, "qg": {1: 1}, "flow": {2: -1, 5: 2}, "upper": 40}, **CO2["limits"]}
    case = load_case("case9", limits=limits, shed_cost=45)
    solver = {"backend": "clarabel", "tolerance": 1e-7}  # on some processors it stalls just short of 1e-8
    dense, sparse = solve(case, method="dense", solver=solver), solve(case, method="relaxation")
    assert dense.relaxation_cost == pytest.approx(sparse.relaxation_cost, rel=1e-6)
    assert (dense.limits["price"] > 0.1).all() and dense.shed > 1


@pytest.mark.parametrize("local_solver", ["native", "ipopt"])
@pytest.mark.parametrize(
    ("terms", "side", "level"),
    [
        ({"pg": {1: 2, 2: 5}}, "upper", 300),
        ({"qg": {1: 3}}, "lower", 30),
        ({"flow": {1: -4, 2: -4}}, "lower", -100),
    ],
)
def test_a_limits_price_is_the_slope_of_the_cost(terms, side, level, local_solver):
    def solved(level):
        return solution(load_case("case30", limits={"x": {**terms, side: level}}), local_solver=local_solver)

    result, step = solved(level), 0.01 if side == "upper" else -0.01
    slope = (solved(level - step).cost - solved(level + step).cost) / 0.02
    assert slope > 1e-3 and result.limits["price"][0] == pytest.approx(slope, rel=1e-3)
    assert result.limits["value"][0] == pytest.approx(level)
    (row,) = result.binding_limits.query("kind == 'limit'").itertuples()
    assert (row.side, row.price) == (side, result.limits["price"][0])


def test_an_interface_is_congestion_and_not_loss():
    case = load_case("case30", **WEST)
    case.branch[:, 2] = 0  # with no resistance, no part of a price is for losses
    case.branch[:, 5] = 0
    buses = solution(case).buses
    assert abs(buses["price_congestion"]).max() > 0.1 and abs(buses["price_loss"]).max() < 1e-6


def test_shedding_keeps_the_power_factor_and_is_paid_for(tmp_path):
    case = load_case("case9", **OVERLOADED)
    assert answer(load_case("case9", load_scale=2.2)).status == "infeasible"
    result = solve(case)
    plain = replace(case, bus=case.bus.copy(), shed_cost=None)
    plain.bus[4::2, 2:4] *= 1 - result.point.shed[4::2, None] / case.bus[4::2, 2:3]
    assert result.generation_cost == pytest.approx(solution(plain).cost, rel=1e-6)
    assert result.cost == pytest.approx(result.generation_cost + 1000 * result.buses["shed"].sum())
    assert result.shed > 1 and result.buses["price_p"].max() > 500
    assert noa_opf.check(result.save(tmp_path, plots=False) / "solved.m").feasible
    assert check(plain, result.point).violations["shed"] > 0.01  # where the case allows none
    with pytest.raises(InputError, match="does not go with objective=losses"):
        solve(case, objective="losses")


@pytest.mark.parametrize(("rows", "buses"), [([34], [26]), ([37, 38], [29, 30])])
def test_a_stranded_island_is_switched_off_and_its_load_shed(rows, buses, tmp_path):
    case, dead = load_case("case30", branch_out=rows, shed_cost=100), np.array(buses) - 1
    case.bus[dead, 5] = 1  # which no live island could balance
    without = replace(case, bus=case.bus.copy())
    without.bus[dead, 1] = 4
    result = solve(case)
    assert result.optimal and result.cost == pytest.approx(
        solve(without).cost + 100 * case.bus[dead, 2].sum()
    )
    assert (
        result.point.shed[dead].tolist() == case.bus[dead, 2].tolist()
        and np.isnan(result.point.price_p[dead]).all()
    )
    assert check(case, replace(result.point, shed=0 * result.point.shed)).violations["shed"] > 0.01
    assert verify([str(result.save(tmp_path, plots=False)), str(tmp_path / "solved.m")]) == 0
    secured = solve(case, method="local", secure={"outages": [1, 2], "rating": 2})
    assert secured.status == "solved" and secured.shed >= result.shed - 1e-6


def test_a_limit_on_what_is_out_of_service_binds_nothing_or_cannot_be_met():
    def solved(**sides):
        return answer(load_case("case9", generator_out=3, limits={"idle": {"pg": {3: 1}, **sides}}))

    free = solve(load_case("case9", generator_out=3))
    assert [solved(**sides).cost for sides in ({"upper": 5}, {"lower": 0, "upper": 0})] == pytest.approx(
        [free.cost] * 2
    )
    assert solved(lower=5).status == "infeasible" and "the limit 'idle'" in solved(lower=5).reason


def test_a_limit_on_a_switchs_flow_holds_for_the_point_and_is_left_out_of_the_bound():
    case = edited("mpc.branch(1, [BR_R BR_X BR_B RATE_A]) = 0;")
    free = solve(case)
    flow = free.branches["pf"][0]
    result = solve(load_case(case, limits={"x": {"flow": {1: np.sign(flow)}, "upper": 0.8 * abs(flow)}}))
    assert result.branches["pf"][0] == pytest.approx(0.8 * flow) and result.cost > free.cost + 0.01
    assert result.lower_bound == pytest.approx(free.lower_bound) and "own limits" in " ".join(result.notes)


def test_the_bound_respects_a_limit_on_one_of_two_unlimited_units_at_a_bus():
    """Without the limit, some optimum has both outputs small, which the bound may assume."""
    case = edited(
        """mpc.gen(4, :) = mpc.gen(1, :); mpc.gencost(4, :) = mpc.gencost(1, :);
        mpc.gen([1 4], [QMIN QMAX]) = [-Inf Inf; -Inf Inf]; mpc.bus(3, VMAX) = Inf;"""
    )
    result = solve(load_case(case, limits={"q": {"qg": {1: 1}, "lower": 5e4}}))
    assert result.status == "solved" and result.cost == pytest.approx(solve(case).cost)


def with_random_limits(case, seed):
    """Limits that cut off the case's optimum a little, and a price at which some load may be shed."""
    random, point = np.random.default_rng([seed, 3]), solution(case)
    values = {"pg": point.generators["pg"], "qg": point.generators["qg"], "flow": point.branches["pf"]}
    limits = {}
    for name in "ab":
        terms = {
            kind: {int(row) + 1: random.normal() for row in random.choice(len(column), 2)}
            for kind, column in values.items()
            if kind == "flow" or random.random() < 0.6
        }
        value = sum(weight * values[kind][row - 1] for kind in terms for row, weight in terms[kind].items())
        limits[name] = terms | (
            {"upper": value - 1} if name == "a" else {"lower": value + 0.5, "upper": value + 3}
        )
    return load_case(case, limits=limits, shed_cost=random.uniform(20, 80))


@pytest.mark.parametrize("seed", range(12))
def test_a_feasible_point_meets_the_relaxation_and_lies_above_its_bound(seed):
    case = with_random_limits(random_case(seed, 8), seed)
    bound = answer(case, method="relaxation", threads=1)
    priced = replace(
        case, gencost=case.gencost * np.r_[1, 1, 1, 1, np.random.default_rng(seed).uniform(0, 3, 3)]
    )
    point = answer(priced, method="local", threads=1).point  # feasible, but the optimum of other costs
    if point is None:
        assert answer(case, method="global", threads=1).status == "infeasible"
        return
    model = Relaxation(network := build_network(case))
    x, problem = (
        model.lift(point.vm * np.exp(1j * np.radians(point.va)), outputs_at(network, point)),
        model.problem,
    )
    assert abs(problem.equalities @ x - problem.targets).max() < 1e-6
    assert ((problem.lower - 1e-6 <= x) & (x <= problem.upper + 1e-6)).all()
    assert bound.lower_bound <= check(case, point).cost * (1 + 1e-7)
    assert model.cost(x) == pytest.approx(check(case, point).cost)


@pytest.mark.parametrize("seed", [0, 3, 6, 9])
def test_with_every_part_of_the_model_both_local_solvers_agree(seed):
    case = with_random_limits(featured_case(seed), seed)
    native, ipopt = solution(case), solution(case, local_solver="ipopt")
    assert native.local_solver == "native" and native.cost == pytest.approx(ipopt.cost, rel=1e-7)
    for name in ("mu_limits", "shed", "price_p", "price_congestion", "dcline"):
        np.testing.assert_allclose(
            getattr(native.point, name), getattr(ipopt.point, name), atol=0.01, err_msg=name
        )


@pytest.mark.parametrize("limit", [{"pg": {3: 1}, "upper": 0}, {"pg": {1: 1}, "upper": 1e25}])
def test_a_limit_that_cannot_bind_has_no_price_and_leaves_the_bound(limit):
    """The first is on a generator that is out of service."""
    plain, limited = (solve(load_case("case9", generator_out=3, limits=own)) for own in ({}, {"a": limit}))
    assert limited.limits["price"][0] == 0 and not limited.notes
    assert (limited.cost, limited.lower_bound) == pytest.approx((plain.cost, plain.lower_bound))


def test_a_name_that_is_not_text_and_a_weight_that_is_nothing_are_refused():
    with pytest.raises(InputError, match="names of plain text, in UTF-8"):
        load_case("case9", limits={"S\udcfcd": {"pg": {1: 1}, "upper": 1}})
    with pytest.raises(InputError, match="the limit 'a' limits nothing"):
        load_case("case9", limits={"a": {"pg": {1: 1e-320}, "upper": 1}})


@pytest.mark.parametrize("weight", [1, 1e8])
@pytest.mark.parametrize("is_fixed", [False, True])
def test_a_weight_on_what_cannot_move_loosens_no_tolerance(weight, is_fixed):
    case = load_case("case9", limits={"a": {"pg": {3: weight, 2: 1}, "upper": 100}})
    case.gen[2, [3, 4, 8, 9] if is_fixed else 7] = 0
    result = solve(case)
    assert result.gap < 1e-3 and result.cost == pytest.approx(8063.94 + 335 * is_fixed, rel=1e-5)
    assert result.point.pg[1] == pytest.approx(100) and result.limits["price"][0] > 1
    assert not noa_opf.check(case, **arrays_of(solution(replace(case, limits={})).point))


def arrays_of(point):
    return {name: getattr(point, name) for name in ("vm", "va", "pg", "qg")}


def test_a_proof_from_before_that_scaling_still_holds():
    case = load_case("case9", generator_out=3, limits={"a": {"pg": {3: 4, 2: 1}, "upper": 100}})
    result = solve(case, method="relaxation")
    former = {**result.certificate, "own_limits": 4 * result.certificate["own_limits"]}
    assert certified_bound(case, result.settings.formulation, former) == pytest.approx(result.lower_bound)


def test_thousands_of_limits_on_the_same_generators_keep_the_factors_sparse():
    random = np.random.default_rng(0)
    weights, room = random.uniform(0.1, 1, (3000, 5)), random.uniform(1.05, 1.5, 3000)
    limits = {
        str(number): {"pg": dict(enumerate(row.tolist(), 1)), "upper": factor * row @ [155, 50, 30, 20, 15]}
        for number, (row, factor) in enumerate(zip(weights, room, strict=True))
    }
    native = solution(case := load_case("case14", limits=limits))
    # Ipopt would take long over them all. Its optimum for the tight ones is that of all, if it meets them.
    tight = native.limits.query("value > 0.95 * upper")["name"]
    ipopt = solution(load_case("case14", limits={name: limits[name] for name in tight}), local_solver="ipopt")
    assert check(case, ipopt.point).max_violation < 1e-6
    assert native.local_solver == "native" and native.cost == pytest.approx(ipopt.cost, rel=1e-7)
    assert native.limits["price"].max() > 0
    assert len(Layout(build_network(case)).matrix._rows[1]) < 6 * len(limits)


@pytest.mark.parametrize(
    ("loads", "is_condenser", "shed"),
    [((10, 15), True, 25), ((-10, 15), False, 15), ((-20, 15), True, 15), ((-10, 15), True, 5.01)],
)
def test_an_island_is_switched_off_if_it_can_supply_none_of_its_load(loads, is_condenser, shed, tmp_path):
    case = load_case(HARD_CASES / "pocket_condenser.m", branch_out=6, shed_cost=1000)
    case.bus[4:, 2], case.gen[3, 7] = loads, is_condenser
    result = solve(case)
    assert result.shed == pytest.approx(shed, abs=0.01) and result.optimal
    assert result.generation_cost == pytest.approx(2822.21, rel=1e-5)
    assert verify([str(result.save(tmp_path, plots=False))]) == 0
