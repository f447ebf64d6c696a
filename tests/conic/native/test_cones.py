"""The packed kernels against dense NumPy, one block at a time."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import eigh, solve_continuous_lyapunov

from noa_opf.conic.native.algorithm.cones import Cones, Scaling
from noa_opf.conic.native.kernels.threads import Workers

ORDERS = np.array([2, 1, 9, 3, 2, 5, 1, 1, 2, 17, 3, 2, 2, 1, 4, 1, 1, 2, 3])


def hermitians(random, definite=False):
    squares = [random.normal(size=(k, k)) + 1j * random.normal(size=(k, k)) for k in ORDERS]
    return [a @ a.conj().T + np.eye(len(a)) if definite else a + a.conj().T for a in squares]


def packed(cones, blocks, padding=0.0):
    vector = padding * cones.identity
    vector[cones.position] = np.concatenate([(block.real + block.imag).ravel() for block in blocks])
    return vector


def from_plain(plain):
    squares = [
        part.reshape(k, k) for part, k in zip(np.split(plain, np.cumsum(ORDERS**2)), ORDERS, strict=False)
    ]
    return [(a + a.T) / 2 + 1j * (a - a.T) / 2 for a in squares]


def unpacked(cones, vector):
    return from_plain(vector[cones.position])


@pytest.fixture(params=range(3))
def pair(request):
    """A scaling, and the points s and z that it stands for, after a step off the central path."""
    random, cones = np.random.default_rng(request.param), Cones(ORDERS, Workers(1))
    s, z, ds = hermitians(random, definite=True), hermitians(random, definite=True), hermitians(random, True)
    scaling = Scaling(cones, packed(cones, s, padding=1), level=2.0)
    dz = packed(cones, z)
    z = unpacked(cones, scaling.unscale_dual(scaling.point + 0.3 * dz))
    scaling.move(0.5, scaling.scale_primal(packed(cones, ds)), 0.3, dz)
    return scaling, [a + 0.5 * b for a, b in zip(s, ds, strict=True)], z, random


def test_the_start_is_on_the_central_path():
    cones, s = Cones(ORDERS, Workers(1)), hermitians(np.random.default_rng(0), definite=True)
    scaling = Scaling(cones, packed(cones, s, padding=1), level=3.0)
    for block, z in zip(s, unpacked(cones, scaling.unscale_dual(scaling.point)), strict=True):
        assert_allclose(block @ z, 3 * np.eye(len(z)), atol=1e-10)
    assert scaling.gap == pytest.approx(3 * cones.degree)


def test_both_points_scale_to_the_same_diagonal_after_a_step(pair):
    scaling, s, z, _ = pair
    cones = scaling.cones
    assert_allclose(scaling.scale_primal(packed(cones, s, padding=1)), scaling.point, atol=1e-8)
    for expected, found in zip(z, unpacked(cones, scaling.unscale_dual(scaling.point)), strict=True):
        assert_allclose(found, expected, atol=1e-8)


def test_the_metric_takes_s_to_z(pair):
    scaling, s, z, _ = pair
    for metric, primal, dual in zip(from_plain(scaling.metric()), s, z, strict=True):
        assert_allclose(metric @ primal @ metric, dual, atol=1e-8)


@pytest.mark.parametrize("size", [1e-3, 1, 1e3])
def test_the_longest_step_stops_just_short_of_the_boundary(pair, size):
    scaling, _, _, random = pair
    direction = [size * block for block in hermitians(random)]
    points = unpacked(scaling.cones, scaling.point)
    lowest = min(eigh(d, point, eigvals_only=True)[0] for d, point in zip(direction, points, strict=True))
    exact = min(2, -1 / lowest)
    assert 0.998 * exact <= scaling.longest_step(packed(scaling.cones, direction)) <= exact


def test_the_corrector_solves_its_lyapunov_equation(pair):
    scaling, _, _, random = pair
    cones, ds, dz = scaling.cones, hermitians(random), hermitians(random)
    targets = unpacked(cones, scaling.corrector_target(0.7, packed(cones, ds), packed(cones, dz)))
    for target, point, u, v in zip(targets, unpacked(cones, scaling.point), ds, dz, strict=True):
        wanted = 2 * 0.7 * np.eye(len(u)) - 2 * point @ point - u @ v - v @ u
        assert_allclose(target, solve_continuous_lyapunov(point, wanted), atol=1e-9)


def test_recentring_moves_eigenvalues_towards_the_interval(pair):
    scaling, _, _, random = pair
    cones, ds, dz = scaling.cones, hermitians(random), hermitians(random)
    found = scaling.recentring_target(0.4, packed(cones, ds), 0.6, packed(cones, dz), 5.0, 20.0)
    for target, point, u, v in zip(
        unpacked(cones, found), unpacked(cones, scaling.point), ds, dz, strict=True
    ):
        product = (point + 0.4 * u) @ (point + 0.6 * v)
        values, vectors = np.linalg.eigh((product + product.conj().T) / 2)
        change = (vectors * np.maximum(np.clip(values, 5, 20) - values, -20)) @ vectors.conj().T
        assert_allclose((point @ target + target @ point) / 2, change, atol=0.01 * abs(values).max())


def test_a_step_out_of_the_cone_is_reported(pair):
    scaling = pair[0]
    with pytest.raises(FloatingPointError):
        scaling.move(1.5, -scaling.point, 0.0, scaling.point)
