"""A search for bags on which an SDP is cheaper. The relaxation's value is the same on any."""

from collections.abc import Callable

import numpy as np

from noa_opf.arrays import Floats, Integers, Mask
from noa_opf.conic.pattern import Pattern
from noa_opf.relaxation.bags import Graph, eliminations, graph_of, minimum_fill_bags

_PER_BUS = 2e4  # the work that a bus takes whatever its bag
_EXPENSIVE = 5e9  # over ten times the work of the paper's networks, which so keep their bags
_TRY = 1e4  # the work for each bus that earns one try
_MOST_TRIES = 24
_CORE = 0.02, 0.4  # the least and the greatest share of the buses that a try orders anew
_NOISE = 0.06


def work(pattern: Pattern) -> float:
    """In step with the time of one SDP: a dense part in each bag, and a fixed one."""
    return float((pattern.sizes**5.0).sum() + _PER_BUS * pattern.order)


def plain_bags(
    size: int, first: Integers, second: Integers, out_of_time: Callable[[], bool] = lambda: False
) -> list[Integers]:
    """The bags of least fill-in. If they make the SDP expensive, the best found before `out_of_time()`."""
    pattern = Pattern(minimum_fill_bags(size, first, second))
    if work(pattern) > _EXPENSIVE:
        pattern = improve_ordering(pattern, first, second, out_of_time)
    return list(pattern.bags)


def improve_ordering(
    pattern: Pattern, first: Integers, second: Integers, out_of_time: Callable[[], bool] = lambda: False
) -> Pattern:
    """Order the most expensive part of the elimination anew, several times, and keep each change that pays.

    Nested dissection does no better on power networks, whose separators are small beside their bags.
    """
    random = np.random.default_rng(0)
    for _ in range(min(int((pattern.sizes**5.0).sum() / (_TRY * pattern.order)), _MOST_TRIES)):
        if out_of_time():
            break
        below = _work_below(pattern)
        core = below >= np.quantile(below, 1 - np.exp(random.uniform(*np.log(_CORE))))
        weights = np.exp(_NOISE * random.normal(size=pattern.order)).tolist()
        pattern = _reordered(pattern, core, _remainder(pattern, core, first, second), weights)
    return pattern


def _work_below(pattern: Pattern) -> Floats:
    """The work of each bag and its descendants."""
    below = [*(pattern.sizes**5.0).tolist(), 0.0]  # a root's parent is -1
    for bag, parent in enumerate(pattern.parents.tolist()):
        below[parent] += below[bag]
    return np.array(below[:-1])


def _remainder(pattern: Pattern, core: Mask, first: Integers, second: Integers) -> Graph:
    """The graph that is left once the bags outside the core are eliminated."""
    left = core[pattern.position]
    inside = left[first] & left[second]
    graph = graph_of(np.flatnonzero(left).tolist(), first[inside], second[inside])
    for bag in np.flatnonzero(~core & core[pattern.parents]).tolist():
        joined = set(pattern.bags[bag][1:].tolist())
        for k in joined:
            graph[k] |= joined - {k}
    return graph


def _reordered(pattern: Pattern, core: Mask, graph: Graph, weights: list[float]) -> Pattern:
    """By least fill-in per neighbour, which gives smaller large bags. The same pattern if it is no better."""
    bags, room = [pattern.bags[i] for i in np.flatnonzero(~core).tolist()], (pattern.sizes[core] ** 5.0).sum()
    for bag in eliminations(graph, lambda k, fill: weights[k] * fill / (len(graph[k]) + 1)):
        bags.append(bag)
        if (room := room - len(bag) ** 5) <= 0:
            return pattern
    return Pattern(bags)
