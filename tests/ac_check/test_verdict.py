from dataclasses import replace

import numpy as np
import pytest
from samples import FEASIBLE, solved

from noa_opf.ac_check.flows import Flows
from noa_opf.ac_check.verdict import check
from noa_opf.grid.case import Formulation
from noa_opf.grid.columns import Branch, Bus, DcLine, Gen

TOLERANCE = 1e-6


def broken(case, point, **formulation):
    violations = check(case, point, Formulation(**formulation)).violations
    return {kind for kind, size in violations.items() if size > TOLERANCE}


@pytest.mark.parametrize("name", FEASIBLE)
def test_an_optimum_passes(name):
    assert check(*solved(name)).max_violation <= TOLERANCE


def angle_across(point):
    return point.va[0] - point.va[1]


# Each moves one limit just past the optimum: (kind, case, table, row, column, new value).
BREAKS = [
    ("real_balance", "plain", "bus", 2, Bus.PD, lambda _: 84.001),
    ("real_balance", "plain", "bus", 3, Bus.GS, lambda _: 1.499),
    ("reactive_balance", "plain", "bus", 2, Bus.QD, lambda _: 26.999),
    ("voltage", "plain", "bus", 2, Bus.VMAX, lambda point: point.vm[2] - 1e-5),
    ("voltage", "plain", "bus", 2, Bus.VMIN, lambda point: point.vm[2] + 1e-5),
    ("real_output", "plain", "gen", 1, Gen.PMAX, lambda point: point.pg[1] - 1e-3),
    ("real_output", "plain", "gen", 1, Gen.PMIN, lambda point: point.pg[1] + 1e-3),
    ("reactive_output", "plain", "gen", 1, Gen.QMAX, lambda point: point.qg[1] - 1e-3),
    ("reactive_output", "plain", "gen", 1, Gen.QMIN, lambda point: point.qg[1] + 1e-3),
    ("out_of_service", "plain", "gen", 1, Gen.GEN_STATUS, lambda _: 0),
    ("flow", "plain", "branch", 1, Branch.RATE_A, lambda _: 84.999),
    ("angle", "plain", "branch", 0, Branch.ANGMAX, lambda point: angle_across(point) - 1e-3),
    ("angle", "plain", "branch", 0, Branch.ANGMIN, lambda point: angle_across(point) + 1e-3),
    ("angle", "plain", "branch", 0, Branch.ANGMAX, lambda _: 0),
    ("power_factor", "dispatchable_load", "gen", 3, Gen.QMIN, lambda _: -18.1),
    ("capability_curve", "capability_curve", "gen", 1, Gen.QC1MAX, lambda _: 64.9),
    ("capability_curve", "capability_curve", "gen", 1, Gen.QC1MIN, lambda _: 300),
    ("dcline_flow", "dc_line", "dcline", 0, DcLine.PMAX, lambda point: point.dcline[0, 0] - 1e-3),
    ("dcline_flow", "dc_line", "dcline", 0, DcLine.PMIN, lambda point: point.dcline[0, 0] + 1e-3),
    ("dcline_reactive", "dc_line", "dcline", 0, DcLine.QMAXF, lambda point: point.dcline[0, 2] - 1e-3),
    ("dcline_reactive", "dc_line", "dcline", 0, DcLine.QMINT, lambda point: point.dcline[0, 3] + 1e-3),
    ("dcline_loss", "dc_line", "dcline", 0, DcLine.LOSS0, lambda _: 0.401),
    ("out_of_service", "dc_line", "dcline", 0, DcLine.BR_STATUS, lambda _: 0),
]


@pytest.mark.parametrize(("kind", "name", "table", "row", "column", "value"), BREAKS)
def test_a_point_that_breaks_one_kind_of_limit_is_rejected_for_it(kind, name, table, row, column, value):
    case, point = solved(name)
    getattr(case, table)[row, column] = value(point)
    assert broken(case, point) == {kind}


def test_the_voltage_difference_is_limited_only_on_request():
    case, point = solved()
    largest = abs(np.diff(Flows(case, point).end_voltages)).max()
    assert broken(case, point, max_voltage_difference=largest) == set()
    assert broken(case, point, max_voltage_difference=largest - 1e-5) == {"voltage_difference"}


@pytest.mark.parametrize("flow_limit", ["apparent", "real", "current"])
@pytest.mark.parametrize("ends", [[1, 3], [3, 1]])
def test_a_rating_limits_the_chosen_quantity_at_either_end(flow_limit, ends):
    case, point = solved()
    sent, received = Flows(case, point).powers[1]
    current = max(abs(sent) / point.vm[0], abs(received) / point.vm[2])
    level = {"apparent": abs(sent), "real": sent.real, "current": current}[flow_limit]
    case.branch[1, :2] = ends
    case.branch[1, Branch.RATE_A] = level
    assert broken(case, point, flow_limit=flow_limit) == set()
    case.branch[1, Branch.RATE_A] = level - 1e-3
    assert broken(case, point, flow_limit=flow_limit) == {"flow"}


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("field", ["vm", "va", "pg", "qg", "dcline"])
def test_a_point_that_is_not_finite_never_passes(field, bad):
    case, point = solved("dc_line")
    getattr(point, field).flat[-1] = bad
    assert check(case, point).max_violation == np.inf


def test_a_negative_magnitude_is_rejected_though_its_phasor_is_right():
    case, point = solved()
    case.bus[:, Bus.VMIN] = -np.inf
    assert broken(case, replace(point, vm=-point.vm, va=point.va + 180)) == {"voltage"}
