"""Split a network's buses into overlapping bags, by greedy elimination."""

import heapq
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from noa_opf.arrays import Integers

Graph = dict[int, set[int]]  # each vertex's neighbours


def minimum_fill_bags(size: int, first: Integers, second: Integers) -> list[Integers]:
    """One bag per vertex of the graph with these edges: itself, then its neighbours when it is eliminated.

    The next vertex to go is the one whose neighbours lack the fewest edges, ties to the lowest index.
    """
    return list(eliminations(graph_of(range(size), first, second), lambda _, fill: fill))


def graph_of(vertices: Iterable[int], first: Integers, second: Integers) -> Graph:
    neighbours: Graph = {k: set() for k in vertices}
    for k, m in zip(first.tolist(), second.tolist(), strict=True):
        if k != m:
            neighbours[k].add(m)
            neighbours[m].add(k)
    return neighbours


def eliminations(neighbours: Graph, score: Callable[[int, int], float]) -> Iterator[Integers]:
    """The bags, lowest score(vertex, the edges that its neighbours lack) first. Uses the graph up."""
    fill = {k: _missing_edges(neighbours, k) for k in neighbours}
    scores = {k: score(k, count) for k, count in fill.items()}
    queue = sorted((value, k) for k, value in scores.items())
    while fill:
        value, k = heapq.heappop(queue)
        if k in fill and scores[k] == value:  # otherwise the entry is out of date
            yield np.array([k, *sorted(neighbours[k])])
            for m in _eliminate(neighbours, fill, k):
                scores[m] = score(m, fill[m])
                heapq.heappush(queue, (scores[m], m))


def island_bags(island: Integers) -> list[Integers]:
    """The elimination that fills in everything: each island is one clique."""
    return [k + np.flatnonzero(island[k:] == island[k]) for k in range(len(island))]


def _missing_edges(neighbours: Graph, k: int) -> int:
    degree = len(neighbours[k])
    present = sum(len(neighbours[k] & neighbours[m]) for m in neighbours[k])
    return (degree * (degree - 1) - present) // 2


def _eliminate(neighbours: Graph, fill: dict[int, int], k: int) -> set[int]:
    """Join k's neighbours to each other and remove k. Returns the vertices whose fill changed."""
    around = neighbours[k]
    changed = set(around)
    for a in around:
        for b in around - neighbours[a] - {a}:
            common = neighbours[a] & neighbours[b]
            for m in common:
                fill[m] -= 1
            changed |= common
            for end, other in ((a, b), (b, a)):
                fill[end] += len(neighbours[end]) - len(common)
                neighbours[end].add(other)
    for a in around:
        fill[a] -= len(neighbours[a]) - len(around)
        neighbours[a].remove(k)
    del fill[k]
    return changed - {k}
