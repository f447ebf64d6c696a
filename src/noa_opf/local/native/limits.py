"""The inequalities of problem (2), as rows `value <= 0` that each depend on two pairs of unknowns."""

from typing import NamedTuple

import numpy as np

from noa_opf.arrays import Floats, Integers
from noa_opf.grid.network import Network
from noa_opf.local.native.factorisation import Indices, indices
from noa_opf.local.native.layout import Layout
from noa_opf.local.solver import true_costs


class _Group(NamedTuple):
    """Rows of one kind: sign * (a x[first] + b x[second] - level) <= 0, unless a kernel evaluates them."""

    kind: str
    members: Integers  # what each row limits: an end, a branch, an unknown or a row of the network's own
    sign: float
    first: Integers
    second: Integers
    a: Floats | float = 0.0
    b: Floats | float = 0.0
    level: Floats | float = 0.0


class Limits:
    """The nonlinear rows come first, and those that every iterate meets come last."""

    def __init__(self, network: Network, layout: Layout, lower: Floats, upper: Floats, scale: float) -> None:
        """`lower` and `upper` bound the unknowns, and `scale` multiplies the costs."""
        nonlinear, strict = _nonlinear(network, layout), _strict(network, layout, lower, upper, scale)
        self._groups = [*nonlinear, *_spreads(network, layout), _capability(network, layout), *strict]
        ends = np.cumsum([len(group.members) for group in self._groups])
        self._rows = [slice(end - len(g.members), end) for g, end in zip(self._groups, ends, strict=True)]
        self.count = int(ends[-1])
        self.first_linear, self.first_strict = int(ends[len(nonlinear) - 1]), int(ends[-len(strict) - 1])

        self.slopes, self.levels = np.zeros((self.count, 4)), np.empty(self.count)
        pairs = np.empty((2, self.count), dtype=np.int64)
        for group, rows in zip(self._groups, self._rows, strict=True):
            pairs[:, rows] = group.first & -2, group.second & -2
            self.levels[rows] = group.sign * group.level
            if rows.start >= self.first_linear:
                corners = np.arange(4 * rows.start, 4 * rows.stop, 4)
                self.slopes.ravel()[corners + (group.first & 1)] = group.sign * group.a
                self.slopes.ravel()[corners + 2 + (group.second & 1)] = group.sign * group.b
        self.pairs: Indices = indices(pairs.T)
        self.between = layout.matrix.tiles(*pairs)  # the tile that couples a row's two pairs

        difference_row = np.full(len(layout.branch_order), -1)
        difference_row[self._groups[1].members] = np.arange(ends[0], ends[1])
        self.difference_rows = difference_row[layout.branch_order]

    def collected(self, kind: str, multipliers: Floats, size: int) -> Floats:
        """The rows' multipliers by what they limit: positive at an upper limit, negative at a lower."""
        collected = np.zeros(size)
        for group, rows in zip(self._groups, self._rows, strict=True):
            if group.kind == kind:
                collected[group.members] += group.sign * multipliers[rows]
        return collected

    def distributed(self, collected: dict[str, Floats]) -> Floats:
        """The reverse of `collected`, with 0 for the kinds that are not given."""
        multipliers = np.zeros(self.count)
        for group, rows in zip(self._groups, self._rows, strict=True):
            if group.kind in collected:
                multipliers[rows] = np.maximum(group.sign * collected[group.kind][group.members], 0)
        return multipliers


def _nonlinear(network: Network, layout: Layout) -> list[_Group]:
    """(2f) and (2g), in the order in which `add_branches` writes them."""
    order, (first, second) = layout.branch_order, layout.variables.T.astype(np.int64)
    rated = np.repeat(np.flatnonzero(np.isfinite(network.branches.rate[order])), 2)
    ends = order[rated]
    ends[1::2] += len(order)
    lines = np.arange(0 if network.formulation.max_voltage_difference is None else layout.line_count)
    lines = lines[first[lines] != second[lines]]
    return [
        _Group("flow", ends, 1.0, first[rated], second[rated]),
        _Group("difference", order[lines], 1.0, first[lines], second[lines]),
    ]


def _spreads(network: Network, layout: Layout) -> list[_Group]:
    """(2h), but not between buses that switches join: there the angle is 0 whatever the solver does."""
    order, (first, second) = layout.branch_order, layout.variables.T.astype(np.int64)
    lines = np.flatnonzero((first != second)[: layout.line_count])
    groups = []
    for sign, limit in ((1.0, network.branches.angle_max), (-1.0, network.branches.angle_min)):
        held = lines[np.isfinite(limit[order[lines]])]
        groups.append(
            _Group("spread", order[held], sign, first[held], second[held], 1.0, -1.0, limit[order[held]])
        )
    return groups


def _capability(network: Network, layout: Layout) -> _Group:
    """Each edge of a capability curve is a row in the P and Q of one unit."""
    edges, count = network.units.inequalities.tocoo(), len(network.units.bus)
    pair, slopes = np.zeros(edges.shape[0], dtype=np.int64), np.zeros((2, edges.shape[0]))
    pair[edges.row], slopes[edges.col // count, edges.row] = layout.output[edges.col % count], edges.data
    on_p, on_q = slopes
    return _Group("capability", np.arange(len(pair)), 1.0, pair, pair + 1, on_p, on_q, network.units.limits)


def _strict(network: Network, layout: Layout, lower: Floats, upper: Floats, scale: float) -> list[_Group]:
    """The segments below each piecewise cost's height, and the bounds (2c), (2d) and (2e)."""
    costs = true_costs(network).convex
    priced, height = layout.output[costs.curve_output[costs.segment_curve]], layout.curve[costs.segment_curve]
    slope, level = scale * costs.segment_slope, -scale * costs.segment_intercept
    size = np.hypot(1, slope)
    groups = [
        _Group("segment", np.arange(len(slope)), 1.0, priced, height, slope / size, -1 / size, level / size)
    ]
    for sign, bound in ((1.0, upper), (-1.0, lower)):
        held = np.flatnonzero(np.isfinite(bound) & (lower < upper))
        groups.append(_Group("bound", held, sign, held, held, 1.0, 0.0, bound[held]))
    return groups
