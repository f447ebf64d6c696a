"""The points that a local solver starts from."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from noa_opf.arrays import Complexes, Floats, Integers, incidence, scale_rows, selection
from noa_opf.grid.case import OperatingPoint
from noa_opf.grid.network import Branches, Network
from noa_opf.grid.per_unit import outputs_at
from noa_opf.grid.topology import graph

_IMPEDANCES = 1e-8, 1e2  # p.u.: weights further apart than these could make the fit singular


@dataclass(frozen=True, eq=False)
class Dispatch:
    """Voltages and outputs of a network, in p.u. and radians. They need not be feasible."""

    magnitude: Floats
    angle: Floats
    output: Floats
    prices: Floats | None = None  # of real, then reactive power at each bus, $/h per p.u.

    def of_buses(self, buses: Integers) -> "Dispatch":
        prices = None if self.prices is None else self.prices.reshape(2, -1)[:, buses].ravel()
        return Dispatch(self.magnitude[buses], self.angle[buses], self.output, prices)


def dispatch_at(network: Network, point: OperatingPoint) -> Dispatch:
    """A point of the network's case, in the network's own terms."""
    rows = network.buses.rows
    return Dispatch(point.vm[rows], np.radians(point.va[rows]), outputs_at(network, point))


def flat_start(network: Network) -> Dispatch:
    """Voltages at 1 p.u., turned only by phase shifters, and outputs in the middle of their ranges."""
    buses, units = network.buses, network.units
    lower, upper = np.nan_to_num([units.lower, units.upper], posinf=0, neginf=0)
    return Dispatch(
        np.clip(1, buses.vmin, buses.vmax),
        _tree_angles(network, np.angle(network.branches.ratio)),
        np.clip((lower + upper) / 2, units.lower, units.upper),
    )


def random_start(network: Network, seed: int, degrees: float = 60) -> Dispatch:
    """Anywhere within the limits, with angles up to so many degrees from the flat start's."""
    buses, units, flat = network.buses, network.units, flat_start(network)
    random = np.random.default_rng(seed)
    turn = random.uniform(0, np.radians(degrees)) * random.uniform(-1, 1, network.size)
    turn[buses.reference] = 0

    def within(lower: Floats, upper: Floats, middle: Floats, reach: float) -> Floats:
        return random.uniform(np.maximum(lower, middle - reach), np.minimum(upper, middle + reach))

    return Dispatch(
        within(buses.vmin, buses.vmax, flat.magnitude, 0.5),
        flat.angle + turn,
        within(units.lower, units.upper, flat.output, 1 + abs(buses.load).sum()),
    )


def at_voltages(network: Network, voltages: Complexes, output: Floats) -> Dispatch:
    """These voltages, with the outputs moved within their limits towards what each bus then needs."""
    buses, ends, units, n = network.buses, network.branches, network.units, network.size
    current = ends.y_near * voltages[ends.near] + ends.y_far * voltages[ends.far]
    needed = buses.load + voltages * (selection(ends.near, n).T @ current + buses.shunt * voltages).conj()
    place = np.r_[units.bus, n + units.bus]
    lacking = (np.r_[needed.real, needed.imag] - np.bincount(place, output, 2 * n))[place]
    room = np.minimum(np.where(lacking > 0, units.upper - output, output - units.lower), abs(lacking))
    total = np.bincount(place, room := np.maximum(room, 0), 2 * n)[place]
    moved = np.sign(lacking) * room * np.minimum(1, abs(lacking) / np.where(total > 0, total, 1))
    drop = np.angle(ends.ratio) + np.angle(voltages[ends.from_bus] / voltages[ends.to_bus] / ends.ratio)
    return Dispatch(abs(voltages), fitted_angles(network, drop), output + moved)


def fit_weights(branches: Branches) -> Floats:
    """Each branch's admittance, as its weight in a fit of voltages."""
    return 1 / np.clip(abs(branches.impedance), *_IMPEDANCES)


def fitted_angles(network: Network, drop: Floats) -> Floats:
    """Bus angles nearest to these drops, by least squares weighted by admittance.

    Above rank one the drops around a loop do not sum to zero. A tree alone would leave the whole error on one
    branch, as a false flow from which a solver crawls. Here false flows cancel at each bus, to first order.
    """
    branches, n = network.branches, network.size
    angle = _tree_angles(network, drop)  # settles the whole turns
    across = incidence(branches.from_bus, branches.to_bus, n)
    misfit = np.angle(np.exp(1j * (drop - across @ angle)))
    free = np.setdiff1d(np.arange(n), network.buses.reference)
    across_free = across[:, free]
    flows = scale_rows(fit_weights(branches), across_free)
    angle[free] += splu((flows.T @ across_free).tocsc()).solve(flows.T @ misfit)
    return angle


def _tree_angles(network: Network, drop: Floats) -> Floats:
    """Bus angles with these drops along the spanning tree of least impedance."""
    buses, branches, n = network.buses, network.branches, network.size
    if not drop.any():
        return buses.reference_angle[buses.island]
    length, near, far = np.tile(abs(branches.impedance), 2), branches.near, branches.far
    by_length = np.argsort(length, kind="stable")
    keys, first = np.unique((near * n + far)[by_length], return_index=True)
    ends = by_length[first]  # of parallel branches, the shortest
    tree = csgraph.minimum_spanning_tree(graph(n, near[ends], far[ends], length[ends]))
    rise = np.concatenate([drop, -drop])[ends]  # of the near bus over the far one
    edges, roots = tree.tocoo(), buses.reference  # one more vertex, above every island's, makes it one search
    first, second = np.r_[edges.row, roots], np.r_[edges.col, np.full(len(roots), n)]
    forest = graph(n + 1, first, second, np.ones(len(first)))
    _, above = csgraph.breadth_first_order(forest, n, directed=False)
    has_parent = (above[:n] >= 0) & (above[:n] < n)  # a bus behind a closed switch is not reached
    parent = np.where(has_parent, above[:n], np.arange(n))
    below = np.flatnonzero(parent != np.arange(n))
    angle = np.zeros(n)  # over the parent's. Each pass doubles how far up the tree that parent is
    angle[below] = rise[np.searchsorted(keys, below * n + parent[below])]
    while (parent != parent[parent]).any():
        angle, parent = angle + angle[parent], parent[parent]
    return angle + buses.reference_angle[buses.island]
