"""The model's derivatives against finite differences, at random points of networks with every part."""

import numpy as np
import pytest
from local.native.featured import featured_network
from numpy.polynomial.polynomial import polyval

from noa_opf.local.native.layout import Layout
from noa_opf.local.native.model import Model
from noa_opf.local.native.newton import LocalIterate

SEEDS = range(6)  # each kind of flow limit, with and without a limit on voltage differences
STEP = 1e-6


def random_point(seed):
    network, random = featured_network(seed), np.random.default_rng(seed)
    model = Model(network, Layout(network))
    model.pass_bends(np.ones(len(model.costs.bend_at)))
    x = random.normal(0, 0.3, model.layout.size)
    x[model.layout.magnitude] += 1
    return model, x, random.uniform(0.5, 2, model.limits.count)


def at(model, x, z):
    """With infinite slacks, the limits add no weight z / s to the matrix."""
    return LocalIterate(model, x, np.full(len(z), np.inf), z)


def differences(function, x):
    return np.array([function(x + step) - function(x - step) for step in STEP * np.eye(len(x))]) / (2 * STEP)


def cost(model, x):
    costs, output = model.costs, x[model.layout.output]
    smooth = (costs.convex.quadratic * output + costs.convex.linear) @ output
    higher = sum(polyval(output[k], terms) for k, terms in costs.polynomials.items())
    bends = costs.bend_fall @ (output[costs.bend_output] - costs.bend_at)
    return model.scale * (smooth + higher - bends) + x[model.layout.curve].sum()


@pytest.mark.parametrize("seed", SEEDS)
def test_the_gradient_is_that_of_the_lagrangian(seed):
    model, x, z = random_point(seed)

    def lagrangian(x):
        here = at(model, x, z)  # at the multipliers, its gradient is the equations' residuals
        return cost(model, x) + (model.multiplier * x) @ here.gradient + z @ here.values

    assert at(model, x, z).gradient == pytest.approx(differences(lagrangian, x), rel=1e-6, abs=2e-5)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_matrix_is_the_hessian_plus_the_limits_weights(seed):
    model, x, z = random_point(seed)
    hessian = differences(lambda x: at(model, x, z).gradient, x)
    slopes, s = differences(lambda x: at(model, x, z).values, x), 1e3 * z[::-1]
    LocalIterate(model, x, s, z)
    assembled = [-model.layout.matrix.residual(0 * x, column) for column in np.eye(len(x))]
    np.testing.assert_allclose(assembled, hessian + slopes * (z / s) @ slopes.T, rtol=1e-6, atol=5e-5)


def test_these_networks_have_every_part_of_the_model():
    model, _, z = random_point(1)
    layout, network = model.layout, model.network
    for kind in ("flow", "difference", "spread", "capability", "segment", "bound"):
        assert model.limits.collected(kind, z, layout.size).any(), kind
    assert all(
        map(len, (layout.tie, layout.sent, layout.curve, model.costs.bend_at, model.costs.polynomials))
    )
    assert len(network.units.dcline_rows) == len(network.buses.reference) == 2
    assert len(layout.own_sum) == 2 and len(network.units.shed_rows) > 0
    assert network.buses.shunt.real.any() and network.buses.shunt.imag.any()
