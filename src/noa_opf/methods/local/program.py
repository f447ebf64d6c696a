"""The nonconvex problem (2) in polar voltages, as CasADi expressions in named blocks."""

from typing import NamedTuple

import casadi
import numpy as np
import scipy.sparse as sp

from noa_opf.arrays import Floats, Integers, Sparse, selection
from noa_opf.grid.network import Network


class Between(NamedTuple):
    lower: Floats | float
    value: casadi.MX
    upper: Floats | float


class Blocks:
    """Variables or constraints, end to end."""

    def __init__(self, **parts: Between) -> None:
        sizes = [part.value.numel() for part in parts.values()]
        lower, values, upper = zip(*parts.values(), strict=True)
        self.value = casadi.densify(casadi.vertcat(*values))
        self.lower = np.concatenate(list(map(np.broadcast_to, lower, sizes)))
        self.upper = np.concatenate(list(map(np.broadcast_to, upper, sizes)))
        self.places = dict(zip(parts, np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1]), strict=True))

    def split(self, vector: Floats) -> dict[str, Floats]:
        return {name: vector[places] for name, places in self.places.items()}


class Program:
    """Written on whole vectors (MX): scalar expressions take longer to differentiate than to solve."""

    def __init__(self, network: Network) -> None:
        self.network = network
        buses, branches, units, costs = network.buses, network.branches, network.units, network.costs
        self.rated = np.flatnonzero(np.isfinite(np.tile(branches.rate, 2)))  # ends
        self.angled = np.flatnonzero(np.isfinite(branches.angle_min) | np.isfinite(branches.angle_max))
        sizes = (network.size, network.size, len(units.lower), len(costs.curve_output))
        vm, va, output, curves = (casadi.MX.sym("x", size) for size in sizes)
        angle_min, angle_max = np.full(network.size, -np.inf), np.full(network.size, np.inf)
        angle_min[buses.reference] = angle_max[buses.reference] = buses.reference_angle
        self.variables = Blocks(
            magnitude=Between(np.maximum(buses.vmin, 0), vm, buses.vmax),  # (2e)
            angle=Between(angle_min, va, angle_max),
            output=Between(units.lower, output, units.upper),  # (2c), (2d)
            curves=Between(-np.inf, curves, np.inf),
        )
        self.constraints = Blocks(**self._network_limits(vm, va, output), **self._unit_limits(output, curves))
        self.cost = casadi.dot(output * costs.quadratic + costs.linear, output) + casadi.sum1(curves)

    def _network_limits(self, vm: casadi.MX, va: casadi.MX, output: casadi.MX) -> dict[str, Between]:
        buses, ends, units = self.network.buses, self.network.branches, self.network.units
        n, formulation = self.network.size, self.network.formulation
        near, far = _pick(vm, ends.near), _pick(vm, ends.far)
        delta = _pick(va, ends.near) - _pick(va, ends.far)
        real, imaginary = near * far * casadi.cos(delta), near * far * casadi.sin(delta)
        p = near**2 * ends.y_near.real + real * ends.y_far.real + imaginary * ends.y_far.imag
        q = imaginary * ends.y_far.real - real * ends.y_far.imag - near**2 * ends.y_near.imag

        generated = _times(sp.block_diag([selection(units.bus, n).T] * 2), output)
        drawn = _times(sp.block_diag([selection(ends.near, n).T] * 2), casadi.vertcat(p, q))
        shunt = casadi.vertcat(vm**2 * buses.shunt.real, -(vm**2) * buses.shunt.imag)
        load = np.concatenate([buses.load.real, buses.load.imag])
        limits = {"balance": Between(load, generated - drawn - shunt, load)}  # (2b)

        rate = np.tile(ends.rate, 2)[self.rated]
        if formulation.flow_limit == "real":  # (2f)
            limits["flow"] = Between(-rate, _pick(p, self.rated), rate)
        else:  # scaled so that a small excess reads in p.u.
            squared = (p**2 + q**2) / (near**2 if formulation.flow_limit == "current" else 1)
            limits["flow"] = Between(-np.inf, _pick(squared, self.rated) / (2 * rate), rate / 2)

        if (most := formulation.max_voltage_difference) is not None:  # (2g)
            difference = _pick(near**2 + far**2 - 2 * real, np.arange(len(ends.rows)))
            limits["difference"] = Between(-np.inf, difference / (2 * most), most / 2)

        angled = self.angled  # (2h)
        limits["spread"] = Between(ends.angle_min[angled], _pick(delta, angled), ends.angle_max[angled])
        return limits

    def _unit_limits(self, output: casadi.MX, curves: casadi.MX) -> dict[str, Between]:
        units, costs = self.network.units, self.network.costs
        rise = _pick(output, costs.curve_output[costs.segment_curve]) * costs.segment_slope
        return {
            "ties": Between(units.targets, _times(units.equalities, output), units.targets),
            "capability": Between(-np.inf, _times(units.inequalities, output), units.limits),
            "segments": Between(costs.segment_intercept, _pick(curves, costs.segment_curve) - rise, np.inf),
        }


def _times(matrix: Sparse, vector: casadi.MX) -> casadi.MX:
    return casadi.mtimes(casadi.DM(sp.csc_matrix(matrix)), vector)


def _pick(vector: casadi.MX, places: Integers) -> casadi.MX:
    return vector[places.tolist(), 0] if len(places) else casadi.MX(0, 1)
