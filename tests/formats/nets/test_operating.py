"""Outages, shedding and scaled loads on a net, each compared with a twin that spells the same thing out."""

import copy

import numpy as np
import pytest
from pandapower_nets import QUIET, add_three_windings, feeder, free, pp

import noa_opf
from noa_opf import load_case
from noa_opf.reports.verify import main as verify

pytestmark = QUIET
net = pytest.fixture(feeder, name="net")


def solve(case, folder=None, **settings):
    result = noa_opf.solve(case, flow_limit="current", threads=1, **settings)
    if folder:
        assert verify([str(result.save(folder, plots=False))]) == 0 and noa_opf.load_result(folder) == result
    return result


def radial(*loads, **line):
    """A grid, and a line to each further bus, which has this load."""
    net = pp.create_empty_network(sn_mva=100)
    pp.create_ext_grid(net, pp.create_bus(net, 110, min_vm_pu=0.92, max_vm_pu=1.08), 1.02)
    pp.create_poly_cost(net, 0, "ext_grid", 20)
    for p, q in loads:
        bus = pp.create_bus(net, 110, min_vm_pu=0.92, max_vm_pu=1.08)
        pp.create_line_from_parameters(
            net, bus - 1, bus, 20, 0.1, 0.4, 9, 0.5, max_loading_percent=100, **line
        )
        pp.create_load(net, bus, p, q)
    return net


def test_an_outage_takes_one_of_two_circuits(tmp_path):
    net = radial((150, 30), parallel=2)
    pp.create_poly_cost(net, pp.create_sgen(net, 1, 0, **free(0, 120, -40, 40)), "sgen", 60)
    result = solve(load_case(net), tmp_path, secure={"outages": "all", "redispatch": 0.05})
    assert result.cost == pytest.approx(4949.97, rel=1e-5) and result.outages.status.tolist() == ["secure"]
    assert any("every circuit" in note for note in load_case(net, branch_out=1).notes)


def test_an_outage_takes_one_of_three_transformers_with_its_iron_losses(net):
    net.trafo.loc[0, ["sn_mva", "pfe_kw"]] = 3.5, 200
    twin = copy.deepcopy(net)
    twin.trafo = twin.trafo.loc[[0, 0, 0]].reset_index(drop=True)
    net.trafo["parallel"] = 3
    secure = {"outages": [4], "redispatch": 0.01}
    result = solve(load_case(net), secure=secure)
    assert result.cost == pytest.approx(solve(load_case(twin), secure=secure).cost, rel=1e-6)
    assert result.cost > 1.01 * solve(load_case(net)).cost and result.outages.binding.all()


def test_an_outage_takes_a_whole_three_winding_transformer(net, tmp_path):
    add_three_windings(net)
    middle, low = net.bus.index[-2:]
    assert solve(load_case(net), secure="all", method="local").outages.status.tolist()[4:] == ["islanding"]
    net.load = net.load[net.load.bus != low]  # an idle winding is no island
    pp.create_line_from_parameters(net, 40, middle, 3, 0.2, 0.3, 200, 0.4)
    result = solve(load_case(net), tmp_path, secure={"outages": "all", "redispatch": 1}, method="local")
    assert result.outages.row.tolist() == [1, 2, 3, 4, 5, 6] and result.outages.status[5] == "secure"
    assert not result.after_outage(6).branches.in_service[5:].any()


def test_the_loading_allowed_after_an_outage_is_rate_b():
    net = radial((30, 5), (20, 4))
    net.line["max_loading_percent_nminus1"] = 130, np.nan
    rates = load_case(net).branch[:, 5:8]
    assert rates / rates[:, :1] == pytest.approx(np.array([[1, 1.3, 1.3], [1, 1, 1]]))


