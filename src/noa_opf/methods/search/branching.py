"""Where a box's gap comes from, and so which of its ranges to split."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from noa_opf.arrays import Floats
from noa_opf.methods.search.nodes import NodeSolution
from noa_opf.relaxation.current_cuts import DISC, PLANES

_ACCOUNTED = 0.3  # of the gap, for the multipliers to be believed
_MIDDLE = 0.4  # of a range: a split falls within it
_NARROW = 1e-3  # of |V|^2
_FAR = 1e3  # p.u.: stands for an infinite limit in a guess, never in a bound


class Split(NamedTuple):
    quantity: int
    value: float
    share: float  # of the gap that this range's slack accounts for


def choose_split(node: NodeSolution, missing: float) -> Split | None:
    """`missing` is what the box's bound lacks. With no solution to go by, the widest voltage is halved."""
    if node.x is not None and missing > 0 and (split := IdleCurrents(node, node.x).split(missing)):
        return split
    n, (lower, upper) = node.tightener.ports.network.size, node.box
    widths = np.minimum(upper[:n], _FAR) - lower[:n]
    bus = int(widths.argmax())
    return Split(bus, lower[bus] + widths[bus] / 2, 0.0) if widths[bus] > _NARROW else None


@dataclass(frozen=True, eq=False)
class IdleCurrents:
    """The solution of a box, in the terms of its cuts."""

    node: NodeSolution
    x: Floats

    @cached_property
    def at(self) -> Floats:
        """Each quantity of the box."""
        return np.asarray(self.node.tightener.quantities @ self.x)

    @cached_property
    def excess(self) -> Floats:
        """L - |S|^2 / w at each port: the current that carries no power."""
        w, power = self._at_ports
        return np.maximum(self.node.tightener.current @ self.x - power / w, 0)

    @cached_property
    def costs(self) -> Floats:
        """What each range costs the bound: its secants' slack times their multipliers, or a cost's error."""
        node, ports = self.node, self.node.tightener.ports
        lifted = node.named["cuts"] @ abs(node.model.inequalities["cuts"].matrix[:, : ports.network.size])
        costs = self._weighed(node.on_ports((DISC, *PLANES)), node.on_ports(PLANES), lifted / 2)
        costs[ports.outputs] = node.cost_errors
        return costs

    def split(self, missing: float) -> Split | None:
        """At the solution's value. None if no range has any slack.

        A cut that is too loose to bind has no multiplier. So if the multipliers account for little of the
        `missing` cost, each bus weighs by its excess instead.
        """
        if split := self._open_end():
            return split
        ports, score = self.node.tightener.ports, self.costs
        errors = score[ports.outputs].sum()
        if not (score.sum() >= _ACCOUNTED * missing or (errors and self.node.has_rank_one())):
            at_buses = np.arange(ports.count) < ports.network.size
            weight = at_buses * self.excess / np.maximum(ports.squared_norm, 1e-9)
            score = max(self._weighed(weight, weight, 0.0), score, key=np.any)
        quantity = int(score.argmax())
        if not score[quantity] > 0:
            return None
        share = self.costs[quantity] / missing
        if quantity >= ports.outputs.start:
            cost = self.node.model.network.inexact_costs[quantity - ports.outputs.start]
            return Split(quantity, cost.split_near(self.at[quantity]), share)
        lower, upper = (limits[quantity] for limits in self._limits)
        margin = (1 - _MIDDLE) / 2 * (upper - lower)
        value = float(np.clip(self.at[quantity], lower + margin, upper - margin))
        return Split(quantity, value, share)

    def _open_end(self) -> Split | None:
        """A voltage with no cut, for lack of a limit. Far enough from its value, no point is cheap enough."""
        n, (lower, upper) = self.node.tightener.ports.network.size, self.node.box
        w = self.at[:n]
        above, below = np.isinf(upper[:n]) & (w < _FAR), (lower[:n] == 0) & (w > _NARROW)
        if not (above | below).any():
            return None
        bus = int((above | below).argmax())
        return Split(bus, max(2 * w[bus], 1.0) if above[bus] else w[bus] / 2, 1.0)

    @cached_property
    def _limits(self) -> tuple[Floats, Floats]:
        lower, upper = self.node.box
        return np.where(np.isinf(lower), -_FAR, lower), np.where(np.isinf(upper), _FAR, upper)

    @cached_property
    def _at_ports(self) -> tuple[Floats, Floats]:
        """w and |S|^2."""
        ports = self.node.tightener.ports
        w, p, q = (self.at[places] for places in ports.quantities(np.arange(ports.count)))
        return np.maximum(w, 1e-6), p**2 + q**2

    def _weighed(self, on_w: Floats, on_power: Floats, on_voltage: Floats | float) -> Floats:
        ports, (lower, upper), (w, power) = self.node.tightener.ports, self._limits, self._at_ports
        n = ports.network.size
        secants = np.bincount(ports.bus, on_w * power / w, n) / np.maximum(lower[:n] * upper[:n], 1e-6)
        weights = np.concatenate([secants + on_voltage, on_power / w, on_power / w, 0 * lower[ports.outputs]])
        return weights * np.maximum((upper - self.at) * (self.at - lower), 0)
