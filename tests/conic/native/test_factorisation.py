"""The symbolic analysis and the factors, against dense NumPy."""

import numpy as np
import pytest
from conic.native.problems import awkward_problem
from numpy.testing import assert_allclose

from noa_opf.conic.native.form.cliques import build_clique_tree
from noa_opf.conic.native.form.translation import Translation
from noa_opf.conic.native.kernels.threads import Workers
from noa_opf.conic.native.kkt.factorisation import Factorisation
from noa_opf.conic.native.kkt.schedule import share_out, stack_up
from noa_opf.conic.native.kkt.symbolic import analyse


def translated(problem):
    return Translation(problem, build_clique_tree(problem.pattern))


def clique_hessians(form, random):
    """Random metrics H in the plain layout, and the sum over cliques of the forms Tr(H X H X)."""
    rows, metrics, hessian = form.blocks()[0], [], np.zeros((form.width, form.width))
    at = 0
    for k in form.tree.sizes[:-1]:
        root = random.normal(size=(k, k)) + 1j * random.normal(size=(k, k))
        metric = root @ root.conj().T / k + np.eye(k)
        stored = rows[at : at + k * k].toarray().T.reshape(-1, k, k)
        changes = (0.5 + 0.5j) * stored + (0.5 - 0.5j) * stored.swapaxes(1, 2)
        images = (metric @ changes @ metric).reshape(form.width, -1)
        hessian += (images @ changes.reshape(form.width, -1).conj().T).real
        metrics.append((metric.real + metric.imag).ravel())
        at += k * k
    return np.concatenate(metrics), hessian


# The last has fronts with several panels of pivots and several bands of columns.
@pytest.mark.parametrize(("seed", "order", "edges"), [(0, 12, 8), (1, 12, 18), (2, 60, 130), (3, 50, 900)])
def test_the_factors_solve_the_newton_system(seed, order, edges):
    random, form = np.random.default_rng(seed), translated(awkward_problem(seed, order, edges)).relaxation
    metric, hessian = clique_hessians(form, random)
    diagonal, side, equalities = (
        random.uniform(0.1, 1, form.width),
        form.inequalities,
        form.equalities.toarray(),
    )
    hessian += np.diag(diagonal) + (side.T @ side).toarray()
    matrix = np.block([[hessian, equalities.T], [equalities, np.zeros((len(equalities),) * 2)]])

    factorisation = Factorisation(form, analyse(form), Workers(1))
    factorisation.factor(diagonal, metric, factorisation.sort_out(side), side.data, shift=0.0)
    right_side = random.normal(size=len(matrix))
    solution = factorisation.solve(right_side)
    assert_allclose(solution, np.linalg.solve(matrix, right_side), atol=1e-8)

    with Workers(5) as workers:  # more than there are cores, so that they overtake each other
        shared = Factorisation(form, analyse(form), workers)
        shared.factor(diagonal, metric, shared.sort_out(side), side.data, shift=0.0)
        assert np.array_equal(shared.solve(right_side), solution)


@pytest.mark.parametrize("seed", range(5))
def test_every_bag_lies_in_a_clique_and_every_separator_in_its_parent(seed):
    pattern = awkward_problem(seed, 80, 150).pattern
    tree = build_clique_tree(pattern)
    cliques = np.split(tree.vertices, np.cumsum(tree.sizes)[:-1])
    assert all(any(set(tree.rank[bag]) <= set(clique) for clique in cliques) for bag in pattern.bags)
    for number, (clique, own, parent) in enumerate(zip(cliques[:-1], tree.own, tree.parents, strict=False)):
        assert parent > number
        assert set(clique[own:]) <= set(cliques[parent])


def test_the_covariance_of_the_gains_is_the_inverse():
    triangle = translated(awkward_problem(0, 30, 60)).triangle
    random, count = np.random.default_rng(0), len(triangle.rows)
    entries = random.normal(size=count) + 1j * random.normal(size=count)
    entries[triangle.diagonal] = 20
    matrix = np.zeros((30, 30), complex)
    matrix[triangle.rows, triangle.columns], matrix[triangle.columns, triangle.rows] = entries, entries.conj()
    found = triangle.covariance(triangle.gains_of_inverse(entries))
    assert_allclose(found, np.linalg.inv(matrix)[triangle.rows, triangle.columns], atol=1e-14)


@pytest.mark.parametrize("threads", [2, 3, 8])
def test_threads_get_whole_subtrees_and_never_share_live_memory(threads):
    parents = build_clique_tree(awkward_problem(0, 200, 260).pattern).parents
    subtrees, trunk = share_out(parents, np.full(len(parents), 1e8), np.full(len(parents), 5e7), threads)
    assert 1 < len(subtrees) <= threads
    assert sorted(np.concatenate([*subtrees, trunk])) == list(range(len(parents)))
    assert all(set(parents[share]) <= {*share, *trunk} for share in [*subtrees, trunk])

    lengths = np.random.default_rng(0).integers(1, 9, len(parents))
    starts, total = stack_up(parents, lengths, [*subtrees, trunk])
    memory = np.full(total, -1)
    for front in np.concatenate([*subtrees, trunk]):
        memory[starts[front] : starts[front] + lengths[front]] = front
        for child in np.flatnonzero(parents[:-1] == front):
            assert (memory[starts[child] : starts[child] + lengths[child]] == child).sum() == lengths[child]