@pytest.mark.parametrize("secure", [None, {"outages": [2], "redispatch": 1}])
def test_load_behind_an_sgen_can_be_shed(net, secure, tmp_path):
    net.ext_grid["max_p_mw"], net.gen["max_p_mw"] = 0, 0.2
    twin = copy.deepcopy(net)
    for one, more in ((net, {}), (twin, free(9, 9, 1, 1))):
        pp.create_sgen(one, 30, 9, 1, **more)
    net.load["p_mw"] = twin.load["p_mw"] = 8, 0
    for one in (net, twin):
        pp.create_load(one, 40, 0, **free(4, 6, -1, 1))
    result = solve(load_case(net, shed_cost=1000), tmp_path, secure=secure)
    assert result.cost == pytest.approx(solve(load_case(twin, shed_cost=1000), secure=secure).cost, rel=1e-6)
    assert 2 < result.buses.shed[2] < 3


def test_load_that_the_net_strands_counts_as_shed(tmp_path):
    net = radial((30, 5), (22, 4))
    net.line.loc[1, "in_service"] = False
    pp.create_sgen(net, 2, 30)
    result = solve(load_case(net, shed_cost=1000), tmp_path)
    assert (result.cost, result.shed) == pytest.approx((22602.98, 22), rel=1e-5)
    assert solve(load_case(load_case(net, load_scale=2), shed_cost=1000)).shed == pytest.approx(44)
    net.line["in_service"] = True
    assert solve(load_case(net, branch_out=2, shed_cost=1000)).cost == pytest.approx(result.cost)


def test_a_factor_scales_the_loads_and_not_the_fixed_infeed():
    net = radial((20, 6))
    pp.create_sgen(net, 1, 19, 2)
    pp.create_storage(net, 1, -3, 10, soc_percent=0)
    scaled = load_case(net, load_scale=1.5)
    assert scaled.bus[1, 2:4] == pytest.approx([30 - 22, 9 - 2])
    assert any("stored energy" in note for note in scaled.notes)


def test_a_batch_sets_the_loads_and_leaves_the_fixed_infeed(tmp_path):
    net = radial((20, 6))
    pp.create_sgen(net, 1, 19)
    case, settings = load_case(net), {"flow_limit": "current", "threads": 1}
    for name, text in (("pd", "name,pd_1\nh0,20\nh1,30\n"), ("scale", "scale\n1\n1.5\n")):
        (file := tmp_path / f"{name}.csv").write_text(text)
        batch = noa_opf.solve_many(case, batch={"loads": file}, folder=tmp_path / name, **settings)
        assert batch.samples.cost.tolist() == pytest.approx([20.10528, 220.6314], rel=1e-5)  # from runpp
        assert verify([str(tmp_path / name)]) == 0
    drawn = noa_opf.solve_many(case, batch={"samples": 1, "scale": [1.5, 1.5]}, **settings)
    assert drawn.samples.cost[0] == pytest.approx(220.6314, rel=1e-5)
    columns = noa_opf.solve_many(case, pd=case.bus[None, :, 2], folder=tmp_path / "arrays", **settings)
    assert columns.samples.cost[0] == pytest.approx(20.10528, rel=1e-5) and "net of" in columns.notes[-1]
    assert verify([str(tmp_path / "arrays")]) == 0


def test_a_horizon_tracks_the_energy_of_a_controllable_storage(net):
    pp.create_storage(net, 40, 0, 4, soc_percent=50, min_e_mwh=1, **free(-2, 2))
    profile = {"cost_1": [2, 0.5, 0.5]}
    result = noa_opf.solve_horizon(load_case(net), profile, method="local", flow_limit="current")
    assert result.storage["energy"].iloc[[0, -1]].tolist() == pytest.approx([1, 2], abs=1e-4)
    assert result.storage["pg"].sum() == pytest.approx(0, abs=1e-4)
    net.storage["soc_percent"] = np.nan
    with pytest.raises(noa_opf.InputError, match=r"storage 0.*soc_percent"):
        noa_opf.solve_horizon(load_case(net), profile)
