"""Each net is solved here and by pandapower's own OPF."""

import copy

import pytest
from samples import solution

from noa_opf.errors import InputError
from noa_opf.formats.loading import load_case
from noa_opf.grid.columns import Branch

pp = pytest.importorskip("pandapower", minversion="3.5")
networks = pytest.importorskip("pandapower.networks")
pytestmark = pytest.mark.filterwarnings("ignore:::pandapower")


def runopp(net):
    net = copy.deepcopy(net)
    pp.runopp(net, numba=False, PDIPM_COSTTOL=1e-9, PDIPM_GRADTOL=1e-8, PDIPM_COMPTOL=1e-8)
    return net


@pytest.fixture(scope="module")
def feeder():
    """A cheap grid behind a transformer, and a ring whose weak line makes dearer units run."""
    net = pp.create_empty_network(name="feeder", sn_mva=10)
    for index, kv in ((10, 110), (20, 20), (30, 20), (40, 20)):
        pp.create_bus(net, kv, index=index, min_vm_pu=0.95, max_vm_pu=1.05)
    pp.create_ext_grid(net, 10, vm_pu=1.02)
    pp.create_transformer_from_parameters(net, 10, 20, 40, 110, 20, 0.3, 12, 30, 0.1, max_loading_percent=100)
    for ends, ampacity in (((20, 30), 0.15), ((30, 40), 0.4), ((20, 40), 0.4)):
        pp.create_line_from_parameters(net, *ends, 3, 0.2, 0.3, 200, ampacity, max_loading_percent=100)
    pp.create_load(net, 30, 8, 2)
    pp.create_load(net, 40, 5, 1)
    for bus in (30, 40):
        pp.create_gen(net, bus, 1, controllable=True, min_p_mw=0, max_p_mw=9, min_q_mvar=-3, max_q_mvar=3)
    for element, kind, price in ((0, "ext_grid", 20), (0, "gen", 45), (1, "gen", 30)):
        pp.create_poly_cost(net, element, kind, price)
    return net


@pytest.fixture
def net(feeder):
    return copy.deepcopy(feeder)


def test_case30_costs_what_runopp_finds():
    net = networks.case30()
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
    return "fused by closed switches into a bus of lower index: bus 50"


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


@pytest.mark.parametrize(
    "change",
    [
        *(as_built, free_slack, fixed_generator, fixed_infeed_beyond_its_limit, controllable_load),
        *(open_switch_and_unrated_line, fused_buses, unsupplied_load, piecewise_cost, no_costs),
    ],
)
def test_the_problem_is_runopps(net, change):
    note = change(net)
    case = load_case(net)
    assert solution(case, flow_limit="current").cost == pytest.approx(runopp(net).res_cost, rel=1e-5)
    assert note is None or note in "\n".join(case.notes)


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


def test_what_the_converter_would_drop_is_refused(net):
    line = pp.create_dcline(net, 20, 40, 1, 1, 0, 1, 1, max_p_mw=2)
    with pytest.raises(InputError, match="not modelled: dcline"):
        load_case(net)
    net.dcline.loc[line, "in_service"] = False
    pp.create_impedance(net, 20, 40, 0.1, 0.1, 10, rtf_pu=0.2)
    with pytest.raises(InputError, match="asymmetric branches"):
        load_case(net)


def test_a_net_that_is_not_ready_for_an_opf_is_refused(net):
    net.gen = net.gen.drop(columns="max_p_mw")
    with pytest.raises(InputError, match=r"an OPF needs max_p_mw in net\.gen"):
        load_case(net)
    with pytest.raises(InputError, match="the pandapower net: "):
        load_case(pp.create_empty_network())
