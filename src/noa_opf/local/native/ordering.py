"""The order of elimination with the least fill-in at each step, compiled.

relaxation/bags.py has the same rule in Python, for the verifier, which loads no compiler.
"""

import numpy as np
from scipy.sparse.csgraph import depth_first_order

from noa_opf.arrays import Integers, Mask, Sparse
from noa_opf.conic.native.kernels.compiling import kernel
from noa_opf.conic.native.kernels.lanes import pointer
from noa_opf.grid.topology import graph

EARLY, MIXED, LATE = -1, 0, 1  # a vertex's turn
_GONE = np.iinfo(np.int64).max


def least_fill_order(first: Integers, second: Integers, turn: Integers) -> tuple[Integers, Sparse]:
    """Each vertex's position in the order, and the graph with its fill-in as an upper triangle by position.

    The early vertices go first, by index, and the late ones last. The order is then rearranged so that each
    subtree is contiguous, which changes no fill-in and keeps the factorisation in the cache.
    """
    size = len(turn)
    apart = first != second
    ends = np.concatenate([first[apart], second[apart]]), np.concatenate([second[apart], first[apart]])
    step, counts, later = _eliminated(graph(size, *ends, np.ones(len(ends[0]))), turn)
    owner = np.repeat(np.arange(size), counts)
    parent = np.full(size, size)  # by step, with one root above all trees
    np.minimum.at(parent, step[owner], step[later])
    tree = graph(size + 1, parent, np.arange(size), np.ones(size))
    position = np.empty(size, dtype=np.int64)
    position[depth_first_order(tree, size, return_predecessors=False)[:0:-1]] = np.arange(size)
    position = position[step]
    return position, graph(size, position[owner], position[later], np.ones(len(later)))


def _eliminated(links: Sparse, turn: Integers) -> tuple[Integers, Integers, Integers]:
    """Each vertex's step, the number of its neighbours at that step, and all those neighbours end to end."""
    size, used, room = len(turn), links.nnz, 16 * links.nnz
    while True:
        pool = np.empty(room, dtype=np.int64)
        pool[:used] = links.indices
        begin, degree = links.indptr[:-1].astype(np.int64), np.diff(links.indptr).astype(np.int64)
        fill = degree * (degree - 1) // 2 + np.where(turn == LATE, 2**33, 0)
        step, tree = np.full(size, -1), np.full(2 * size, _GONE)
        if _eliminate(pool, used, begin, degree, fill, turn == EARLY, step, tree, np.full(4 * size, -1)):
            offsets = np.repeat(begin - np.cumsum(degree) + degree, degree)
            return step, degree, pool[offsets + np.arange(len(offsets))]
        room *= 4


@kernel
def _eliminate(
    pool_: Integers,
    used: int,
    begin_: Integers,
    degree_: Integers,
    fill_: Integers,
    early: Mask,
    step: Integers,
    tree_: Integers,
    scratch: Integers,
) -> bool:
    """Eliminate every vertex, or return False if the pool is too small.

    Vertex k's neighbours are pool[begin[k]:][:degree[k]], and `fill` counts the edges that they lack. The
    next vertex is the winner of a tournament, whose leaves are the second half of `tree`.
    """
    size = len(step)
    pool, begin, degree = pointer(pool_, 0), pointer(begin_, 0), pointer(degree_, 0)
    fill, tree, beside = pointer(fill_, 0), pointer(tree_, 0), pointer(scratch, 0)
    end, changed, changed_at = pointer(beside, size), pointer(beside, 2 * size), pointer(beside, 3 * size)
    for a in range(size):  # each triangle is an edge that the neighbours do not lack
        end[a], changed[a] = begin[a] + degree[a], a
        for p in range(begin[a], end[a]):
            beside[pool[p]] = a
        for p in range(begin[a], end[a]):
            b = pool[p]
            if b < a:
                for q in range(begin[b], end[b]):
                    fill[pool[q]] -= beside[pool[q]] == a

    changes = size
    for now in range(size):
        for i in range(changes):
            a = changed[i]
            at, key = size + a, _GONE if step[a] >= 0 else ((-1 if early[a] else fill[a]) << 28) + a
            while at > 0 and tree[at] != key:
                tree[at] = key
                key = tree[at ^ 1] if tree[at ^ 1] < key else key
                at >>= 1
        k = tree[1] & (2**28 - 1)
        around, count = pointer(pool, begin[k]), degree[k]
        step[k], changed[0], changed_at[k], changes = now, k, now, count + 1
        for i in range(count):
            a = around[i]
            changed[i + 1], changed_at[a] = a, now
            if begin[a] + degree[a] + count - 1 > end[a]:  # move its list to where it can grow
                if used + 2 * (degree[a] + count) > len(pool_):
                    return False
                for p in range(degree[a]):
                    pool[used + p] = pool[begin[a] + p]
                begin[a] = used
                used = end[a] = used + 2 * (degree[a] + count)
        for i in range(count):
            a = around[i]
            mark, own, place_of_k = (now + 1) * size + a, pointer(pool, begin[a]), 0
            for p in range(degree[a]):
                beside[own[p]] = mark
                if own[p] == k:
                    place_of_k = p
            for j in range(i + 1, count):
                b = around[j]
                if beside[b] != mark:  # join a and b
                    other, common = pointer(pool, begin[b]), 0
                    for q in range(degree[b]):
                        c = other[q]
                        if beside[c] == mark:
                            fill[c] -= 1
                            common += 1
                            if changed_at[c] != now:
                                changed[changes], changed_at[c] = c, now
                                changes += 1
                    fill[a] += degree[a] - common
                    fill[b] += degree[b] - common
                    own[degree[a]], other[degree[b]], beside[b] = b, a, mark
                    degree[a] += 1
                    degree[b] += 1
            fill[a] -= degree[a] - count
            degree[a] -= 1
            own[place_of_k] = own[degree[a]]
    return True
