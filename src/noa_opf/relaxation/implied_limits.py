"""Finite limits where a case states none. docs/proof.md derives them.

A bound charges each variable's residual at its worst, and a cut rests on a voltage's range. Both need limits.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from noa_opf.arrays import Floats, Integers, Sparse, selection
from noa_opf.conic.problem import ConicProblem
from noa_opf.conic.variable_bounds import propagated_bounds
from noa_opf.grid.network import Costs, Network, Units
from noa_opf.grid.wording import listing
from noa_opf.relaxation.constraints import Variables

_LOOSE = 2.0  # p.u.: a VMAX above it is a stand-in for none
_MARGIN = 1e-6  # a derived limit is widened by far more than the rounding in it
_CANCELLED = 1e-6  # a sum below this share of its terms is too inexact to divide by
_PASSES = 50  # each reaches one branch further
_REACHES = 2.0 ** np.arange(30)  # p.u.


def with_implied_voltages(network: Network) -> Network:
    """The network, with the upper voltage limits that its other limits imply where it has next to none."""
    vmax = network.buses.vmax
    if not (loose := vmax > _LOOSE).any():
        return network
    for _ in range(_PASSES if len(network.branches.rows) else 0):
        before = vmax
        with np.errstate(all="ignore"):
            derived = np.fmin(_from_branches(network, vmax), _from_injections(network, vmax))
        vmax = np.where(loose, np.fmin(vmax, derived * (1 + _MARGIN)), vmax)
        if (vmax >= 0.99 * before).all():
            break
    # Were the limits to cross, no point would be feasible, and any limits would hold.
    return replace(network, buses=replace(network.buses, vmax=np.maximum(vmax, network.buses.vmin)))


def unlimited_voltages(network: Network) -> Integers:
    """The numbers of the buses whose voltage has no upper limit, stated or implied."""
    return network.buses.numbers[np.isinf(with_implied_voltages(network).buses.vmax)]


def describe_infinite_limits(network: Network) -> str:
    """The limits whose lack may keep a bound from being finite."""
    if len(buses := unlimited_voltages(network)):
        return f"VMAX is infinite at {listing(buses)}"
    units = network.units
    unlimited = np.isinf(units.upper - units.lower).reshape(2, -1).any(axis=0)
    if len(buses := network.buses.numbers[np.unique(units.bus[unlimited])]):
        return f"units have infinite limits at {listing(buses)}"
    return "the solver's multipliers are not finite"


def _from_branches(network: Network, vmax: Floats) -> Floats:
    """What a branch's rating, or the limit on its voltage difference, allows at each of its ends."""
    ends, vmin, formulation = network.branches, network.buses.vmin, network.formulation
    rate, own, mutual = np.tile(ends.rate, 2), abs(ends.y_near), abs(ends.y_far)
    driven = mutual * vmax[ends.far]
    if formulation.flow_limit == "real":
        conductance = abs(ends.y_near.real) * (abs(ends.y_near.real) > _CANCELLED * own)
        at_near, at_far = _largest_root(conductance, driven, rate), np.full(len(rate), np.inf)
    else:
        current = rate if formulation.flow_limit == "current" else rate / vmin[ends.near]
        at_near = (current + driven) / own
        if formulation.flow_limit == "apparent":
            at_near = np.fmin(at_near, _largest_root(own, driven, rate))
        at_far = (current + own * vmax[ends.near]) / mutual
    at_near = np.fmin(at_near, vmax[ends.far] + (formulation.max_voltage_difference or np.inf))
    return _least_by_bus(network, np.r_[ends.near, ends.far], np.r_[at_near, at_far])


