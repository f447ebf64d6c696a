"""Voltages from W."""

from dataclasses import replace

import numpy as np
import pytest
from networks import awkward_case, random_case

from noa_opf.grid.per_unit import build_network
from noa_opf.local.starts import flat_start
from noa_opf.methods.iterate import recover
from noa_opf.relaxation.model import Relaxation


@pytest.mark.parametrize("seed", range(10))
def test_rank_one_gives_its_voltages_back(seed):
    network = build_network(awkward_case(seed))
    model, flat, random = Relaxation(network), flat_start(network), np.random.default_rng(seed)
    turn = random.uniform(-1, 1, network.size)
    turn[network.buses.reference] = 0
    voltage = random.uniform(0.9, 1.1, network.size) * np.exp(1j * (flat.angle + turn))
    found = recover(model, model.lift(voltage, flat.output))
    assert found.magnitude * np.exp(1j * found.angle) == pytest.approx(voltage, abs=1e-12)


def twisted(network, seed):
    """The error on each branch of the angles recovered from a W that does not add up around the loops."""
    model, branches = Relaxation(network), network.branches
    twist = np.random.default_rng(seed).uniform(-0.02, 0.02, (network.size, network.size))
    w = model.pattern.pack(lambda k, m: np.exp(1j * (twist[k, m] - twist[m, k])))
    angle = recover(model, model.join(w, flat_start(network).output)).angle
    drop = (twist - twist.T)[branches.from_bus, branches.to_bus]
    return drop - (angle[branches.from_bus] - angle[branches.to_bus])


@pytest.mark.parametrize("seed", range(5))
def test_the_false_flows_around_loops_cancel_at_every_bus(seed):
    network = build_network(random_case(seed, 20))
    flow = twisted(network, seed) / abs(network.branches.impedance)
    assert abs(flow).max() > 1e-2
    assert np.bincount(network.branches.near, np.concatenate([flow, -flow])) == pytest.approx(0, abs=1e-10)


@pytest.mark.parametrize("seed", range(5))
def test_impedances_may_lie_any_distance_apart(seed):
    network = build_network(random_case(seed, 20))
    impedance = np.random.default_rng(seed).choice([1e-20j, 0.1j, 1e20j], len(network.branches.rows))
    assert (
        abs(twisted(replace(network, branches=replace(network.branches, impedance=impedance)), seed)).max()
        < 1
    )
