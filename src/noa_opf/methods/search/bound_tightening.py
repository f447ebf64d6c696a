"""Bound tightening: cut off the part of a range that holds no better point, with no open branch.

Each of its SDPs is a probe.
A bound v on cost + slope * s shows that cost >= cutoff wherever slope * s <= v - cutoff.
"""

from collections import Counter
from typing import NamedTuple

import numpy as np

from noa_opf.arrays import Floats
from noa_opf.methods.search.branching import IdleCurrents
from noa_opf.methods.search.nodes import NodeSolution
from noa_opf.relaxation.current_cuts import KINDS, PLANES, WALLS
from noa_opf.relaxation.cuts import with_lifted_cuts
from noa_opf.relaxation.tree import Evidence

_RANGES, _BRANCHES = 6, 3  # probed between two solves of the box
# The least share of its reach that a probe can leave. A gentle probe takes fewer steps, and cuts off more
# where the cost rises slowly. But a branch's first range is its rating, which is far wider than its flow.
_GENTLE, _STEEP = 0.2, 0.03
_WORTH_A_LEAF = 0.1  # the share of its reach that a probe must cut off
_WEARINESS = 4.0  # each earlier probe of a range divides its worth by this

# Each is a share of the gap, closed by one SDP.
_HOPED_FOR = 0.02
_LEAST_GAIN = 0.003
_SPLIT_GAIN = 0.02  # what probes must gain besides, if one range accounts for the whole gap


class Probe(NamedTuple):
    quantity: int
    side: int  # 1 raises the lower limit, -1 lowers the upper one
    reach: float  # from the solution's value to that limit
    ambition: float

    def slope(self, missing: float) -> float:
        return self.side * missing / (self.ambition * self.reach)


class ProbePlanner:
    """Chooses each batch of probes in whichever of two ways has lately gained more."""

    def __init__(self) -> None:
        self._gains = {self._on_costly_ranges: _HOPED_FOR, self._on_flows: _HOPED_FOR}
        self._way = self._on_costly_ranges
        self._tried_ends, self._tried_branches = Counter[tuple[int, int]](), Counter[int]()

    def next_batch(self, slack: IdleCurrents, share: float) -> list[Probe]:
        """Empty if it is better to split the costliest range, which accounts for this share of the gap."""
        for way in sorted(self._gains, key=self._gains.__getitem__, reverse=True):
            if self._gains[way] > _LEAST_GAIN + _SPLIT_GAIN * share**2 and (batch := way(slack)):
                self._way = way
                return batch
        return []

    def learn(self, gain: float) -> None:
        """Note the share of the gap that each SDP of the latest batch closed."""
        self._gains[self._way] = (self._gains[self._way] + gain) / 2

    @np.errstate(invalid="ignore", divide="ignore")
    def _on_costly_ranges(self, slack: IdleCurrents) -> list[Probe]:
        """One end of each range whose secants cost the bound most. Most are voltages."""
        lower, upper = slack.node.box
        reaches = np.maximum([slack.at - lower, upper - slack.at], 0)
        worth = np.where(np.isfinite(upper - lower), slack.costs * np.sqrt(reaches / (upper - lower)), 0)
        worth[:, slack.node.tightener.ports.outputs] = 0  # those are only split
        for place, count in self._tried_ends.items():
            worth[place] /= _WEARINESS**count
        best = np.nan_to_num(worth).max(axis=0)
        quantities = np.argsort(-best, kind="stable")[: min(_RANGES, np.count_nonzero(best > 0))]
        places = list(zip(worth[:, quantities].argmax(axis=0).tolist(), quantities.tolist(), strict=True))
        self._tried_ends.update(places)
        return [Probe(quantity, 1 - 2 * end, reaches[end, quantity], _GENTLE) for end, quantity in places]

    def _on_flows(self, slack: IdleCurrents) -> list[Probe]:
        """P and Q from both sides, on the branches where idle current pays most. That gives them cuts."""
        ports, (lower, upper), worth = slack.node.tightener.ports, slack.node.box, _worth(slack)
        for branch, count in self._tried_branches.items():
            worth[branch] /= _WEARINESS**count
        branches = np.argsort(-worth, kind="stable")[:_BRANCHES]
        self._tried_branches.update(branches.tolist())
        probes = []
        for quantity in np.ravel(ports.quantities(ports.network.size + branches)[1:], "F").tolist():
            reaches = {1: slack.at[quantity] - lower[quantity], -1: upper[quantity] - slack.at[quantity]}
            least = 0.05 * sum(reaches.values())
            probes += [Probe(quantity, *end, _STEEP) for end in reaches.items() if least < end[1] < np.inf]
        return probes


def _worth(slack: IdleCurrents) -> Floats:
    """What each branch's idle current gains: power burnt at a negative price, and cuts eased."""
    node, ports = slack.node, slack.node.tightener.ports
    n, branches = ports.network.size, ports.network.branches
    excess = slack.excess[n:].reshape(2, -1)  # at the from ends, and the to ends
    real, reactive = np.split(node.named["power_balance"], 2)
    price = (real - 1j * reactive)[branches.near].reshape(2, -1)
    worth = np.maximum(-(price * branches.impedance).real * excess, 0).mean(axis=0)
    worth += (node.on_ports(PLANES)[n:].reshape(2, -1) * excess).sum(axis=0)
    limited = with_lifted_cuts(branches, np.sqrt(node.box.upper[:n]))
    shortfall = excess[0] * abs(branches.impedance) ** 2 / 2  # of |W_km|, from |V_k| |V_m|
    worth[limited] += node.named["cuts"].reshape(2, -1).sum(axis=0) * shortfall[limited]
    return np.asarray(worth)


def limit_from(probe: Probe, shifted: NodeSolution, slope: float, cutoff: float) -> float | None:
    """The new limit, if it is worth having."""
    lower, upper = (limits[probe.quantity] for limits in shifted.box)
    limit = (shifted.bound - cutoff) / slope
    gain = limit - lower if probe.side > 0 else upper - limit
    return float(np.clip(limit, lower, upper)) if np.inf > gain > _WORTH_A_LEAF * probe.reach else None


def evidence_from(probe: Probe, shifted: NodeSolution, slope: float, source: int) -> Evidence:
    """For the part that is cut off, where the slope is the multiplier of the new wall."""
    ports = shifted.tightener.ports
    if probe.quantity < ports.network.size:  # the bound charges a voltage's slope at its limit anyway
        return shifted.evidence(source)
    is_q, port = divmod(probe.quantity - ports.network.size, ports.count)
    wall = KINDS * port + WALLS[2 * is_q + (probe.side > 0)]
    arrays = {
        "current_cut_numbers": np.append(shifted.numbers, wall),
        "current_cuts": np.append(shifted.named["current_cuts"], abs(slope)),
    }
    return Evidence(source, {**shifted.named, **arrays})