def _from_injections(network: Network, vmax: Floats) -> Floats:
    """What the limits of a bus's units allow there, and at its one neighbour that has no limit."""
    buses, ends, units, n = network.buses, network.branches, network.units, network.size
    at_ends = selection(ends.near, n).T
    diagonal, size = at_ends @ ends.y_near + buses.shunt, at_ends @ abs(ends.y_near) + abs(buses.shunt)
    mutual = Sparse((ends.y_far, (ends.near, ends.far)), (n, n)).tocoo()
    mutual_size = Sparse((abs(ends.y_far), (ends.near, ends.far)), (n, n))
    load = np.array([buses.load.real, buses.load.imag])
    least, most = (
        limit.reshape(2, -1) @ selection(units.bus, n) - load for limit in (units.lower, units.upper)
    )
    apparent = np.hypot(*np.maximum(abs(least), abs(most)))

    # The bus's own term in P, Q or |S| grows as |V|^2, and the rest only as |V|.
    curve = np.array([diagonal.real, -diagonal.imag, abs(diagonal)])
    power = np.vstack([np.where(curve[:2] > 0, most, -least), apparent])
    curve = np.where(abs(curve) > _CANCELLED * size, abs(curve), 0)
    at_own = np.fmin.reduce(_largest_root(curve, mutual_size @ vmax, np.maximum(power, 0)))

    k, m, weight = mutual.row, mutual.col, mutual_size[mutual.row, mutual.col]
    unlimited = vmax > _LOOSE / _CANCELLED
    terms = np.where(unlimited[m], 0, weight * vmax[m])
    others = np.bincount(k, terms, n)[k] * (1 + _MARGIN) - terms
    others[np.bincount(k, unlimited[m], n)[k] > unlimited[m]] = np.inf
    current = (apparent / buses.vmin + size * vmax)[k] + others
    at_neighbour = np.where(abs(mutual.data) > _CANCELLED * weight, current / abs(mutual.data), np.inf)
    return np.fmin(at_own, _least_by_bus(network, m.astype(np.int64), at_neighbour))


def _largest_root(a: NDArray[Any], b: NDArray[Any], c: NDArray[Any]) -> Floats:
    """The largest v with a v^2 - b v <= c, for a, b and c that are not negative."""
    return (b + np.sqrt(b**2 + 4 * a * c)) / (2 * a)


def _least_by_bus(network: Network, bus: Integers, values: Floats) -> Floats:
    least = np.full(network.size, np.inf)
    np.fmin.at(least, bus, values)
    return least


def implied_limits(x: Variables, problem: ConicProblem) -> tuple[Floats, Floats] | None:
    """Limits on x that some optimal point meets. None if the bound has no need of them."""
    network, units = x.network, x.network.units
    tied = np.zeros(len(units.lower), bool)
    tied[np.r_[units.equalities.indices, units.inequalities.indices, network.costs.curve_output]] = True
    tied[network.own_limits.on_output.indices] = True
    if np.isfinite(units.upper - units.lower)[tied].all() and (network.buses.vmax <= _LOOSE).all():
        return None
    lower, upper = problem.lower.copy(), problem.upper.copy()
    upper[: network.size] = with_implied_voltages(network).buses.vmax ** 2
    lower[x.outputs], upper[x.outputs] = _within_capability_curves(units)
    for reactive in (False, True, False):  # a capability curve lets each rest on the other
        lower, upper = propagated_bounds(replace(problem, lower=lower, upper=upper))
        _limit_shared_outputs(x, problem, lower, upper, reactive)
    lower, upper = propagated_bounds(replace(problem, lower=lower, upper=upper))
    # The bound deals with a lone output exactly, by its price, and would only lose by a wide range.
    lower[x.outputs][~tied], upper[x.outputs][~tied] = units.lower[~tied], units.upper[~tied]
    return lower, upper


def _within_capability_curves(units: Units) -> tuple[Floats, Floats]:
    """The units' limits, with P ending where the two edges of a capability curve meet."""
    lower, upper, count = units.lower.copy(), units.upper.copy(), len(units.bus)
    on_q = units.inequalities[:, count:].tocoo()
    # Divided by |on_q|, a unit's two rows add up to one in P alone.
    adding = Sparse((1 / abs(on_q.data), (on_q.col, on_q.row)), (count, len(units.limits)))
    on_p = units.inequalities[:, :count].sum(axis=1)
    slope, level, margin = adding @ on_p, adding @ units.limits, _MARGIN * (adding @ abs(units.limits))
    meet = (np.diff(adding.indptr) == 2) & (abs(slope) > _CANCELLED * (adding @ abs(on_p)))
    for limit, tighter, side in (
        (upper, np.minimum, meet & (slope > 0)),
        (lower, np.maximum, meet & (slope < 0)),
    ):
        limit[:count][side] = tighter(limit[:count][side], (level + margin)[side] / slope[side])
    return lower, upper


