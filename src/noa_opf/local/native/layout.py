"""Where each unknown lies in the Newton system. It depends only on how a network is connected."""

import numpy as np
import scipy.sparse as sp

from noa_opf.arrays import Integers, Mask
from noa_opf.grid.network import LinearConstraints, Network
from noa_opf.local.native.factorisation import BlockMatrix, Indices, indices
from noa_opf.local.native.ordering import EARLY, LATE, MIXED
from noa_opf.local.solver import true_costs
from noa_opf.local.switches import Switches

# Of a branch's pairs (first, second, balance at the from end, at the to end), those that each tile couples.
_TILE_ROWS, _TILE_COLUMNS = [0, 0, 1, 2, 2, 3, 3], [0, 1, 1, 0, 1, 0, 1]
_CROWD = 64  # limits on one output or flow
_FEW_ISLANDS = 12  # up to which it is cheaper to let them fill in


class Layout:
    """The unknowns, variables and multipliers alike, lie in nodes of four. Each attribute indexes them.

    | Node              | First pair                | Second pair                       |
    | A piecewise cost  | its height, unused        | unused                            |
    | A unit            | P, Q                      | the multiplier of its tie, unused |
    | A closed switch   | the P and Q that it sends | the multipliers of its Ohm's law  |
    | A switch's follower | its two potentials      | its two prices                    |
    | Any other bus     | angle, magnitude          | its two prices                    |
    | An own limit      | its sum, unused           | its price, unused                 |

    The nodes are eliminated in this order of kinds, so that no pivot block is singular by its structure. The
    last two kinds are mixed, for the least fill-in. Only own limits that crowd a unit go first of all.

    Limits that tie many islands, as a horizon's do, would fill in one island with the next. So their prices
    go last of all, in nodes of their own. Those make a dense block, and so each holds four prices.
    """

    def __init__(self, network: Network) -> None:
        self._connections = _connections(network)
        self.switches = switches = Switches(network)
        branches, units, costs = network.branches, network.units, true_costs(network).convex
        on_output, on_flow = network.own_limits.on_output.tocoo(), network.own_limits.on_flow.tocoo()
        counts = len(costs.curve_output), len(units.bus), len(switches.closed), network.size, on_flow.shape[0]
        # A unit that is eliminated joins all of its limits to each other, so very many go before it.
        self.crowded = crowded = _crowded(network.own_limits)
        nodes = crowded.sum() + np.arange(sum(counts))
        curve, unit, switch, bus, own = np.split(nodes, np.cumsum(counts)[:-1])
        own[crowded], own[~crowded] = np.arange(crowded.sum()), own[: (~crowded).sum()].copy()
        packed, price, lane = _across_islands(network, crowded), own.copy(), np.full(len(own), 2)
        price[packed], lane[packed] = np.divmod(4 * len(nodes) + np.arange(len(packed)), 4)
        owner, voltage = np.tile(unit, 2), bus[switches.leader]  # of each output; of each bus
        ties, drop = units.equalities.tocoo(), switches.drop.tocoo()
        tie = np.zeros(ties.shape[0], dtype=np.int64)
        np.maximum.at(tie, ties.row, owner[ties.col])
        second = voltage[branches.to_bus]
        second[switches.closed] = switch
        ends = np.array([voltage[branches.from_bus], second, bus[branches.from_bus], bus[branches.to_bus]])
        special = ends[:, (ends[:2] != ends[2:]).any(axis=0)]  # switches, and branches at their followers
        edges = [
            (ends[0], ends[1]),
            (special[_TILE_ROWS].ravel(), special[_TILE_COLUMNS].ravel()),
            (unit, bus[units.bus]),
            (tie[ties.row], owner[ties.col]),
            (curve, owner[costs.curve_output]),
            (switch[drop.row], bus[switches.followers[drop.col]]),
            (price[on_output.row], owner[on_output.col]),
            (price[packed], own[packed]),
            (np.tile(own[on_flow.row], 2), ends[:2, on_flow.col].ravel()),
        ]
        turn = np.full(len(nodes) + -(-len(packed) // 4), EARLY)
        turn[voltage] = turn[own[~crowded]] = MIXED
        turn[own[packed]], turn[price[packed]] = EARLY, LATE
        one, other = map(np.concatenate, zip(*edges, strict=True))
        self.matrix = BlockMatrix(one, other, turn)

        at = 4 * self.matrix.position
        self.size = 4 * len(at)
        self.angle, self.magnitude = at[voltage], at[voltage] + 1
        self.balance = _both(at[bus] + 2)
        self.output, self.curve, self.tie = _both(at[unit]), at[curve], at[tie] + 2
        self.sent, self.division = _both(at[switch]), _both(at[switch] + 2)
        self.potential = _both(at[bus[switches.followers]])
        self.own_sum, self.own_price = at[own], at[price] + lane
        # Only differences of angles matter, so each island holds still the one that is eliminated last.
        self.anchor = np.zeros(len(network.buses.reference), dtype=np.int64)
        np.maximum.at(self.anchor, network.buses.island, self.angle)

        # Kernels take the branches in the order of their nodes, and the switches last.
        pairs = at[ends] + np.array([[0], [0], [2], [2]])
        self.branch_order = np.argsort(
            np.minimum(pairs[0], pairs[1]) + self.size * branches.closed, kind="stable"
        )
        self.line_count = len(branches.rows) - len(switches.closed)
        self.variables, self.balances, self.tiles = self._for_kernel(pairs[:, self.branch_order])

        # A flow in an own limit is taken as one more branch, which draws on the limit's row and not on buses.
        self.flow_order = np.argsort(branches.closed[on_flow.col], kind="stable")
        pairs = np.vstack([pairs[:2, on_flow.col], *[self.own_price[on_flow.row]] * 2])
        self.own_flows = self._for_kernel(pairs[:, self.flow_order])

    def _for_kernel(self, pairs: Integers) -> tuple[Indices, Indices, Indices]:
        """The variables, the balances and the tiles of branches with these four pairs of unknowns."""
        tiles = [
            self.matrix.tiles(pairs[i], pairs[j]) for i, j in zip(_TILE_ROWS, _TILE_COLUMNS, strict=True)
        ]
        return indices(pairs[:2].T), indices(pairs[2:].T), np.column_stack(tiles)

    def fits(self, network: Network) -> bool:
        return all(map(np.array_equal, self._connections, _connections(network)))


def _crowded(limits: LinearConstraints) -> Mask:
    """The own limits with a term that is in many limits, and in more than they have terms."""
    terms, sharing = sp.hstack([limits.on_output, limits.on_flow], "coo"), np.zeros(len(limits), np.int64)
    np.maximum.at(sharing, terms.row, np.bincount(terms.col)[terms.col])
    return sharing > np.maximum(np.bincount(terms.row, minlength=len(limits)), _CROWD)


def _across_islands(network: Network, crowded: Mask) -> Integers:
    """The own limits on outputs in several islands, if there are many islands, in the order of those."""
    limits, islands = network.own_limits, len(network.buses.reference)
    terms, (first, last) = limits.on_output.tocoo(), np.full((2, len(limits)), [[islands], [-1]])
    island = np.tile(network.buses.island[network.units.bus], 2)[terms.col]
    np.minimum.at(first, terms.row, island)
    np.maximum.at(last, terms.row, island)
    has_flows = np.diff(limits.on_flow.indptr) > 0
    rows = np.flatnonzero((first < last) & ~crowded & ~has_flows & (islands > _FEW_ISLANDS))
    return rows[np.argsort(first[rows], kind="stable")]


def _both(pairs: Integers) -> Integers:
    """The real unknown of every pair, then the reactive one."""
    return np.concatenate([pairs, pairs + 1])


def _connections(network: Network) -> list[Integers]:
    """All that a layout is made from."""
    branches, ties, own = network.branches, network.units.equalities, network.own_limits
    return [
        *(network.buses.island, branches.from_bus, branches.to_bus),
        *(np.flatnonzero(branches.closed), branches.impedance[branches.closed]),
        *(network.units.bus, ties.indptr, ties.indices, true_costs(network).convex.curve_output),
        *(own.on_output.indptr, own.on_output.indices, own.on_flow.indptr, own.on_flow.indices),
    ]
