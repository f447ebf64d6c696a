"""The difference basis, without which general solvers fail on these problems.

Across a short tie W is all ones to four digits, and what matters lies in the digits after those. So each
clique is constrained as T W T' >= 0 in place of W >= 0, where T takes one vertex's value, then differences
along the clique's minimum spanning tree, the short ones magnified.
"""

from dataclasses import dataclass

import numpy as np

from noa_opf.arrays import Floats, Integers, Sparse, scale_rows
from noa_opf.conic.pattern import Pattern, by_size
from noa_opf.conic.problem import ConicProblem, ScalingHints


@dataclass(frozen=True, eq=False)
class Blocks:
    """The cliques of one size. Row p of a clique's T is weights[0, p] e_p + weights[1, p] e_towards[p]."""

    vertices: Integers  # (cliques, size)
    towards: Integers  # (cliques, size): the neighbour in the spanning tree, as a place in the clique
    weights: Floats  # (2, cliques, size)

    @property
    def count(self) -> int:
        return len(self.vertices)

    @property
    def size(self) -> int:
        return int(self.vertices.shape[1])

    def transforms(self) -> Floats:
        """Every clique's T."""
        unit = np.eye(self.size)
        return self.weights[0, ..., None] * unit + self.weights[1, ..., None] * unit[self.towards]

    def entries(self, pattern: Pattern, width: int) -> Sparse:
        """The complex matrix that maps x to every T W T', row by row."""
        ends = (self.vertices, np.take_along_axis(self.vertices, self.towards, axis=1))
        total = Sparse((self.count * self.size**2, width), dtype=complex)
        for a, b in np.ndindex(2, 2):
            k, m = np.broadcast_arrays(ends[a][:, :, None], ends[b][:, None, :])
            weight = self.weights[a][:, :, None] * self.weights[b][:, None, :]
            total = total + scale_rows(weight.ravel(), pattern.entries(k.ravel(), m.ravel(), width))
        return total


def difference_blocks(problem: ConicProblem) -> list[Blocks]:
    """Every clique of two or more vertices, smallest first. A lone vertex is held by its lower limit."""
    pattern = problem.pattern
    distance = shortest_paths(pattern, problem.ties)
    blocks = []
    for _, vertices in by_size([clique for clique in pattern.cliques if len(clique) > 1]):
        towards, length = _spanning_trees(distance[_places(pattern, vertices[..., None], vertices[:, None])])
        weights = np.stack([1, -1])[:, None, None] * np.maximum(1, length**-0.5)
        weights[:, :, 0] = [[1], [0]]
        blocks.append(Blocks(vertices, towards, weights))
    return blocks


def shortest_paths(pattern: Pattern, ties: ScalingHints) -> Floats:
    """The distance along ties for each of the pattern's pairs, then a zero that stands for the diagonal.

    On a chordal pattern two sweeps are exact: one finds the paths through eliminated vertices, and one, back
    down the tree, all others. No distance outside the pattern is needed.
    """
    distance = np.append(np.full(len(pattern.pairs), np.inf), 0)
    np.minimum.at(distance, _places(pattern, ties.first, ties.second), ties.length)
    tables = [_places(pattern, bag[:, None], bag) for bag in pattern.bags if len(bag) > 1]
    for places in tables:
        from_own = distance[places[0]]
        distance[places] = np.minimum(distance[places], from_own[:, None] + from_own)
    for places in reversed(tables):
        distance[places[0]] = (distance[places[0], None] + distance[places]).min(axis=0)
    return distance


def _places(pattern: Pattern, k: Integers, m: Integers) -> Integers:
    return np.where(k == m, len(pattern.pairs), pattern.pair_index(k, m))


def _spanning_trees(distance: Floats) -> tuple[Integers, Floats]:
    """Prim's algorithm on a batch of tables: each vertex's neighbour towards vertex 0, and how far."""
    every = np.arange(len(distance))
    towards, length = np.zeros(distance.shape[:2], np.int64), distance[:, 0].copy()
    outside = np.ones(length.shape, bool)
    outside[:, 0], length[:, 0] = False, 1
    for _ in range(distance.shape[1] - 1):
        nearest = np.where(outside, length, np.inf).argmin(axis=1)
        outside[every, nearest] = False
        closer = outside & (distance[every, nearest] < length)
        towards = np.where(closer, nearest[:, None], towards)
        length = np.where(closer, distance[every, nearest], length)
    return towards, length
