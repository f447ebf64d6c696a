"""Split a network's buses into overlapping bags, by greedy elimination."""

import heapq

import numpy as np

from noa_opf.arrays import Integers


def minimum_fill_bags(size: int, first: Integers, second: Integers, seed: int = 0) -> list[Integers]:
    """One bag per vertex of the graph with these edges: itself, then its neighbours when it is eliminated.

    The next vertex to go is the one whose neighbours lack the fewest edges, ties to the lowest index.
    Any other `seed` breaks the ties at random.
    """
    turn = (np.random.default_rng(seed).permutation(size) if seed else np.arange(size)).tolist()
    neighbours: list[set[int]] = [set() for _ in range(size)]
    for k, m in zip(first.tolist(), second.tolist(), strict=True):
        if k != m:
            neighbours[k].add(m)
            neighbours[m].add(k)
    fill = {k: _missing_edges(neighbours, k) for k in range(size)}
    queue = sorted((count, turn[k], k) for k, count in fill.items())
    bags = []
    while fill:
        count, _, k = heapq.heappop(queue)
        if fill.get(k) == count:  # otherwise the entry is out of date
            bags.append(np.array([k, *sorted(neighbours[k])]))
            for m in _eliminate(neighbours, fill, k):
                heapq.heappush(queue, (fill[m], turn[m], m))
    return bags


def island_bags(island: Integers) -> list[Integers]:
    """The elimination that fills in everything: each island is one clique."""
    return [k + np.flatnonzero(island[k:] == island[k]) for k in range(len(island))]


def _missing_edges(neighbours: list[set[int]], k: int) -> int:
    degree = len(neighbours[k])
    present = sum(len(neighbours[k] & neighbours[m]) for m in neighbours[k])
    return (degree * (degree - 1) - present) // 2


def _eliminate(neighbours: list[set[int]], fill: dict[int, int], k: int) -> set[int]:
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
