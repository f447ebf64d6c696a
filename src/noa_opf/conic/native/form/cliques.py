"""The clique tree that the solver works on, and its own numbering of W's entries."""

from dataclasses import dataclass
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from noa_opf.arrays import Integers
from noa_opf.conic.native.ragged import items, offsets, square_items
from noa_opf.conic.pattern import Pattern

_SMALL = 8  # vertices: up to here, assembling a clique costs more than eliminating it


@dataclass(frozen=True, eq=False)
class CliqueTree:
    """Cliques in postorder, under one last, empty clique that joins the components.

    Vertices are renumbered by `rank`, in the order of elimination. A clique lists them ascending: its own,
    then those that it shares with its parent. W is stored row by row: the diagonal entry, then the real and
    the imaginary part of each entry to its right.
    """

    rank: Integers
    vertices: Integers  # of all cliques, end to end
    sizes: Integers
    own: Integers  # how many vertices each clique eliminates
    parents: Integers  # the root is its own parent

    @property
    def order(self) -> int:
        return len(self.rank)

    @property
    def width(self) -> int:
        """How many real numbers W takes."""
        return 2 * len(self.keys) - self.order

    @cached_property
    def block_entries(self) -> tuple[Integers, Integers, Integers]:
        """For every entry of every clique's block: the clique, and W's row and column."""
        clique, i, j = square_items(self.sizes)
        first = offsets(self.sizes)[clique]
        return clique, self.vertices[first + i], self.vertices[first + j]

    @cached_property
    def keys(self) -> Integers:
        """The entries (p, q), p <= q, as ascending p * order + q."""
        clique, p, q = self.block_entries
        return (p * self.order + q)[(p <= q) & (p < np.cumsum(self.own)[clique])]

    @cached_property
    def owners(self) -> Integers:
        """For each of W's real numbers, the clique that eliminates it."""
        p, q = np.divmod(self.keys, self.order)
        return np.repeat(items(self.own)[0][p], 1 + (p < q))

    def key_index(self, p: Integers, q: Integers) -> Integers:
        return np.searchsorted(self.keys, np.minimum(p, q) * self.order + np.maximum(p, q))

    def slots(self, p: Integers, q: Integers) -> tuple[Integers, Integers, Integers]:
        """(real, imaginary, sign) with W[p, q] == x[real] + 1j * sign * x[imaginary]."""
        imaginary = 2 * self.key_index(p, q) - np.minimum(p, q)
        return imaginary - (p != q), imaginary, np.sign(q - p)

    def common_ancestors(self, lowest: Integers, highest: Integers) -> Integers:
        """The lowest clique above both of each pair, where lowest <= highest."""
        ancestors = lowest.copy()
        while (below := ancestors < highest).any():  # in postorder, the first one not before `highest`
            ancestors[below] = self.parents[ancestors[below]]
        return ancestors


def _worth_merging(parent: int, child: int, added: int) -> bool:
    """Whether one clique is cheaper than two. Assembling a clique of k vertices takes about k^4 steps.

    Eliminating it takes k^6, so a large one takes in only a bag that lies within it. Merging more freely
    saves next to no steps of the solver.
    """
    return (parent + added) ** 4 <= child**4 + min(parent, _SMALL) ** 4 + 100


_TREES: WeakKeyDictionary[Pattern, CliqueTree] = WeakKeyDictionary()


def build_clique_tree(pattern: Pattern) -> CliqueTree:
    """The pattern's clique tree. It is cached, as both the memory estimate and the solver need it."""
    if pattern not in _TREES:
        _TREES.setdefault(pattern, _merge_bags(pattern))  # another thread may have been first
    return _TREES[pattern]


def _merge_bags(pattern: Pattern) -> CliqueTree:
    """Merge bags into their parents where that saves work, which it always does for one within another."""
    root = pattern.order
    shared = [*(pattern.sizes - 1).tolist(), 0]
    own = [[bag] for bag in range(root)] + [[]]  # as bags
    children: list[list[int]] = [[] for _ in own]
    for bag, parent in enumerate(pattern.parents.tolist()):
        candidates, children[bag] = sorted(children[bag], key=lambda child: -shared[child]), []
        for child in candidates:
            if _worth_merging(len(own[bag]) + shared[bag], len(own[child]) + shared[child], len(own[child])):
                own[bag] += own[child]
                children[bag] += children[child]
            else:
                children[bag].append(child)
        children[parent].append(bag)

    tops, pending, above = [], [root], np.full(root + 1, root)
    while pending:
        tops.append(top := pending.pop())
        above[children[top]] = top
        pending += reversed(children[top])
    tops.reverse()

    number = np.empty(root + 1, np.int64)
    number[tops] = np.arange(len(tops))
    rank = np.argsort([bag for top in tops for bag in sorted(own[top])])[pattern.position]
    own_counts = np.array([len(own[top]) for top in tops])
    shared_counts = np.array(shared)[tops]
    cliques = np.concatenate([items(own_counts)[0], items(shared_counts)[0]])
    ranks = np.concatenate([np.arange(root), *(rank[pattern.bags[top][1:]] for top in tops[:-1])])
    vertices = np.sort(cliques * root + ranks) % root
    return CliqueTree(rank, vertices, own_counts + shared_counts, own_counts, number[above[tops]])