def _limit_shared_outputs(
    x: Variables, problem: ConicProblem, lower: Floats, upper: Floats, reactive: bool
) -> None:
    """Limit, in place, the outputs at a bus of which only the sum is limited, such as two with no limits.

    Each is cheapest, at a common price, somewhere within a bracket. If one lay above its bracket and another
    below, moving both back would cost no more. So an optimal point has them all on one side.
    """
    units, count = x.network.units, len(x.network.units.bus)
    low, high = lower[x.outputs], upper[x.outputs]
    kind = np.arange(count) + reactive * count
    held = np.r_[units.equalities.indices, x.network.own_limits.on_output.indices]
    movable = np.isinf(high - low)[kind] & ~np.isin(kind, held)
    for bus in np.unique(units.bus[movable]).tolist():
        shared = kind[movable & (units.bus == bus)]
        bracket = _brackets(x.network.costs, units, shared, low, high)
        balance = bus + reactive * x.network.size
        row = sp.coo_array(problem.equalities[[balance]])
        rest = ~np.isin(row.col, x.outputs.start + shared)
        terms = row.data[rest] * np.array([lower, upper])[:, row.col[rest]]
        least, most = problem.targets[balance] - np.array([terms.max(axis=0).sum(), terms.min(axis=0).sum()])
        if bracket is not None and np.isfinite(most - least):
            beyond = (max(abs(least), abs(most)) + abs(bracket).max(axis=0).sum()) * (1 + _MARGIN)
            low[shared] = np.maximum(low[shared], bracket[0] - beyond)
            high[shared] = np.minimum(high[shared], bracket[1] + beyond)


def _brackets(costs: Costs, units: Units, shared: Integers, low: Floats, high: Floats) -> Floats | None:
    """A lower and an upper row: where each output's cost, less a common price, is least. None if nowhere."""
    own = [costs.curve_output[costs.segment_curve] == output for output in shared]
    lines = [(costs.segment_slope[which], costs.segment_intercept[which]) for which in own]
    # The limits that a capability curve sets move with the unit's other output, within these.
    ends = np.array([_extreme_limits(units, output, low, high) for output in shared])
    for reach in _REACHES if np.isfinite(ends).all() else ():
        at = np.column_stack([np.minimum(ends[:, 0], -reach), np.maximum(ends[:, 1], reach)])
        slopes = 2 * costs.quadratic[shared, None] * at + costs.linear[shared, None]
        for row, (slope, intercept) in enumerate(lines):
            if len(slope):
                slopes[row] += slope[(np.outer(at[row], slope) + intercept).argmax(axis=1)]
        floor = slopes[np.isinf(low[shared]), 0].max(initial=-np.inf)
        if floor <= slopes[np.isinf(high[shared]), 1].min(initial=np.inf):
            return at.T
    return None


def _extreme_limits(units: Units, output: int, low: Floats, high: Floats) -> tuple[float, float]:
    """The least and the greatest value at which a limit on this output can stand."""
    values = [limit for limit in (0.0, low[output], high[output]) if np.isfinite(limit)]
    partner = (output + len(units.bus)) % len(units.lower)
    for row in sp.coo_array(units.inequalities[:, [output]]).row.tolist():
        if factor := units.inequalities[row, output]:
            other = units.inequalities[row, partner]
            rest = other * np.array([low[partner], high[partner]]) if other else np.zeros(1)
            values += ((units.limits[row] - rest) / factor).tolist()
    return min(values), max(values)
