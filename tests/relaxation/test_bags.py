from itertools import combinations

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse import csgraph

from noa_opf.conic.basis import shortest_paths
from noa_opf.conic.pattern import Pattern
from noa_opf.conic.problem import ScalingHints
from noa_opf.relaxation.bags import minimum_fill_bags

seeded = settings(derandomize=True, deadline=None, max_examples=60)


@st.composite
def graphs(draw):
    """Any graph at all: disconnected, with loops and repeated edges."""
    size = draw(st.integers(1, 20))
    vertex = st.integers(0, size - 1)
    edges = np.array(draw(st.lists(st.tuples(vertex, vertex), max_size=3 * size)), int).reshape(-1, 2)
    return size, edges[:, 0], edges[:, 1]


@seeded
@given(graphs())
def test_bags_form_a_tree_decomposition(graph):
    size, first, second = graph
    pattern = Pattern(minimum_fill_bags(*graph))
    bags = [set(bag) for bag in pattern.bags]
    assert sorted(bag[0] for bag in pattern.bags) == list(range(size))
    assert all(any({k, m} <= bag for bag in bags) for k, m in zip(first, second, strict=True))
    assert all(parent == -1 or parent > i for i, parent in enumerate(pattern.parents))
    for vertex in range(size):  # the bags that hold it are connected: only one has no such parent
        holders = {i for i, bag in enumerate(bags) if vertex in bag}
        assert sum(pattern.parents[i] not in holders for i in holders) == 1


@seeded
@given(graphs())
def test_each_bag_is_that_of_the_vertex_with_least_fill(graph):
    size, first, second = graph
    edges = {frozenset(edge) for edge in zip(first, second, strict=True)}
    left = set(range(size))

    def around(k):
        return sorted(m for m in left - {k} if {k, m} in edges)

    for bag in minimum_fill_bags(*graph):
        _, k = min((sum(set(pair) not in edges for pair in combinations(around(k), 2)), k) for k in left)
        assert bag.tolist() == [k, *around(k)]
        edges |= set(map(frozenset, combinations(around(k), 2)))
        left.remove(k)


@seeded
@given(graphs())
def test_cliques_are_the_maximal_bags(graph):
    pattern = Pattern(minimum_fill_bags(*graph))
    bags = [frozenset(bag) for bag in pattern.bags]
    assert {frozenset(c) for c in pattern.cliques} == {a for a in bags if not any(a < b for b in bags)}


@seeded
@given(graphs())
def test_distances_on_the_pattern_are_those_of_dijkstra(graph):
    size, first, second = graph
    length = np.random.default_rng(size).uniform(0.01, 1, len(first))
    table = np.full((size, size), np.inf)
    np.minimum.at(table, (first, second), length)
    pattern = Pattern(minimum_fill_bags(*graph))
    expected = csgraph.dijkstra(table, directed=False)[np.divmod(pattern.pairs, size)]
    found = shortest_paths(pattern, ScalingHints(first, second, np.ones(len(first)), length))
    np.testing.assert_allclose(found[:-1], expected)
