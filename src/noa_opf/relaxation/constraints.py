"""The constraints (3b) to (3h), one function each, as rows over x = (W, output, curve costs, own sums)."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from noa_opf.arrays import Floats, Integers, Sparse, scale_rows, selection
from noa_opf.conic.pattern import Pattern
from noa_opf.grid.network import Network


class Rows(NamedTuple):
    """matrix @ x, compared with `bound`."""

    matrix: Sparse
    bound: Floats


def stack(*parts: Rows) -> Rows:
    return Rows(sp.vstack([part.matrix for part in parts], "csr"), np.concatenate([p.bound for p in parts]))


@dataclass(frozen=True, eq=False)
class Variables:
    """The quantities of the paper, each as the matrix that maps x to it."""

    network: Network
    pattern: Pattern

    @property
    def outputs(self) -> slice:
        return slice(self.pattern.width, self.pattern.width + len(self.network.units.lower))

    @property
    def own_sums(self) -> slice:
        """The weighted sums that the case's own limits bound."""
        first = self.outputs.stop + len(self.network.costs.curve_output)
        return slice(first, first + len(self.network.own_limits))

    @property
    def width(self) -> int:
        return self.own_sums.stop

    def w(self, k: Integers, m: Integers) -> Sparse:
        return self.pattern.entries(k, m, self.width)

    def square(self, k: Integers) -> Sparse:
        """W_kk."""
        return selection(k, self.width)

    @cached_property
    def output(self) -> Sparse:
        return selection(np.arange(self.outputs.start, self.outputs.stop), self.width)

    @cached_property
    def flow(self) -> Sparse:
        """The complex power into each branch end: V_near times the conjugate of its current."""
        ends = self.network.branches
        own = scale_rows(ends.y_near.conj(), self.square(ends.near))
        return own + scale_rows(ends.y_far.conj(), self.w(ends.near, ends.far))

    @cached_property
    def own_terms(self) -> Sparse:
        """The same sums, from the outputs and the flows."""
        limits = self.network.own_limits
        return limits.on_output @ self.output + limits.on_flow @ self.flow[: limits.on_flow.shape[1]].real

    @cached_property
    def curve_scale(self) -> Floats:
        """x holds each piecewise cost divided by its steepest slope, which makes it as large as an output."""
        costs = self.network.costs
        steepest = np.ones(len(costs.curve_output))
        np.maximum.at(steepest, costs.segment_curve, abs(costs.segment_slope))
        return steepest


def power_balance(x: Variables) -> Rows:
    """(3b), at every bus: generation less what its branches and shunt draw == its load. P, then Q."""
    buses, units, n = x.network.buses, x.network.units, x.network.size
    count = len(units.bus)
    generated = selection(units.bus, n).T @ (x.output[:count] + 1j * x.output[count:])
    drawn = selection(x.network.branches.near, n).T @ x.flow
    surplus = generated - drawn - scale_rows(buses.shunt.conj(), x.square(np.arange(n)))
    return stack(Rows(surplus.real, buses.load.real), Rows(surplus.imag, buses.load.imag))


def variable_limits(x: Variables) -> tuple[Floats, Floats]:
    """(3c) and (3d) on the outputs, and (3e) on W's diagonal: the lower and upper limits of x."""
    buses, units, n = x.network.buses, x.network.units, x.network.size
    lower, upper = np.full(x.width, -np.inf), np.full(x.width, np.inf)
    lower[x.outputs], upper[x.outputs] = units.lower, units.upper
    lower[x.own_sums], upper[x.own_sums] = x.network.own_limits.lower, x.network.own_limits.upper
    lower[:n], upper[:n] = np.maximum(buses.vmin, 0) ** 2, buses.vmax**2
    return lower, upper


