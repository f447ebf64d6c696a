import numpy as np
import pytest
from samples import NAMES, edited, small, solution

from noa_opf.ac_check.flows import Flows
from noa_opf.ac_check.verdict import check
from noa_opf.errors import InputError
from noa_opf.formats.loading import load_case
from noa_opf.grid.case import Formulation
from noa_opf.grid.per_unit import build_network, operating_point

LOSSES = Formulation(objective="losses")


@pytest.mark.parametrize("objective", ["cost", "losses"])
@pytest.mark.parametrize("name", [*NAMES, "case89pegase", "case_RTS_GMLC", "case30Q"])
def test_the_network_and_the_check_agree_at_a_random_point(name, objective):
    case = small(name) if name in NAMES else load_case(name)
    network = build_network(case, Formulation(objective))
    buses, branches, units = network.buses, network.branches, network.units
    random = np.random.default_rng(0)
    magnitude, angle = random.uniform(0.9, 1.1, network.size), random.uniform(-1, 1, network.size)
    output = random.uniform(-2, 2, len(units.lower))
    point = operating_point(case, network, magnitude, angle, output, None)

    voltage = magnitude * np.exp(1j * angle)
    current = branches.y_near * voltage[branches.near] + branches.y_far * voltage[branches.far]
    surplus = -buses.load - buses.shunt.conj() * magnitude**2
    np.add.at(surplus, branches.near, -voltage[branches.near] * current.conj())
    np.add.at(surplus, units.bus, [1, 1j] @ output.reshape(2, -1))
    np.testing.assert_allclose(Flows(case, point).surplus[buses.rows], case.base_mva * surplus, rtol=1e-9)

    checked = check(case, point, network.formulation)
    assert checked.cost == pytest.approx(network.costs.at(output), rel=1e-12)
    assert np.maximum(0, units.inequalities @ output - units.limits).max(initial=0) == pytest.approx(
        checked.violations["capability_curve"]
    )


def test_limits_that_mean_none_are_infinite():
    case = edited(
        """mpc.branch(1:4, RATE_A) = [0 1e10 Inf 50]; mpc.gen(1, [QMIN PMAX]) = [-Inf Inf];
        mpc.branch(1:5, [ANGMIN ANGMAX]) = [0 0; -400 400; 0 360; -360 0; -90 180];"""
    )
    network = build_network(case)
    assert network.branches.rate[:4].tolist() == [np.inf, np.inf, np.inf, 0.5]
    assert network.branches.angle_min[:5].tolist() == [-np.inf, -np.inf, 0, -np.inf, -np.pi / 2]
    assert network.branches.angle_max[:5].tolist() == [np.inf, np.inf, np.inf, 0, np.pi]
    assert (network.units.upper[0], network.units.lower[3]) == (np.inf, -np.inf)


def test_only_a_load_with_one_zero_q_limit_keeps_its_power_factor():
    tied = build_network(small("dispatchable_load")).units
    assert tied.equalities @ np.array([1, 1, 1, -0.30, 1, 1, 1, -0.18]) == pytest.approx([0])
    assert len(build_network(edited("mpc.gen(4, QMAX) = 5;", "dispatchable_load")).units.targets) == 0


def test_a_capability_curve_outside_the_limits_adds_nothing():
    assert len(build_network(small("capability_curve")).units.limits) == 2
    assert len(build_network(edited("mpc.gen(2, PC1:QC2MAX) = [0 110 -99 99 -45 65];")).units.limits) == 0


@pytest.mark.parametrize("cost", ["[2 0 0 3 0.1 2 7]", "[1 0 0 3 0 7 10 20 40 200]", "[1 0 0 2 0 7 40 87]"])
def test_a_dc_line_is_priced_by_the_power_that_it_draws(cost):
    case = edited(f"mpc.dclinecost = {cost};", "dc_line")
    network = build_network(case)
    output = np.zeros(10)
    output[3] = -0.2
    expected = {"2 0 0 3": 87, "1 0 0 3": 80, "1 0 0 2": 47}[cost[1:8]] + 110 + 75 + 40
    point = operating_point(case, network, np.ones(6), np.zeros(6), output, None)
    assert network.costs.at(output) == pytest.approx(expected)
    assert check(case, point).cost == pytest.approx(expected)


def test_a_reversed_dc_line_is_limited_where_it_sends():
    case = edited("mpc.dcline(1, [c.F_BUS c.T_BUS c.PMIN c.PMAX]) = [6 1 -20 20];", "dc_line")
    drawn, delivered, _, _ = solution(case).point.dcline[0]
    assert delivered == pytest.approx(-20, abs=1e-4)
    assert delivered == pytest.approx(drawn - 0.4 - 0.015 * drawn)


def test_one_segment_and_leading_zeros_are_plain_polynomials():
    case = edited("mpc.gencost = [1 0 0 2 10 100 20 300 0; 2 0 0 5 0 0 1 2 3; 2 0 0 0 9 9 9 9 9];")
    costs = build_network(case).costs
    assert len(costs.curve_output) == 0
    assert (costs.quadratic[:3].tolist(), costs.linear[:3].tolist()) == ([0, 1e4, 0], [2000, 200, 0])
    assert costs.constant == -97


def test_a_missing_cost_table_stops_only_the_cost_objective():
    case = edited("mpc.gencost = [];")
    with pytest.raises(InputError, match=r"no cost table .* objective=losses"):
        build_network(case)
    assert build_network(case, LOSSES).costs.at(np.array([1, 1, 0.4, 9, 9, 9])) == pytest.approx(240 - 232)


def test_the_cost_of_a_unit_out_of_service_does_not_matter():
    case = edited("mpc.gencost(2, COST) = -1; mpc.gen(2, GEN_STATUS) = 0;")
    assert build_network(case).costs.constant == 150


def test_a_case_without_generators_in_service_is_refused():
    with pytest.raises(InputError, match="no generator is in service"):
        build_network(edited("mpc.gen(:, GEN_STATUS) = 0;"))


@pytest.mark.parametrize(
    ("statement", "reference", "note"),
    [
        ("mpc.bus([1 4], BUS_TYPE) = [PV REF];", 4, None),
        ("mpc.bus(1, BUS_TYPE) = PQ; mpc.gen(1, GEN_STATUS) = 0;", 2, "measured from bus 2"),
        ("mpc.bus([2 5], BUS_TYPE) = REF;", 1, "free at buses 2, 5"),
    ],
)
def test_each_island_has_one_reference(statement, reference, note):
    network = build_network(edited(f"{statement} mpc.bus(:, VA) = 1:6;"))
    assert network.buses.numbers[network.buses.reference].tolist() == [reference]
    assert network.buses.reference_angle == pytest.approx([np.radians(reference)])
    assert [note in text for text in network.notes] == ([True] if note else [])


def test_a_bus_with_nothing_connected_is_left_out_and_has_no_price():
    case = edited("mpc.bus(7, :) = [70 PQ 0 0 0 0 1 0 0 132 1 1.1 0.9];")
    assert "bus 70" in build_network(case).notes[0]
    result = solution(case)
    assert result.cost == pytest.approx(solution(small()).cost)
    assert np.isnan(result.point.price_p).tolist() == [False] * 6 + [True]


def test_buses_without_branches_each_serve_their_own_load():
    case = edited("mpc.branch = []; mpc.bus([3 4 6], BUS_TYPE) = NONE; mpc.bus(1, PD) = 30;")
    assert build_network(case).buses.island.tolist() == [0, 1, 2]
    assert solution(case).point.pg == pytest.approx([30, 22, 17], abs=1e-4)
