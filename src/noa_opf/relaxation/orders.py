"""Orders of elimination that the setting `bags` can name, and the chordal pattern that any order gives."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from noa_opf.arrays import Integers, Sparse
from noa_opf.errors import InputError, described
from noa_opf.grid.topology import graph
from noa_opf.relaxation.bags import eliminations, graph_of, minimum_fill_bags

Order = Callable[[Sparse], ArrayLike]  # from the buses' adjacency to their order of elimination


def min_fill(adjacency: Sparse) -> ArrayLike:
    """Next, the bus whose neighbours lack the fewest edges between them."""
    return [bag[0] for bag in minimum_fill_bags(adjacency.shape[0], *adjacency.nonzero())]


def min_degree(adjacency: Sparse) -> ArrayLike:
    """Next, the bus with the fewest neighbours left."""
    neighbours = graph_of(range(adjacency.shape[0]), *adjacency.nonzero())
    return [bag[0] for bag in eliminations(neighbours, lambda k, _: len(neighbours[k]))]


ORDERS: dict[str, Order] = {"min_fill": min_fill, "min_degree": min_degree}


def bags_by_order(size: int, first: Integers, second: Integers, order: Order, name: str) -> list[Integers]:
    """One bag per vertex of the graph with these edges: itself, then its neighbours when it is eliminated."""
    k, m = np.r_[first, second], np.r_[second, first]
    adjacency = graph(size, k[k != m], m[k != m], np.ones((k != m).sum()))
    adjacency.data[:] = 1  # parallel branches are one edge
    turns = _permutation(order(adjacency.copy()), size, name)
    position = np.argsort(turns)
    # What a bag's elimination joins passes to the first of those vertices to go: its parent in the tree.
    inherited: dict[int, list[Integers]] = {}
    bags = []
    for own in turns.tolist():
        row = adjacency.indices[adjacency.indptr[own] : adjacency.indptr[own + 1]]
        around = np.unique(np.concatenate([row, *inherited.pop(own, [])])).astype(np.int64)
        later = around[position[around] > position[own]]
        bags.append(np.r_[own, later])
        if len(later):
            inherited.setdefault(int(later[position[later].argmin()]), []).append(later)
    return bags


def _permutation(returned: object, size: int, name: str) -> Integers:
    wanted = f"it must list each bus from 0 to {size - 1} once"
    try:
        turns = np.array(list(returned))  # type: ignore[call-overload]
    except (TypeError, ValueError):
        turns = np.array(None)
    if (
        turns.dtype.kind not in "iuf"
        or turns.shape != (size,)
        or isinstance(returned, set | frozenset | dict)
    ):
        raise InputError(f"{name} returned {described(returned)}, which is no permutation; {wanted}")
    if len(missing := np.setdiff1d(np.arange(size), turns)):
        raise InputError(f"{name} returned no permutation, as {missing[0]} is missing; {wanted}")
    return turns.astype(np.int64)
