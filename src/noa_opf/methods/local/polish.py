"""The nonconvex problem (2) in polar voltages, solved locally by Ipopt. It is not in the paper's method."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import casadi
import numpy as np
import scipy.sparse as sp

from noa_opf.arrays import Floats, Integers, Sparse, selection
from noa_opf.grid.network import Network
from noa_opf.methods.local.recovery import Dispatch

_OPTIONS = {
    "print_level": 0,
    "sb": "yes",
    "max_iter": 1000,
    "bound_relax_factor": 0,  # the check allows no slack on a limit
    "constr_viol_tol": 1e-7,
    # Where the optimum is flat Ipopt crawls for hundreds of steps: stop once feasible, if it gains nothing.
    "acceptable_constr_viol_tol": 5e-7,
    "acceptable_obj_change_tol": 1e-9,
    "acceptable_tol": 1e-3,
    "acceptable_iter": 3,
}
# Ipopt's usual start, far inside the limits, is the quicker. This one is for when that loses its way.
_STAY_NEAR = {"mu_strategy": "adaptive", "bound_push": 1e-4, "bound_frac": 1e-4, "slack_bound_push": 1e-4}


class _Between(NamedTuple):
    lower: Floats | float
    value: casadi.MX
    upper: Floats | float


class Polished(NamedTuple):
    dispatch: Dispatch  # with prices only if Ipopt converged
    converged: bool
    status: str  # Ipopt's own word


class LocalProblem:
    """Written on whole vectors (MX): scalar expressions take longer to differentiate than to solve."""

    def __init__(self, network: Network) -> None:
        self.network = network
        buses, units, costs = network.buses, network.units, network.costs
        sizes = (network.size, network.size, len(units.lower), len(costs.curve_output))
        vm, va, output, curves = (casadi.MX.sym("x", size) for size in sizes)
        angle_min, angle_max = np.full(network.size, -np.inf), np.full(network.size, np.inf)
        angle_min[buses.reference] = angle_max[buses.reference] = buses.reference_angle
        self.variables = _joined(
            _Between(np.maximum(buses.vmin, 0), vm, buses.vmax),  # (2e)
            _Between(angle_min, va, angle_max),
            _Between(units.lower, output, units.upper),  # (2c), (2d)
            _Between(-np.inf, curves, np.inf),
        )
        self.constraints = _joined(*self._network_limits(vm, va, output), *self._unit_limits(output, curves))
        self.cost = casadi.dot(output * costs.quadratic + costs.linear, output) + casadi.sum1(curves)

    def _network_limits(self, vm: casadi.MX, va: casadi.MX, output: casadi.MX) -> Iterator[_Between]:
        buses, ends, units = self.network.buses, self.network.branches, self.network.units
        n, formulation = self.network.size, self.network.formulation
        near, far, delta = (
            _pick(vm, ends.near),
            _pick(vm, ends.far),
            _pick(va, ends.near) - _pick(va, ends.far),
        )
        real, imaginary = near * far * casadi.cos(delta), near * far * casadi.sin(delta)
        p = near**2 * ends.y_near.real + real * ends.y_far.real + imaginary * ends.y_far.imag
        q = imaginary * ends.y_far.real - real * ends.y_far.imag - near**2 * ends.y_near.imag

        generated = _times(sp.block_diag([selection(units.bus, n).T] * 2), output)
        drawn = _times(sp.block_diag([selection(ends.near, n).T] * 2), casadi.vertcat(p, q))
        shunt = casadi.vertcat(vm**2 * buses.shunt.real, -(vm**2) * buses.shunt.imag)
        load = np.concatenate([buses.load.real, buses.load.imag])
        yield _Between(
            load, generated - drawn - shunt, load
        )  # (2b); first, as its multipliers are the prices

        rated = np.flatnonzero(np.isfinite(np.tile(ends.rate, 2)))
        rate = np.tile(ends.rate, 2)[rated]
        if formulation.flow_limit == "real":  # (2f)
            yield _Between(-rate, _pick(p, rated), rate)
        else:  # scaled so that a small excess reads in p.u.
            squared = (p**2 + q**2) / (near**2 if formulation.flow_limit == "current" else 1)
            yield _Between(-np.inf, _pick(squared, rated) / (2 * rate), rate / 2)

        if (limit := formulation.max_voltage_difference) is not None:  # (2g)
            difference = _pick(near**2 + far**2 - 2 * real, np.arange(len(ends.rows)))
            yield _Between(-np.inf, difference / (2 * limit), limit / 2)

        limited = np.flatnonzero(np.isfinite(ends.angle_min) | np.isfinite(ends.angle_max))
        yield _Between(ends.angle_min[limited], _pick(delta, limited), ends.angle_max[limited])  # (2h)

    def _unit_limits(self, output: casadi.MX, curves: casadi.MX) -> Iterator[_Between]:
        units, costs = self.network.units, self.network.costs
        yield _Between(units.targets, _times(units.equalities, output), units.targets)
        yield _Between(-np.inf, _times(units.inequalities, output), units.limits)
        rise = _pick(output, costs.curve_output[costs.segment_curve]) * costs.segment_slope
        yield _Between(costs.segment_intercept, _pick(curves, costs.segment_curve) - rise, np.inf)

    def solve(self, start: Dispatch, seconds: float, stay_near: bool) -> Polished:
        n, variables, constraints = self.network.size, self.variables, self.constraints
        options: dict[str, Any] = {**_OPTIONS, **(_STAY_NEAR if stay_near else {}), "max_wall_time": seconds}
        solver = casadi.nlpsol(
            "polish",
            "ipopt",
            {"x": variables.value, "f": casadi.densify(self.cost), "g": casadi.densify(constraints.value)},
            {"ipopt": options, "print_time": False, "show_eval_warnings": False, "calc_lam_p": False},
        )
        curves = self.network.costs.curves_at(start.output)
        answer = solver(
            x0=np.concatenate([start.magnitude, start.angle, start.output, curves]),
            lbx=variables.lower,
            ubx=variables.upper,
            lbg=constraints.lower,
            ubg=constraints.upper,
        )
        status, converged = solver.stats()["return_status"], solver.stats()["success"]
        if status == "NonIpopt_Exception_Thrown":  # how CasADi ends on Ctrl-C
            raise KeyboardInterrupt
        vm, va, output, _ = np.split(answer["x"].full().ravel(), np.cumsum([n, n, len(start.output)]))
        prices = -answer["lam_g"].full().ravel()[: 2 * n] if converged else None
        return Polished(Dispatch(vm, va, output, prices), converged, status)


def _times(matrix: Sparse, vector: casadi.MX) -> casadi.MX:
    return casadi.mtimes(casadi.DM(sp.csc_matrix(matrix)), vector)


def _pick(vector: casadi.MX, places: Integers) -> casadi.MX:
    return vector[places.tolist(), 0] if len(places) else casadi.MX(0, 1)


def _joined(*parts: _Between) -> _Between:
    return _Between(
        np.concatenate([np.broadcast_to(part.lower, part.value.numel()) for part in parts]),
        casadi.vertcat(*(part.value for part in parts)),
        np.concatenate([np.broadcast_to(part.upper, part.value.numel()) for part in parts]),
    )
