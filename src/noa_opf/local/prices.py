"""Multipliers as shadow prices in the case's own terms. docs/model.md derives the price's parts."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import lsmr, splu

from noa_opf.arrays import Complexes, Floats, incidence, scale_rows, selection
from noa_opf.grid.case import Case, OperatingPoint
from noa_opf.grid.meaning import limit_scales
from noa_opf.grid.network import Network, Units
from noa_opf.local.solver import Duals, Polished, placed
from noa_opf.local.starts import Dispatch
from noa_opf.local.switches import Switches

# The factors of a network are too sparse for SuperLU's dense panels.
_SPARSE_LU = {"panel_size": 1, "relax": 1}


def priced(case: Case, network: Network, point: OperatingPoint, solution: Polished) -> OperatingPoint:
    """The point with its shadow prices, and the parts of each bus's price, if the solver converged."""
    if (duals := solution.duals) is None:
        return point
    buses, branches, units, base = network.buses, network.branches, network.units, case.base_mva
    energy, congestion = np.full((2, len(case.bus)), np.nan)
    energy[buses.rows] = point.price_p[buses.rows[buses.reference[buses.island]]]
    congestion[buses.rows] = _congestion(network, solution.dispatch, solution.sent, duals) / base

    count = len(units.generator_rows)
    p, q = _sides(_at_constant_power_factor(units, duals.output) / base).reshape(2, -1, 2)
    (p_from, p_to), (q_from, q_to) = (part[count : units.shedding.start].reshape(2, -1, 2) for part in (p, q))
    scales = base * limit_scales(case)
    dcline = np.hstack([p_from[:, ::-1] + p_to, q_from, q_to])  # PF is drawn, not injected
    return replace(
        point,
        price_energy=energy,
        price_loss=point.price_p - energy - congestion,
        price_congestion=congestion,
        mu_vm=placed(_sides(duals.magnitude), buses.rows, len(case.bus)),
        mu_pg=placed(p[:count], units.generator_rows, len(case.gen)),
        mu_qg=placed(q[:count], units.generator_rows, len(case.gen)),
        mu_curve=placed(_edges(units, duals)[:count] / base, units.generator_rows, len(case.gen)),
        mu_flow=placed(duals.flow.reshape(2, -1).T / base, branches.rows, len(case.branch)),
        mu_angle=placed(_sides(duals.spread) * np.pi / 180, branches.rows, len(case.branch)),
        mu_difference=placed(duals.difference, branches.rows, len(case.branch)),
        mu_dcline=placed(dcline, units.dcline_rows, len(point.dcline)),
        mu_limits=_sides(duals.own / scales) if case.limits else None,
    )


def _congestion(network: Network, at: Dispatch, sent: Complexes, duals: Duals) -> Floats:
    """What a p.u. sent from the reference to each bus, at constant magnitudes, costs on branches' limits.

    The transfer moves the angles, and the switches' real flows and potentials. Each branch feels one
    quantity: the angle across it, or what it sends if it is a switch.
    """
    branches, size = network.branches, network.size
    on_flows = duals.own @ network.own_limits.on_flow
    if not (duals.flow.any() or duals.spread.any() or duals.difference.any() or on_flows.any()):
        return np.zeros(size)
    switches, count = Switches(network), len(branches.rows)
    power_slope, limit_slope = _slopes(network, at, sent, duals)
    limit_slope += on_flows * power_slope[:count]
    free = np.setdiff1d(np.arange(size), network.buses.reference, assume_unique=True)
    turning = np.setdiff1d(switches.leader, switches.leader[network.buses.reference])
    across = incidence(switches.leader[branches.from_bus], switches.leader[branches.to_bus], size)[:, turning]
    has_switches = len(switches.closed) > 0  # if not, stacking empty blocks would take half of the time
    felt = sp.hstack([across, selection(switches.closed, count).T], format="csr") if has_switches else across
    drawn = selection(branches.near, size).T @ scale_rows(power_slope, sp.vstack([felt, felt], format="csr"))
    jacobian = sp.csr_array(drawn)[free]
    if has_switches:
        ohms_law = scale_rows(switches.impedance.real, felt[switches.closed])
        on_potentials = sp.vstack([sp.csr_array((len(free), len(switches.followers))), -switches.drop])
        jacobian = sp.hstack([sp.vstack([jacobian, ohms_law]), on_potentials], format="csr")
    pull = np.pad(-limit_slope @ felt, (0, len(switches.followers)))
    try:
        prices = splu(jacobian.T, **_SPARSE_LU).solve(pull)
    except RuntimeError:  # singular: some angle moves no real power, as across a pure resistance
        prices = lsmr(jacobian.T, pull)[0]
    return placed(prices[: len(free)], free, size)


def _slopes(network: Network, at: Dispatch, sent: Complexes, duals: Duals) -> tuple[Floats, Floats]:
    """Slopes in what a branch feels: of the real power into each end, and of the branch's priced limits."""
    branches, formulation, count = network.branches, network.formulation, len(network.branches.rows)
    voltage, squared = at.magnitude * np.exp(1j * at.angle), at.magnitude[branches.near] ** 2
    product = voltage[branches.near] * voltage[branches.far].conj()
    mutual, closed, side = (
        product * branches.y_far.conj(),
        np.tile(branches.closed, 2),
        np.repeat([1, -1], count),
    )
    power = squared * branches.y_near.conj() + mutual
    power[closed] = np.r_[sent, -sent] - 0.5j * (np.tile(branches.charging, 2) * squared)[closed]
    slope = side * np.where(closed, 1, 1j * mutual)

    limited = power.real if formulation.flow_limit == "real" else power
    on_flow = duals.flow * (limited.conj() * slope).real / np.tile(branches.rate, 2)
    if formulation.flow_limit == "current":
        on_flow /= squared
    on_angle = duals.spread + duals.difference * product[:count].imag / (
        formulation.max_voltage_difference or 1
    )
    return slope.real, on_flow[:count] + on_flow[count:] + np.where(branches.closed, 0, on_angle)


def _at_constant_power_factor(units: Units, multipliers: Floats) -> Floats:
    """A dispatchable load's Q limits only restate its P limits, which therefore take their price."""
    p, q = multipliers.reshape(2, -1).copy()
    on_q = units.equalities[:, len(p) :].tocoo()
    p[on_q.col] -= q[on_q.col] * units.equalities[:, : len(p)].sum(axis=1)[on_q.row] / on_q.data
    q[on_q.col] = 0
    return np.concatenate([p, q])


def _edges(units: Units, duals: Duals) -> Floats:
    """(lower, upper) edge of each unit's capability curve, per p.u. of Q."""
    on_q, prices = units.inequalities[:, len(units.bus) :].tocoo(), np.zeros((len(units.bus), 2))
    prices[on_q.col, (on_q.data > 0).astype(int)] = duals.capability[on_q.row] * abs(on_q.data)
    return prices


def _sides(multipliers: Floats) -> Floats:
    """(lower, upper), neither negative."""
    return np.column_stack([np.where(side > 0, side, 0.0) for side in (-multipliers, multipliers)])
