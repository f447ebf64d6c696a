"""The order of elimination and the block factors, against dense linear algebra."""

import numpy as np
import pytest

from noa_opf.local.native.factorisation import BlockMatrix
from noa_opf.local.native.ordering import EARLY, MIXED, least_fill_order
from noa_opf.relaxation.bags import minimum_fill_bags


@pytest.mark.parametrize(("size", "edges"), [(1, 0), (5, 0), (60, 70), (200, 400), (300, 1500)])
def test_the_compiled_order_has_the_bags_of_the_order_in_python(size, edges):
    first, second = np.random.default_rng(size).integers(0, size, (2, edges))  # with twins, loops and islands
    position, filled = least_fill_order(first, second, np.full(size, MIXED))
    for vertex, *later in minimum_fill_bags(size, first, second):
        assert filled[[position[vertex]]].indices.tolist() == sorted(position[later])
        assert (position[later] > position[vertex]).all()


def test_early_vertices_go_before_their_neighbours():
    hub, spokes = np.zeros(5, dtype=int), np.arange(1, 6)
    position, filled = least_fill_order(hub, spokes, np.where(np.arange(6) == 0, EARLY, MIXED))
    assert position[0] == 0 and filled.nnz == 15


def random_matrix(seed, nodes=25):
    """Indefinite, with a zero diagonal in every third block, so that 1 x 1 pivots alone would fail."""
    random = np.random.default_rng(seed)
    first, second = random.integers(0, nodes, (2, 40))
    matrix = BlockMatrix(first, second, np.full(nodes, MIXED))
    linked = np.eye(nodes)
    linked[matrix.position[first], matrix.position[second]] = 0.2
    np.fill_diagonal(linked, 1)
    half = np.kron(linked, np.ones((4, 4))) * random.normal(size=(4 * nodes, 4 * nodes))
    np.fill_diagonal(half, 0)
    rows, columns = half.nonzero()
    np.add.at(matrix.values, matrix.places(rows, columns), half[rows, columns])
    matrix.diagonal = np.repeat(np.arange(nodes) % 3, 4) * random.normal(size=4 * nodes)
    return matrix, half + half.T + np.diag(matrix.diagonal)


@pytest.mark.parametrize("seed", range(8))
def test_the_factors_solve_the_system_and_count_its_negative_eigenvalues(seed):
    matrix, dense = random_matrix(seed)
    assert matrix.factor() == (np.linalg.eigvalsh(dense) < 0).sum()
    right_side, other = np.random.default_rng(seed).normal(size=(2, len(dense)))
    assert matrix.solve(right_side) == pytest.approx(np.linalg.solve(dense, right_side), rel=1e-7, abs=1e-9)
    assert matrix.residual(right_side, other) == pytest.approx(right_side - dense @ other)


@pytest.mark.parametrize("value", [0.0, np.nan])
def test_a_singular_or_undefined_matrix_has_no_inertia(value):
    matrix, _ = random_matrix(0)
    matrix.values[:], matrix.diagonal[:] = value, 0
    assert matrix.factor() == -1
