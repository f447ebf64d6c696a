"""Probing: cut off the part of a range that cannot hold a better point, with one SDP and no branching.

A bound v on cost + slope * s shows that cost >= cutoff wherever slope * s <= v - cutoff.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from noa_opf.methods.search.bounder import Bounded
from noa_opf.methods.search.splitting import Slack
from noa_opf.relaxation.current_cuts import KINDS, WALLS
from noa_opf.relaxation.tree import Evidence

AMBITION = 0.03  # the least share of a range that a probe can leave
MODE = 0
_WORTH_A_LEAF = 0.1  # the share that it must cut off


class Probe(NamedTuple):
    quantity: int
    side: int  # 1 raises the lower limit, -1 lowers the upper one
    reach: float  # from the solution's value to that limit

    def slope(self, missing: float) -> float:
        return self.side * missing / (AMBITION * self.reach)


def probes(slack: Slack, tried: dict[int, int]) -> Iterator[list[Probe]]:
    """Branch by branch, P and Q from both sides. First come those where idle current pays most."""
    bounded, ports = slack.bounded, slack.bounded.tightener.ports
    n, branches, (lower, upper) = ports.network.size, ports.network.branches, bounded.box
    assert bounded.multipliers is not None
    real, reactive = np.split(bounded.multipliers.equalities[: 2 * n], 2)
    price = (real + 1j * reactive)[branches.near]
    burnt = slack.excess[n:] * np.tile(branches.impedance, 2)
    worth = (
        -(price.conj() * burnt).real
        if MODE == 0
        else abs(price * burnt)
        if MODE == 1
        else abs(burnt) * np.tile(abs(branches.impedance), 2)
    )
    worth = worth.reshape(2, -1).sum(axis=0)
    worth[list(tried)] /= 4.0 ** np.array(list(tried.values()))
    for branch in np.argsort(-worth, kind="stable").tolist():
        tried[branch] = tried.get(branch, 0) + 1
        group = []
        for quantity in np.concatenate(ports.quantities(np.array([n + branch]))[1:]).tolist():
            reaches = {1: slack.at[quantity] - lower[quantity], -1: upper[quantity] - slack.at[quantity]}
            wide = [side for side in reaches if np.inf > reaches[side] > 0.05 * sum(reaches.values())]
            group += [Probe(quantity, side, reaches[side]) for side in wide]
        yield group


def limit_from(probe: Probe, tilted: Bounded, slope: float, cutoff: float) -> float | None:
    """The new limit, if it is worth having."""
    lower, upper = (limits[probe.quantity] for limits in tilted.box)
    limit = (tilted.bound - cutoff) / slope
    gain = limit - lower if probe.side > 0 else upper - limit
    return float(np.clip(limit, lower, upper)) if np.inf > gain > _WORTH_A_LEAF * probe.reach else None


def evidence_from(probe: Probe, tilted: Bounded, slope: float, source: int) -> Evidence:
    """For the part that is cut off, where the slope is the multiplier of the new wall."""
    ports, evidence = tilted.tightener.ports, tilted.evidence(source)
    is_q, port = divmod(probe.quantity - ports.network.size, ports.count)
    wall = KINDS * port + WALLS[2 * is_q + (probe.side > 0)]
    arrays = dict(evidence.multipliers)
    arrays["current_cut_numbers"] = np.append(arrays["current_cut_numbers"], wall)
    arrays["current_cuts"] = np.append(arrays["current_cuts"], abs(slope))
    return replace(evidence, multipliers=arrays)
