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

_BRANCHES = 3  # probed between two solves of the box
_AMBITION = 0.03  # the least share of its reach that a probe can leave
_WORTH_A_LEAF = 0.1  # the share that it must cut off


class Probe(NamedTuple):
    quantity: int
    side: int  # 1 raises the lower limit, -1 lowers the upper one
    reach: float  # from the solution's value to that limit

    def slope(self, missing: float) -> float:
        return self.side * missing / (_AMBITION * self.reach)


def choose_probes(node: NodeSolution, x: Floats, tried: Counter[int]) -> list[Probe]:
    """P and Q from both sides, on the branches where idle current pays most. Counts them as `tried`."""
    slack, ports, (lower, upper) = IdleCurrents(node, x), node.tightener.ports, node.box
    worth = _worth(slack)
    worth[list(tried)] /= 4.0 ** np.array(list(tried.values()))
    branches = np.argsort(-worth, kind="stable")[:_BRANCHES]
    tried.update(branches.tolist())
    probes = []
    for quantity in np.ravel(ports.quantities(ports.network.size + branches)[1:], "F").tolist():
        reaches = {1: slack.at[quantity] - lower[quantity], -1: upper[quantity] - slack.at[quantity]}
        least = 0.05 * sum(reaches.values())
        probes += [Probe(quantity, side, reach) for side, reach in reaches.items() if least < reach < np.inf]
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
    is_q, port = divmod(probe.quantity - ports.network.size, ports.count)
    wall = KINDS * port + WALLS[2 * is_q + (probe.side > 0)]
    arrays = {
        "current_cut_numbers": np.append(shifted.numbers, wall),
        "current_cuts": np.append(shifted.named["current_cuts"], abs(slope)),
    }
    return Evidence(source, {**shifted.named, **arrays})
