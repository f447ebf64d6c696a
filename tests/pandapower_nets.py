"""A small pandapower net, and pandapower's own solvers as independent answers."""

import copy
import importlib
import os
from functools import cache

import pytest
from samples import solution

from noa_opf.formats.loading import load_case

# CI sets this in the environment that it makes for these tests, where a skip would hide a failure.
pp = (importlib.import_module if os.environ.get("REQUIRE_PANDAPOWER") else pytest.importorskip)("pandapower")
QUIET = pytest.mark.filterwarnings("ignore:::pandapower")
LIMITS = {"min_vm_pu": 0.95, "max_vm_pu": 1.05}


@cache
def _feeder():
    net = pp.create_empty_network(name="feeder", sn_mva=10)
    for index, kv in ((10, 110), (20, 20), (30, 20), (40, 20)):
        pp.create_bus(net, kv, index=index, **LIMITS)
    pp.create_ext_grid(net, 10, vm_pu=1.02)
    pp.create_transformer_from_parameters(net, 10, 20, 40, 110, 20, 0.3, 12, 30, 0.1, max_loading_percent=100)
    for ends, ampacity in (((20, 30), 0.15), ((30, 40), 0.4), ((20, 40), 0.4)):
        pp.create_line_from_parameters(net, *ends, 3, 0.2, 0.3, 200, ampacity, max_loading_percent=100)
    pp.create_load(net, 30, 8, 2)
    pp.create_load(net, 40, 5, 1)
    for bus in (30, 40):
        pp.create_gen(net, bus, 1, **free(0, 9, -3, 3))
    for element, kind, price in ((0, "ext_grid", 20), (0, "gen", 45), (1, "gen", 30)):
        pp.create_poly_cost(net, element, kind, price)
    return net


def feeder():
    """A cheap grid behind a transformer, and a ring whose weak line makes dearer units run."""
    return copy.deepcopy(_feeder())


def free(min_p, max_p, min_q=0, max_q=0):
    limits = {"min_p_mw": min_p, "max_p_mw": max_p, "min_q_mvar": min_q, "max_q_mvar": max_q}
    return {"controllable": True, **limits}


def add_dc_line(net, first, second, p_mw, percent=0, mw=0, most=3, **more):
    reactive = {"min_q_from_mvar": -1, "max_q_from_mvar": 0.2, "min_q_to_mvar": -0.1, "max_q_to_mvar": 0.5}
    return pp.create_dcline(net, first, second, p_mw, percent, mw, 1, 1, max_p_mw=most, **reactive | more)


def add_three_windings(net, **more):
    middle, low = (pp.create_bus(net, kv, **LIMITS) for kv in (20, 10))
    pp.create_load(net, middle, 3, 1)
    pp.create_load(net, low, 2, 0.5)
    ratings = (110, 20, 10, 40, 20, 20, 10, 11, 12, 0.3, 0.3, 0.3, 20, 0.1)
    return pp.create_transformer3w_from_parameters(net, 10, middle, low, *ratings, **more)


def runopp(net):
    net = copy.deepcopy(net)
    pp.runopp(net, numba=False, PDIPM_COSTTOL=1e-9, PDIPM_GRADTOL=1e-8, PDIPM_COMPTOL=1e-8)
    return net


def solved(net):
    """The net must come out as it went in."""
    before = pp.to_json(net)
    result = solution(load_case(net), flow_limit="current")
    assert pp.to_json(net) == before
    assert result.buses.bus.tolist() == net.bus.index.tolist()
    return result


def notes(result):
    return "\n".join(result.case.notes)
