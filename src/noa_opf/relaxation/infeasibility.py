"""Where a proof of infeasibility puts its weight, in the case's own terms."""

import numpy as np

from noa_opf.arrays import Floats, Integers
from noa_opf.conic.problem import Multipliers
from noa_opf.grid.wording import listing
from noa_opf.relaxation.model import Relaxation
from noa_opf.relaxation.multipliers import to_certificate

_SHOWN = 3
_MINOR = 0.05  # of the heaviest weight


def weightiest_limits(model: Relaxation, proof: Multipliers) -> str:
    """The buses and limits whose easing by one p.u., or one radian, would weaken the proof most."""
    network, problem = model.network, model.problem
    numbers, branches, named = network.buses.numbers, network.branches, to_certificate(model, proof)

    def per_branch(name: str, limited: Integers) -> Floats:
        weights = abs(named[name]).reshape(-1, max(len(limited), 1)).sum(axis=0)
        return np.bincount(limited, weights[: len(limited)], len(branches.rows)).astype(float)

    # What the other multipliers leave on W's diagonal is borne by the voltage limits.
    slope = proof.inequalities @ problem.inequalities - proof.equalities @ problem.equalities
    slope += (proof.socs.conj() @ problem.socs).real
    voltage = 2 * (slope[: network.size] - abs(proof.factor).power(2).sum(axis=1))
    flow = per_branch("flow_limits", np.flatnonzero(np.isfinite(branches.rate)))
    angle = per_branch("angle_limits", np.flatnonzero(branches.narrow))
    real, reactive = np.split(abs(named["power_balance"]), 2)

    def at_branches(which: Integers) -> str:
        return listing(branches.rows[which] + 1, "branch row", "branch rows")

    def at_buses(which: Integers) -> str:
        return listing(numbers[which])

    def by_name(which: Integers) -> str:
        return ", ".join(repr(network.own_limits.names[row]) for row in which)

    kinds = [
        ("the limit", by_name, abs(named.get("own_limits", np.zeros(0)))),
        ("the flow limit of", at_branches, flow),
        ("the angle limit of", at_branches, angle),
        ("the lower voltage limit at", at_buses, voltage),
        ("the upper voltage limit at", at_buses, -voltage),
        ("real power at", at_buses, real),
        ("reactive power at", at_buses, reactive),
    ]
    floor = _MINOR * max(weights.max(initial=0) for _, _, weights in kinds)
    phrases = []
    for phrase, name, weights in sorted(kinds, key=lambda kind: -kind[2].max(initial=0)):
        if count := min(int((weights > floor).sum()), _SHOWN):
            phrases.append(f"{phrase} {name(np.argsort(-weights)[:count])}")
    return "the proof weighs most on " + "; ".join(phrases)
