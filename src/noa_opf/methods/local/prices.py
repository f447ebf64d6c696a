"""Ipopt's multipliers as shadow prices in the case's own terms. docs/model.md derives the price's parts."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse.linalg import lsmr, splu

from noa_opf.arrays import Floats, Integers, Sparse
from noa_opf.grid.case import Case, OperatingPoint
from noa_opf.grid.network import Units
from noa_opf.methods.local.program import Program

_BRANCH_LIMITS = ("flow", "difference", "spread")


@dataclass(frozen=True, eq=False)
class Duals:
    """Multipliers by block, in $/h per p.u. or radian: positive at an upper limit, negative at a lower."""

    program: Program
    variables: dict[str, Floats]
    constraints: dict[str, Floats]
    jacobian: Sparse  # of the constraints


def priced(case: Case, point: OperatingPoint, duals: Duals) -> OperatingPoint:
    """The point with its shadow prices, and the parts of each bus's price."""
    program, base = duals.program, case.base_mva
    buses, branches, units = program.network.buses, program.network.branches, program.network.units
    energy, congestion = np.full((2, len(case.bus)), np.nan)
    energy[buses.rows] = point.price_p[buses.rows[buses.reference[buses.island]]]
    congestion[buses.rows] = _congestion(duals) / base

    count = len(units.generator_rows)
    p, q = _sides(_at_constant_power_factor(units, duals.variables["output"]) / base).reshape(2, -1, 2)
    (p_from, p_to), (q_from, q_to) = p[count:].reshape(2, -1, 2), q[count:].reshape(2, -1, 2)
    dcline = np.hstack([p_from[:, ::-1] + p_to, q_from, q_to])  # PF is drawn, not injected
    flow = _placed(abs(duals.constraints["flow"]) / base, program.rated, len(branches.near)).reshape(2, -1).T
    angle = _sides(duals.constraints["spread"]) * np.pi / 180
    difference = duals.constraints.get("difference", np.zeros(len(branches.rows)))
    return replace(
        point,
        price_energy=energy,
        price_loss=point.price_p - energy - congestion,
        price_congestion=congestion,
        mu_vm=_placed(_sides(duals.variables["magnitude"]), buses.rows, len(case.bus)),
        mu_pg=_placed(p[:count], units.generator_rows, len(case.gen)),
        mu_qg=_placed(q[:count], units.generator_rows, len(case.gen)),
        mu_curve=_placed(_edges(units, duals)[:count] / base, units.generator_rows, len(case.gen)),
        mu_flow=_placed(flow, branches.rows, len(case.branch)),
        mu_angle=_placed(angle, branches.rows[program.angled], len(case.branch)),
        mu_difference=_placed(difference, branches.rows, len(case.branch)),
        mu_dcline=_placed(dcline, units.dcline_rows, len(point.dcline)),
    )


def _congestion(duals: Duals) -> Floats:
    """What a p.u. sent from the reference to each bus, at constant magnitudes, costs on branches' limits."""
    program, size = duals.program, duals.program.network.size
    rows, columns = program.constraints.places, program.variables.places
    free = np.setdiff1d(np.arange(size), program.network.buses.reference)
    state = duals.jacobian[:, np.r_[columns["angle"][free], columns["sent_p"], columns["potential_p"]]]
    pull = sum(duals.constraints[name] @ state[rows[name]] for name in _BRANCH_LIMITS if name in rows)
    if not np.any(pull):
        return np.zeros(size)
    balance = state[np.r_[rows["balance"][free], rows["same_angle"], rows["division_p"]]].T
    try:
        prices = splu(balance).solve(pull)
    except RuntimeError:  # singular: some angle moves no real power, as across a pure resistance
        prices = lsmr(balance, pull)[0]
    return _placed(prices[: len(free)], free, size)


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
    prices[on_q.col, (on_q.data > 0).astype(int)] = duals.constraints["capability"][on_q.row] * abs(on_q.data)
    return prices


def _sides(multipliers: Floats) -> Floats:
    """(lower, upper), neither negative."""
    return np.column_stack([np.where(side > 0, side, 0.0) for side in (-multipliers, multipliers)])


def _placed(values: Floats, rows: Integers, count: int) -> Floats:
    table = np.zeros((count, *values.shape[1:]))
    table[rows] = values
    return table
