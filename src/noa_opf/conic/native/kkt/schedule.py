"""Which thread factors which fronts, and where they wait for their parents."""

import heapq

import numpy as np

from noa_opf.arrays import Floats, Integers

_WORK_PER_THREAD = 2e7  # in multiply-adds: a smaller share is done before a thread wakes


def share_out(
    parents: Integers, work: Floats, serial: Floats, threads: int
) -> tuple[list[Integers], Integers]:
    """Whole subtrees for each thread, and the trunk that is left above them, each as ascending fronts.

    All threads work on each front of the trunk together, except for the `serial` part of its work.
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

    roots, delay, shortest = [count - 1], 0.0, np.inf  # `delay` is the trunk's, over a perfect split
    best: list[list[int]] = []
    while roots and delay + weights[-1] / threads < 0.99 * shortest:
        roots.sort(key=lambda root: -weights[root])
        loads: list[tuple[float, list[int]]] = [(0.0, []) for _ in range(threads)]
        for root in roots:
            heapq.heapreplace(loads, (loads[0][0] + weights[root], [*loads[0][1], root]))
        trunk_work = weights[-1] - sum(load for load, _ in loads)
        if (span := max(loads)[0] + trunk_work / threads + delay) < shortest:
            shortest, best = span, [sorted(share) for _, share in loads if share]
        delay += serial[roots[0]] * (1 - 1 / threads)
        roots = roots[1:] + children[roots[0]]
    shares = [np.concatenate([np.arange(firsts[root], root + 1) for root in share]) for share in best]
    return shares, np.setdiff1d(np.arange(count), np.concatenate(shares))


def stack_up(parents: Integers, lengths: Integers, shares: list[Integers]) -> tuple[Integers, int]:
    """Each front's offset in memory, and that memory's length.

    A front must not overlap its children, which it is summed from. So each share has two stacks that grow
    towards each other, one for the fronts at even depths and one for the others.
    """
    above, sides = parents.tolist(), [0] * len(parents)
    for front in range(len(parents) - 2, -1, -1):
        sides[front] = 1 - sides[above[front]]
    starts, total = np.zeros(len(parents), np.int64), 0
    for share in shares:
        heights, room = [0, 0], 0
        waiting: list[tuple[int, int]] = []  # the parent and the length of each front on the stacks
        for front, length in zip(share.tolist(), lengths[share].tolist(), strict=True):
            side = sides[front]
            starts[front] = -heights[1] - length if side else heights[0]
            heights[side] += length
            room = max(room, sum(heights))
            while waiting and waiting[-1][0] == front:
                heights[1 - side] -= waiting.pop()[1]
            waiting.append((above[front], length))
        starts[share] += total + room * np.take(sides, share)
        total += room
    return starts, total