def flow_limits(x: Variables) -> Rows:
    """(3f), on the true flow at both ends of the pi model.

    For apparent power the rows are complex and bound a modulus. The other two kinds are linear in W.
    """
    ends = x.network.branches
    rated = np.flatnonzero(np.isfinite(np.tile(ends.rate, 2)))
    rate, flow = np.tile(ends.rate, 2)[rated], x.flow[rated]
    if x.network.formulation.flow_limit == "apparent":
        return Rows(flow, rate)
    if x.network.formulation.flow_limit == "real":
        return stack(Rows(flow.real, rate), Rows(-flow.real, rate))
    near, far, y_near, y_far = ends.near[rated], ends.far[rated], ends.y_near[rated], ends.y_far[rated]
    current_squared = (
        scale_rows(abs(y_near) ** 2, x.square(near))
        + scale_rows(abs(y_far) ** 2, x.square(far))
        + scale_rows(2 * y_near * y_far.conj(), x.w(near, far)).real
    )
    size = np.maximum(abs(y_far), rate)  # so that the coefficients are those of a power, not their squares
    return Rows(scale_rows(1 / size, current_squared), rate**2 / size)


def voltage_differences(x: Variables) -> Rows:
    """(3g): W_kk + W_mm - W_km - W_mk <= the limit squared, if there is one."""
    branches, limit = x.network.branches, x.network.formulation.max_voltage_difference
    limited = np.full(len(branches.rows), limit is not None)
    k, m = branches.from_bus[limited], branches.to_bus[limited]
    return Rows(x.square(k) + x.square(m) - 2 * x.w(k, m).real, np.full(len(k), (limit or 0.0) ** 2))


def angle_limits(x: Variables) -> Rows:
    """(3h), on both sides. Limits more than 180 degrees apart are not convex in W, and are left out."""
    branches = x.network.branches
    convex = branches.narrow
    w = x.w(branches.from_bus[convex], branches.to_bus[convex])
    beyond_max = scale_rows(np.exp(-1j * branches.angle_max[convex]), w).imag
    beyond_min = -scale_rows(np.exp(-1j * branches.angle_min[convex]), w).imag
    zero = np.zeros(convex.sum())
    return stack(Rows(beyond_max, zero), Rows(beyond_min, zero))


def unrelaxed_angle_limits(network: Network) -> int:
    """How many branches have an angle limit that `angle_limits` leaves out."""
    branches = network.branches
    return int(((np.isfinite(branches.angle_min) | np.isfinite(branches.angle_max)) & ~branches.narrow).sum())


def omissions(network: Network) -> list[str]:
    """What the case states and these constraints do not, so that even rank one may leave a gap."""
    stated = network.stated.branches
    omitted = {
        "angle limits that are not convex": unrelaxed_angle_limits(network) > 0,
        "the ratings of closed switches": np.isfinite(stated.rate[stated.closed]).any(),
        "own limits on the flows of closed switches": len(network.own_limits)
        < len(network.stated.own_limits),
    }
    return [what for what, is_omitted in omitted.items() if is_omitted]


def unit_equalities(x: Variables) -> Rows:
    """Constant power factors, and the losses of DC lines."""
    return Rows(x.network.units.equalities @ x.output, x.network.units.targets)


def own_limits(x: Variables) -> Rows:
    """Each sum is a variable with bounds, since an inequality may not span several bags."""
    sums = selection(np.arange(x.own_sums.start, x.own_sums.stop), x.width)
    return Rows(sums - x.own_terms, np.zeros(sums.shape[0]))


def capability_curves(x: Variables) -> Rows:
    return Rows(x.network.units.inequalities @ x.output, x.network.units.limits)


def cost_segments(x: Variables) -> Rows:
    """Each piecewise cost lies on or above all of its segments."""
    costs = x.network.costs
    scale = x.curve_scale[costs.segment_curve]
    rise = scale_rows(costs.segment_slope / scale, x.output[costs.curve_output[costs.segment_curve]])
    curve = selection(x.outputs.stop + costs.segment_curve, x.width)
    return Rows(rise - curve, -costs.segment_intercept / scale)
