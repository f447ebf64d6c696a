"""pandapower's own results, checked as another tool's dispatch."""

import pytest
from pandapower_nets import LIMITS, QUIET, add_dc_line, add_three_windings, feeder, free, pp, runopp

from noa_opf import InputError
from noa_opf.reports.verify import main
from noa_opf.reports.verifying.dispatch import check

pytestmark = QUIET
AS_RUNOPP = {"flow_limit": "current", "tolerance": 1e-5}


@pytest.fixture(scope="module")
def net():
    """With a star point, an open end, fused buses, a bus that is out, a DC line and every kind of unit."""
    net = feeder()
    add_three_windings(net)
    pp.create_switch(net, 40, 2, "l", closed=False)
    pp.create_switch(net, 20, pp.create_bus(net, 20, index=5, **LIMITS), "b")
    pp.create_bus(net, 20, in_service=False, **LIMITS)
    add_dc_line(net, 5, 30, 1, percent=2)
    pp.create_sgen(net, 40, 0.5, **free(0, 1, -0.2, 0.3))
    pp.create_load(net, 30, 0.5, **free(0.2, 1, 0.1, 0.3))
    pp.create_storage(net, 40, 0, 1, **free(-0.4, 0.4, -0.1, 0.2))
    return runopp(net)


def test_runopps_optimum_is_feasible_at_its_own_cost(net):
    result = check(net, **AS_RUNOPP)
    assert result.feasible, result.violations
    assert result.cost == pytest.approx(net.res_cost, rel=1e-6)


def test_a_saved_net_is_checked_at_its_results(net, tmp_path, capsys):
    pp.to_json(net, file := str(tmp_path / "net.json"))
    assert main([file, "--flow-limit", "current", "--tolerance", "1e-5"]) == 0
    assert f"{net.res_cost:.3f} $/h" in capsys.readouterr().out


def test_a_power_flows_overload_is_pandapowers_own():
    pp.runpp(net := feeder(), numba=False)
    net.line.loc[0, "max_i_ka"] = 0.1
    pp.runpp(net, numba=False)
    flow = check(net, **AS_RUNOPP).violations.query("kind == 'flow'").iloc[0]
    assert flow.buses == "20-30"
    assert 100 * flow.value / flow.limit == pytest.approx(net.res_line.loading_percent[0], rel=1e-6)


def test_a_net_without_results_says_so():
    result = check(feeder())
    assert not result.feasible and any("no results" in note for note in result.notes)


def test_results_that_predate_a_unit_are_refused():
    net = runopp(feeder())
    pp.create_gen(net, 30, 1, **free(0, 9, -3, 3))
    with pytest.raises(InputError, match="gen 2: res_gen has no result"):
        check(net)
