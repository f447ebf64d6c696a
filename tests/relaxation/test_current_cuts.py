"""Every cut holds at every feasible point. The points are random, and each case is built around its point."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from networks import CASES, random_case

from noa_opf import load_case, solve
from noa_opf.ac_check.verdict import check
from noa_opf.grid.case import Formulation, OperatingPoint
from noa_opf.grid.per_unit import build_network
from noa_opf.relaxation.current_cuts import KINDS, current_cuts, useful_cuts
from noa_opf.relaxation.model import Relaxation
from noa_opf.relaxation.ports import Box, Ports
from noa_opf.relaxation.tightened import Tightener

FLOW_LIMITS = ("apparent", "real", "current")


def case_around_a_point(seed, flow_limit):
    """Limits are met exactly, loosely or not stated. The flows come from the pi model, written out here."""
    random = np.random.default_rng(seed)
    case = random_case(seed, int(random.integers(3, 9)))
    bus, gen, branch = case.bus, case.gen, case.branch

    def slack(count, scale, unlimited=True):
        return random.choice([0, 1e-6, scale, 10 * scale, *[np.inf] * unlimited], count) * random.uniform(
            0.1, 1, count
        )

    branch[:, 2:4] *= 10.0 ** random.integers(-3, 1, (len(branch), 1))
    branch[random.random(len(branch)) < 0.1, 3] *= -1
    spread = 10.0 ** random.uniform(-4, -1)
    vm, va = 1 + spread * random.uniform(-1, 1, len(bus)), 3 * spread * random.uniform(-1, 1, len(bus))
    va[0] = 0
    v, (f, t) = vm * np.exp(1j * va), branch[:, :2].T.astype(int) - 1
    ratio = np.where(branch[:, 8] == 0, 1, branch[:, 8]) * np.exp(1j * np.radians(branch[:, 9]))
    series = (v[f] / ratio - v[t]) / (branch[:, 2] + 1j * branch[:, 3])
    at_from = v[f] / ratio * np.conj(series + 0.5j * branch[:, 4] * v[f] / ratio)
    at_to = v[t] * np.conj(-series + 0.5j * branch[:, 4] * v[t])
    drawn = vm**2 * (bus[:, 4] - 1j * bus[:, 5])
    np.add.at(drawn, np.r_[f, t], 100 * np.r_[at_from, at_to])
    output = random.uniform(-50, 100, len(gen)) + 1j * random.uniform(-50, 50, len(gen))
    np.subtract.at(drawn, gen[:, 0].astype(int) - 1, output)

    bus[:, 2], bus[:, 3] = -drawn.real, -drawn.imag
    bus[:, 11], bus[:, 12] = (
        vm + slack(len(bus), 0.05, seed % 5 == 0),
        np.maximum(vm - slack(len(bus), 0.05), 0),
    )
    for value, upper, lower in ((output.real, 8, 9), (output.imag, 3, 4)):
        gen[:, upper], gen[:, lower] = value + slack(len(gen), 30) + 1e-9, value - slack(len(gen), 30)
    gen[:, 8] = np.where(gen[:, 8] == 0, 1, gen[:, 8])
    flows = np.array([at_from, at_to])
    flows = {"apparent": flows, "real": flows.real, "current": flows / vm[[f, t]]}[flow_limit]
    branch[:, 5] = np.nan_to_num(100 * abs(flows).max(axis=0) + slack(len(branch), 30), posinf=0)
    for column, side in ((11, -1), (12, 1)):
        branch[:, column] = np.clip(np.degrees(va[f] - va[t]) + side * slack(len(branch), 5), -360, 360)
    nothing = np.zeros(len(bus))
    point = OperatingPoint(vm, np.degrees(va), output.real, output.imag, np.zeros((0, 4)), nothing, nothing)
    assert check(case, point, Formulation(flow_limit=flow_limit)).max_violation < 1e-7
    return case, v


def assert_cuts_hold(network, voltage, random, tolerance):
    ports, every = Ports(network), np.arange(network.size)
    tightener = Tightener(ports, every, Relaxation(network, bags=ports.bags(every)))
    x = tightener.model.lift(voltage, np.zeros(len(network.units.lower)))
    at, box = tightener.quantities @ x, ports.whole
    assert (box.lower <= at + tolerance).all() and (at - tolerance <= box.upper).all()
    for width in (np.inf, 1, 1e-2, 1e-5):
        below, above = random.choice([0, width, np.inf], (2, len(at))) * random.uniform(0.1, 1, (2, len(at)))
        source, box = box, Box(np.maximum(box.lower, at - below), np.minimum(box.upper, at + above))
        for origin in (box, source):
            model = tightener.within(box, useful_cuts(ports, origin, every), origin)
            for name in ("cuts", "current_cuts"):
                matrix, limits = model.inequalities[name].matrix, model.inequalities[name].bound
                assert (matrix @ x - limits <= tolerance * (1 + abs(matrix).sum(axis=1) ** 0.5)).all(), name


@settings(derandomize=True, deadline=None, max_examples=30)
@given(st.integers(0, 10**6), st.sampled_from(FLOW_LIMITS))
def test_a_feasible_point_meets_every_cut_of_every_box_that_holds_it(seed, flow_limit):
    case, voltage = case_around_a_point(seed, flow_limit)
    network = build_network(case, Formulation(flow_limit=flow_limit))
    assert_cuts_hold(network, voltage, np.random.default_rng(seed), tolerance=1e-9)


@pytest.mark.parametrize("objective", ["cost", "losses"])
@pytest.mark.parametrize("name", ["dc_line", "dispatchable_load", "capability_curve", "piecewise_costs"])
def test_the_cuts_hold_for_every_kind_of_unit(name, objective):
    case = load_case(CASES / f"{name}.m")
    point = solve(case, method="local", objective=objective).point
    network = build_network(case, Formulation(objective))
    voltage = (point.vm * np.exp(1j * np.radians(point.va)))[network.buses.rows]
    assert_cuts_hold(network, voltage, np.random.default_rng(0), tolerance=1e-6)


def test_the_planes_are_exact_at_every_corner_of_a_box():
    ports = Ports(build_network(replace(random_case(0, 4)), Formulation()))
    (w,), (p,), (q,) = ports.quantities(np.array([0]))
    box = Box(*map(np.copy, ports.whole))
    box.lower[[w, p, q]], box.upper[[w, p, q]] = (0.8, -0.3, -1.5), (1.2, 2.0, -0.2)
    cuts = current_cuts(ports, box, KINDS * 0 + np.arange(1, 5))
    for corner in np.ndindex(2, 2, 2):
        at_w, at_p, at_q = (box[side][place] for side, place in zip(corner, (w, p, q), strict=True))
        allowed = (cuts.limit - cuts.on_w * at_w - cuts.on_p * at_p - cuts.on_q * at_q).min()
        assert allowed == pytest.approx((at_p**2 + at_q**2) / at_w, abs=1e-7)
