"""Problem (2) in polar voltages, with the true costs, as the numbers that the kernels read."""

from itertools import zip_longest
from typing import Any

import numpy as np
from numpy.polynomial.polynomial import polyder, polyval

from noa_opf.arrays import Floats, Integers
from noa_opf.grid.network import Network
from noa_opf.local.native.derivatives import add_branches, add_shunts_and_entries
from noa_opf.local.native.factorisation import Indices, indices
from noa_opf.local.native.layout import Layout
from noa_opf.local.native.limits import Limits
from noa_opf.local.solver import true_costs

_NO_RANGE = 1e-9  # p.u.: bounds that are closer than this fix their variable
_LOW_PRICE = 0.01  # of the typical one


class Model:
    """Costs are multiplied by `scale`, which brings a typical price near 1."""

    def __init__(self, network: Network, layout: Layout, typical_price: float | None = None) -> None:
        self.network, self.layout, self.costs = network, layout, true_costs(network)
        terms = list(zip_longest(*self.costs.polynomials.values(), fillvalue=0.0))
        self._polynomials = np.array(terms) if terms else np.zeros((1, 0))  # a column for each
        self._priced = np.array(list(self.costs.polynomials), dtype=np.int64)
        self._marginal_costs = self._estimate_marginal_costs()
        self.scale = 1 / (typical_price or float(self._marginal_costs.sum()) / len(network.units.bus) or 1.0)
        self.lower, self.upper = self._bounds()
        self.limits = Limits(network, layout, self.lower, self.upper, self.scale)

        # Masks over the unknowns, as numbers. An unknown in neither is fixed or unused.
        self.free, self.multiplier = (self.lower < self.upper).astype(float), np.zeros(layout.size)
        self.free[layout.anchor] = 0
        self.multiplier[np.concatenate([layout.balance, layout.tie, layout.division, layout.own_price])] = 1

        formulation, order = network.formulation, layout.branch_order
        self._branches = (
            *(layout.variables, layout.balances, layout.tiles, layout.line_count),
            *(_admittances(network, order), network.branches.rate[order], self.limits.difference_rows),
            *(float(formulation.flow_limit != "real"), float(formulation.flow_limit == "current")),
            float(formulation.max_voltage_difference or 0),
        )
        self._own_flows = self._flows_in_own_limits() if len(layout.flow_order) else None
        self._others = *self._shunts(), *self._entries()
        self._linear = np.zeros(layout.size)
        self._linear[layout.balance] = np.concatenate([network.buses.load.real, network.buses.load.imag])
        self._linear[layout.tie], self._linear[layout.curve] = -network.units.targets, 1
        self.pass_bends(np.zeros(len(self.costs.bend_at)))

    def pass_bends(self, passed: Floats) -> None:
        """Lower the costs' slopes by the concave bends for which `passed` is 1."""
        costs, outputs = self.costs, self.layout.output
        fall = np.bincount(costs.bend_output, passed * costs.bend_fall, len(outputs))
        self._linear[outputs] = self.scale * (costs.convex.linear - fall)

    def evaluate(self, x: Floats, z: Floats, values: Floats) -> Floats:
        """The gradient of the cost plus the equations times their multipliers, in all of x.

        Also writes the nonlinear limits' `values` and slopes. The layout's matrix becomes the Hessian of the
        whole Lagrangian, in which the limits have the multipliers z.
        """
        matrix, gradient = self.layout.matrix, self._linear.copy()
        matrix.values.fill(0)
        add_branches(*self._branches, x, z, gradient, matrix.values, values, self.limits.slopes)
        if self._own_flows:
            add_branches(*self._own_flows, x, z, gradient, matrix.values, values, self.limits.slopes)
        add_shunts_and_entries(*self._others, x, gradient, matrix.values)
        if len(self._priced):
            at = self.layout.output[self._priced]
            slope, bend = (polyval(x[at], polyder(self._polynomials, k), tensor=False) for k in (1, 2))
            gradient[at] += self.scale * slope
            matrix.values[matrix.places(at, at)] += self.scale * bend / 2
        return gradient

    def for_prices(self, prices: Floats) -> "Model":
        """This model, or one scaled anew if the prices are far below the typical cost.

        A few steep costs, such as that of lost load, would otherwise leave the others below the tolerances.
        """
        slopes = np.concatenate([self._marginal_costs, abs(self.costs.convex.segment_slope)])
        price = max(float(abs(prices[: self.network.size]).mean()), slopes[slopes > 0].min(initial=np.inf))
        return Model(self.network, self.layout, price) if price * self.scale < _LOW_PRICE else self

    def _estimate_marginal_costs(self) -> Floats:
        """The size of each output's marginal cost, near 1 p.u."""
        costs, units = self.costs.convex, self.network.units
        slopes = abs(costs.linear) + costs.quadratic
        segments = np.bincount(costs.segment_curve)[costs.segment_curve]
        np.add.at(slopes, costs.curve_output[costs.segment_curve], abs(costs.segment_slope) / segments)
        near_one = np.clip(1, units.lower, units.upper)[self._priced]
        slopes[self._priced] += polyval(abs(near_one), abs(polyder(self._polynomials)), tensor=False)
        return slopes

    def _bounds(self) -> tuple[Floats, Floats]:
        """Of each unknown. They are equal where it is fixed, unused or a multiplier."""
        layout, buses, units = self.layout, self.network.buses, self.network.units
        lower, upper = np.zeros((2, layout.size))
        unbounded = np.concatenate(
            [layout.angle, layout.magnitude, layout.curve, layout.sent, layout.potential]
        )
        lower[unbounded], upper[unbounded] = -np.inf, np.inf
        np.maximum.at(lower, layout.magnitude, np.maximum(buses.vmin, 0))
        np.minimum.at(upper, layout.magnitude, buses.vmax)
        lower[layout.output], upper[layout.output] = units.lower, units.upper
        lower[layout.own_sum], upper[layout.own_sum] = (
            self.network.own_limits.lower,
            self.network.own_limits.upper,
        )
        return lower, np.where(upper - lower < _NO_RANGE, lower, upper)

    def _flows_in_own_limits(self) -> tuple[Any, ...]:
        """For `add_branches`: branches with no limits, whose only flow is the weighted P at the from end."""
        terms, order = self.network.own_limits.on_flow.tocoo(), self.layout.flow_order
        branches, count = terms.col[order].astype(np.int64), len(order)
        weighted = _admittances(self.network, branches) * np.outer(terms.data[order], np.arange(16) < 4)
        lines = count - int(self.network.branches.closed[branches].sum())
        return (
            *self.layout.own_flows,
            lines,
            weighted,
            np.full(count, np.inf),
            np.full(count, -1),
            0.0,
            0.0,
            0.0,
        )

    def _shunts(self) -> tuple[Indices, Indices, Floats]:
        layout, shunt = self.layout, self.network.buses.shunt
        buses = np.flatnonzero(shunt)
        buses = buses[np.argsort(layout.balance[buses])]
        voltage, balance = layout.angle[buses], layout.balance[buses]
        tiles = np.column_stack(
            [layout.matrix.tiles(voltage, voltage), layout.matrix.tiles(balance, voltage)]
        )
        drawn = np.column_stack([np.zeros((len(buses), 2)), shunt.real[buses], -shunt.imag[buses]])
        return indices(np.column_stack([voltage, balance])), tiles, drawn

    def _entries(self) -> tuple[Indices, Indices, Floats]:
        """The Lagrangian's terms entry * x[i] * x[j]: quadratic costs, and the linear equations."""
        layout, units, switches = self.layout, self.network.units, self.layout.switches
        ties, drop, own = (
            units.equalities.tocoo(),
            switches.drop.tocoo(),
            self.network.own_limits.on_output.tocoo(),
        )
        (p, q), (on_p, on_q) = layout.sent.reshape(2, -1), layout.division.reshape(2, -1)
        r, x = switches.impedance.real, switches.impedance.imag
        potentials, squared = layout.potential.reshape(2, -1), np.flatnonzero(self.costs.convex.quadratic)
        terms = [
            (
                layout.output[squared],
                layout.output[squared],
                self.scale * self.costs.convex.quadratic[squared],
            ),
            (
                layout.balance.reshape(2, -1)[:, units.bus].ravel(),
                layout.output,
                -np.ones(len(layout.output)),
            ),
            (layout.tie[ties.row], layout.output[ties.col], ties.data),
            (layout.own_price[own.row], layout.output[own.col], own.data),
            (layout.own_price, layout.own_sum, -np.ones(len(layout.own_sum))),
            *((on_p, p, r), (on_p, q, x), (on_p[drop.row], potentials[0, drop.col], -drop.data)),
            *((on_q, q, r), (on_q, p, -x), (on_q[drop.row], potentials[1, drop.col], -drop.data)),
        ]
        rows, columns, entries = map(np.concatenate, zip(*terms, strict=True))
        return (
            indices(np.column_stack([rows, columns])),
            indices(layout.matrix.places(rows, columns)),
            entries,
        )


def _admittances(network: Network, order: Integers) -> Floats:
    """For each branch, the block that turns the terms of `add_branches` into its flows."""
    branches = network.branches
    closed, ends = branches.closed[order], np.array([order, order + len(branches.rows)])
    own_from, own_to = np.where(closed, 0.5j * branches.charging[order], branches.y_near[ends])
    far_from, far_to = np.where(closed, [[1], [-1]], branches.y_far[ends])
    mirror = np.where(closed, 1, -1)  # a line's to end sees the conjugate of Vf conj(Vt)
    zero = np.zeros(len(order))
    rows = [
        *(own_from.real, zero, far_from.real, far_from.imag),
        *(-own_from.imag, zero, -far_from.imag, far_from.real),
        *(zero, own_to.real, far_to.real, mirror * far_to.imag),
        *(zero, -own_to.imag, -far_to.imag, mirror * far_to.real),
    ]
    return np.array(rows).T.copy()
