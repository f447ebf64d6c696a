"""Which buses to cut: those whose current most exceeds its cut, for what they add to the bags."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from noa_opf.arrays import Complexes, Floats, Integers, Sparse
from noa_opf.conic.pattern import Pattern, by_size
from noa_opf.methods.search.branching import IdleCurrents
from noa_opf.methods.search.nodes import LEAST_CUT_SLACK, NodeSolution
from noa_opf.relaxation.cheaper_bags import work
from noa_opf.relaxation.current_cuts import KINDS, PLANES, current_cuts
from noa_opf.relaxation.ports import Box, Ports, pairs_in_rows

_SKETCH = 32  # columns
_EXPENSIVE = 1e-4  # the share of the work from which a bag is worth shrinking
_FREE = 3e-4  # a growth in work that is as good as none


class Ranking:
    """The buses that are not yet cut, by what a cut would take from this solution and add to the work."""

    def __init__(self, ports: Ports, box: Box, pattern: Pattern, x: Floats, chosen: Integers) -> None:
        self.excess, self.growth = _excess(ports, box, pattern, x), _growth(ports, pattern)
        self.excess[chosen] = 0

    def best(self, count: int) -> Integers:
        """Up to that many, and any others that are nearly as good and fit in the bags as they are."""
        best = np.argsort(-self.excess / (_FREE + self.growth), kind="stable")[:count]
        best = best[self.excess[best] > 0]
        free = (self.growth == 0) & (self.excess > 0.1 * self.excess[best].min(initial=np.inf))
        return np.union1d(best, np.flatnonzero(free))


def idle_buses(node: NodeSolution, x: Floats) -> Integers:
    """The chosen buses whose cuts are far from binding, and that may be what makes a bag large."""
    ports, chosen, pattern = node.tightener.ports, node.tightener.chosen, node.model.pattern
    slack, (matrix, limits) = np.full(ports.count, np.inf), node.model.inequalities["current_cuts"]
    planes = np.isin(node.numbers % KINDS, PLANES)
    np.minimum.at(slack, node.numbers[planes] // KINDS, (limits - matrix @ x)[planes])
    loose = slack[chosen] > IdleCurrents(node, x).excess[chosen]
    rows = ports.rows[chosen]
    holder = np.minimum.reduceat(pattern.position[rows.indices], rows.indptr[:-1])
    return chosen[
        loose & (np.diff(rows.indptr) > 2) & (pattern.sizes[holder] ** 5.0 > _EXPENSIVE * work(pattern))
    ]


@np.errstate(all="ignore")
def _excess(ports: Ports, box: Box, pattern: Pattern, x: Floats) -> Floats:
    """By how much each bus's |I|^2 exceeds what its cuts would allow, over |c|."""
    n, factor = ports.network.size, _sketch(pattern, x)
    current = ports.rows[:n] @ factor
    w, power = (abs(factor) ** 2).sum(axis=1), (factor * current.conj()).sum(axis=1)
    cuts = (current_cuts(ports, box, KINDS * np.arange(n) + plane) for plane in PLANES)
    allowed = np.min([c.limit - c.on_w * w - c.on_p * power.real - c.on_q * power.imag for c in cuts], axis=0)
    allowed = np.maximum(allowed, abs(power) ** 2 / w) + LEAST_CUT_SLACK * ports.squared_norm[:n]
    excess = ((abs(current) ** 2).sum(axis=1) - allowed) / np.sqrt(ports.squared_norm[:n])
    return np.where(excess > 0, excess, 0)


def _sketch(pattern: Pattern, x: Floats) -> Complexes:
    """F with F F^H near the completion of W that has the largest determinant.

    In that completion each bus's voltage is a sum over the rest of its bag, plus noise of its own. An
    island's last bus is all noise, and gets a column to itself; the others' is drawn at random.
    """
    n, entries, noise = pattern.order, [], np.zeros(pattern.order)
    for _, bags in by_size(pattern.bags):
        block, others = pattern.values(x, bags[:, :, None], bags[:, None, :]), bags.shape[1] - 1
        gain = (np.linalg.pinv(block[:, 1:, 1:], 1e-13, hermitian=True) @ block[:, 1:, :1])[:, :, 0].conj()
        noise[bags[:, 0]] = np.maximum((block[:, 0, 0] - (gain * block[:, 1:, 0]).sum(axis=1)).real, 0)
        entries.append((-gain.ravel(), np.repeat(bags[:, 0], others), bags[:, 1:].ravel()))
    values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
    triangle = sp.csc_array(Sparse((values, (rows, columns)), (n, n), dtype=complex) + sp.eye_array(n))
    last = (pattern.sizes[pattern.position] == 1)[:, None]
    phases = np.exp(2j * np.pi * np.random.default_rng(0).random((n, _SKETCH))) / np.sqrt(_SKETCH)
    return splu(triangle).solve(np.sqrt(noise)[:, None] * np.hstack([last, phases * ~last]))


def _growth(ports: Ports, pattern: Pattern) -> Floats:
    """By what share cutting each bus would add to the work, were the order of elimination kept.

    For two neighbours to share a bag, the later one joins every bag from the other's up to one that has it.
    """
    n, rows = pattern.order, ports.rows[: pattern.order]
    bus, i, j = pairs_in_rows(rows)
    bag, rider = pattern.position[rows.indices[i]], rows.indices[j].astype(np.int64)
    own, added = np.argsort(pattern.position), (pattern.sizes + 1.0) ** 5 - pattern.sizes**5.0
    growth = np.zeros(n)
    while len(bus):
        riding = (bag >= 0) & (bag < pattern.position[rider]) & ~pattern.holds(own[bag], rider)
        bus, bag, rider = np.unique([bus[riding], bag[riding], rider[riding]], axis=1)
        growth += np.bincount(bus, added[bag], n)
        bag = pattern.parents[bag]
    return growth / work(pattern)
