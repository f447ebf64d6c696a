"""Nets that runopp reads rightly, each solved here and by it."""

import importlib

import pandas as pd
import pytest
from pandapower_nets import QUIET, add_dc_line, add_three_windings, feeder, free, notes, pp, runopp, solved
from samples import solution

from noa_opf.formats.loading import load_case
from noa_opf.grid.columns import Branch

pytestmark = QUIET
net = pytest.fixture(feeder, name="net")


def test_case30_costs_what_runopp_finds():
    net = importlib.import_module("pandapower.networks").case30()
    case = load_case(net)
    assert solution(case, flow_limit="current").cost == pytest.approx(578.49, abs=0.005)
    assert runopp(net).res_cost == pytest.approx(578.49, abs=0.005)
    assert "flow_limit=current" in case.notes[0]


def as_built(net):
    return "the voltage is fixed at bus 10"


def free_slack(net):
    net.ext_grid["controllable"] = True
    return "branch_g"


def fixed_generator(net):
    net.gen.loc[0, ["controllable", "p_mw", "vm_pu"]] = False, 4.0, 1.01
    return "the voltage is fixed at buses 10, 30"


def fixed_infeed_beyond_its_limit(net):
    pp.create_sgen(net, 30, 3, controllable=False, min_p_mw=0, max_p_mw=1, min_q_mvar=0, max_q_mvar=0)


def controllable_load(net):
    load = pp.create_load(net, 40, 1, controllable=True, min_p_mw=0, max_p_mw=4, min_q_mvar=0, max_q_mvar=3)
    pp.create_poly_cost(net, load, "load", -60)


def open_switch_and_unrated_line(net):
    pp.create_switch(net, 40, 1, "l", closed=False)
    net.line.loc[2, "max_loading_percent"] = float("nan")


def fused_buses(net):
    pp.create_bus(net, 20, index=50, min_vm_pu=0.95, max_vm_pu=1.05)
    pp.create_switch(net, 50, 40, "b")
    pp.create_load(net, 50, 2)


def unsupplied_load(net):
    pp.create_load(net, pp.create_bus(net, 20, index=5), 2)
    return "left out with their loads, as runopp does for want of a path to a slack: bus 5"


def piecewise_cost(net):
    net.poly_cost = net.poly_cost.iloc[:0]
    pp.create_pwl_cost(net, 0, "ext_grid", [[0, 5, 20], [5, 50, 40]])
    pp.create_pwl_cost(net, 0, "gen", [[0, 9, 45]])
    pp.create_pwl_cost(net, 1, "gen", [[0, 9, 30]])


def no_costs(net):
    net.poly_cost = net.poly_cost.iloc[:0]
    return "each MW generated costs 1"


def line_beside_a_closed_switch(net):
    pp.create_switch(net, 30, 40, "b")
    net.line["c_nf_per_km"] = 0.0


def switch_with_impedance(net):
    fused_buses(net)
    pp.create_switch(net, 20, 30, "b", z_ohm=5)
    pp.create_switch(net, 20, 40, "b", closed=False)


def scaled_elements(net):
    net.load["scaling"] = 0.9
    pp.create_sgen(net, 30, 2, 0.5, scaling=0.5)
    pp.create_storage(net, 40, 1, 10, q_mvar=0.3, scaling=1.5)
    pp.create_motor(net, 40, 1, 0.9, scaling=0.7)
    pp.create_ward(net, 20, 0.5, 0.1, 0.2, 0.1)
    pp.create_shunt(net, 30, -0.4, 0.01, step=2, max_step=2)
    net.gen.loc[0, "scaling"] = 0.5
    return "gen 0: scaling does not apply to limits"


def elements_out_of_service(net):
    pp.create_load(net, 30, 50, in_service=False)
    pp.create_xward(net, 30, 1, 1, 1, 1, 1, 1, 1.0, in_service=False)
    dead = pp.create_bus(net, 20, in_service=False)
    pp.create_line_from_parameters(net, 40, dead, 9, 0.2, 0.3, 300, 1, max_loading_percent=100)
    pp.create_gen(net, dead, 1, **free(0, 9))
    pp.create_switch(net, 30, dead, "b")


def three_windings(net):
    add_three_windings(net)
    return "star points"


def three_windings_with_one_open(net):
    add_three_windings(net)
    pp.create_switch(net, net.trafo3w.lv_bus[0], 0, "t3", closed=False)


def impedance(net):
    pp.create_impedance(net, 20, 30, 0.001, 0.002, 1.5)
    return "impedance 0: sn_mva is also the rating"


def slack_gen(net):
    net.ext_grid["in_service"] = False
    net.poly_cost.loc[0, ["et", "element"]] = (
        "gen",
        pp.create_gen(net, 10, 0, slack=True, **free(0, 50, -9, 9)),
    )


def reactive_costs(net):
    net.poly_cost[["cq2_eur_per_mvar2", "cq1_eur_per_mvar", "cp2_eur_per_mw2"]] = 0.5, 1.0, 0.1
    pp.create_poly_cost(net, pp.create_storage(net, 30, 0, 9, **free(-1, 2, -1, 0.4)), "storage", -25, 0, 3)


def dc_line_with_losses_and_a_cost(net):
    pp.create_poly_cost(net, add_dc_line(net, 20, 30, 1, percent=4, most=1, index=7), "dcline", 0.5)


def dc_line_backwards(net):
    add_dc_line(net, 30, 20, -1, most=1)


def dc_line_that_points_the_wrong_way(net):
    add_dc_line(net, 30, 20, 1, percent=2)


def flat_capability_curve(net):
    curve = {"id_q_capability_curve": 0, "p_mw": [0.0, 9.0], "q_min_mvar": -0.1, "q_max_mvar": 0.1}
    net["q_capability_curve_table"] = pd.DataFrame(curve)
    net.gen.loc[0, ["id_q_capability_characteristic", "curve_style"]] = 0, "straightLineYValues"
    pp.control.util.auxiliary.create_q_capability_characteristics_object(net)


@pytest.mark.parametrize(
    "change",
    [
        *(as_built, free_slack, fixed_generator, fixed_infeed_beyond_its_limit, controllable_load),
        *(open_switch_and_unrated_line, fused_buses, unsupplied_load, piecewise_cost, no_costs),
        *(line_beside_a_closed_switch, switch_with_impedance, scaled_elements, elements_out_of_service),
        *(three_windings, three_windings_with_one_open, impedance, slack_gen, reactive_costs),
        *(dc_line_with_losses_and_a_cost, dc_line_backwards, dc_line_that_points_the_wrong_way),
        flat_capability_curve,
    ],
)
def test_the_problem_is_runopps(net, change):
    note = change(net)
    result = solved(net)
    assert result.cost == pytest.approx(runopp(net).res_cost, rel=1e-5)
    assert note is None or note in notes(result)


def test_buses_keep_their_indices_and_lines_their_rows(net):
    net.line.loc[1, "in_service"] = False
    before = pp.to_json(net)
    case = load_case(net)
    rows = case.branch[:, [Branch.F_BUS, Branch.T_BUS, Branch.BR_STATUS]]
    assert rows.tolist() == [[20, 30, 1], [30, 40, 0], [20, 40, 1], [10, 20, 1]]
    assert (case.name, pp.to_json(net)) == ("feeder", before)


def test_the_cost_of_a_unit_out_of_service_lands_on_no_other(net):
    net.gen.loc[0, "in_service"] = False
    net.poly_cost = net.poly_cost.iloc[::-1]
    assert load_case(net).gencost[:, 4].tolist() == [20, 30]
