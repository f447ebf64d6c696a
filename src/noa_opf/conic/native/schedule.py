"""Which thread factors which fronts, and where their Schur complements wait for their parents."""

import heapq

import numpy as np

from noa_opf.arrays import Floats, Integers

_WORK_PER_THREAD = 2e7  # in multiply-adds: a smaller share is done before a thread wakes


def share_out(parents: Integers, work: Floats, threads: int) -> tuple[list[Integers], Integers]:
    """Whole subtrees for each thread, and the trunk that is left above them, each as ascending fronts.

    The heaviest subtree gives its root to the trunk, again and again, and the best split found is kept.
    """
    count = len(parents)
    threads = min(threads, int(work.sum() // _WORK_PER_THREAD))
    if threads < 2:
        return [], np.arange(count)
    weights, firsts = work.tolist(), list(range(count))
    children: list[list[int]] = [[] for _ in parents]
    for front, parent in enumerate(parents[:-1].tolist()):
        weights[parent] += weights[front]
        firsts[parent] = min(firsts[parent], firsts[front])
        children[parent].append(front)

    roots, trunk_work, shortest = [count - 1], 0.0, np.inf
    best: list[list[int]] = []
    while roots and trunk_work + (weights[-1] - trunk_work) / threads < 0.98 * shortest:
        roots.sort(key=lambda root: -weights[root])
        loads: list[tuple[float, list[int]]] = [(0.0, []) for _ in range(threads)]
        for root in roots:
            heapq.heapreplace(loads, (loads[0][0] + weights[root], [*loads[0][1], root]))
        if (span := trunk_work + max(loads)[0]) < shortest:
            shortest, best = span, [sorted(share) for _, share in loads if share]
        trunk_work += work[roots[0]]
        roots = roots[1:] + children[roots[0]]
    shares = [np.concatenate([np.arange(firsts[root], root + 1) for root in share]) for share in best]
    return shares, np.setdiff1d(np.arange(count), np.concatenate(shares))


def stack_up(parents: Integers, lengths: Integers, shares: list[Integers]) -> tuple[Integers, int]:
    """Each front's offset in one stack per share, and the stacks' total length."""
    starts, end = np.zeros(len(parents), np.int64), 0
    for share in shares:
        top = end
        waiting: list[tuple[int, int]] = []  # the parent and the offset of each complement on the stack
        for front, parent, length in zip(
            share.tolist(), parents[share].tolist(), lengths[share].tolist(), strict=True
        ):
            while waiting and waiting[-1][0] == front:
                top = waiting.pop()[1]
            starts[front] = top
            waiting.append((parent, top))
            top += length
            end = max(end, top)
    return starts, end
