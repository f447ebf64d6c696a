"""The nonconvex problem (2) in polar voltages, with the true costs, as CasADi expressions."""

from itertools import zip_longest

import casadi
import numpy as np
import scipy.sparse as sp

from noa_opf.arrays import selection
from noa_opf.grid.network import Network
from noa_opf.local.ipopt.closed_switches import ClosedSwitches
from noa_opf.local.ipopt.named_vectors import Between, Blocks, pick, times
from noa_opf.local.solver import true_costs


class Program:
    """Written on whole vectors (MX): scalar expressions take longer to differentiate than to solve."""

    def __init__(self, network: Network) -> None:
        self.network = network
        buses, branches, units = network.buses, network.branches, network.units
        self.costs = true_costs(network)
        self.switches = ClosedSwitches(network)
        self.rated = np.flatnonzero(np.isfinite(np.tile(branches.rate, 2)))  # ends
        self.angled = np.flatnonzero(np.isfinite(branches.angle_min) | np.isfinite(branches.angle_max))
        sizes = (network.size, network.size, len(units.lower), len(self.costs.convex.curve_output))
        vm, va, output, curves = (casadi.MX.sym("x", size) for size in sizes)
        angle_min, angle_max = np.full(network.size, -np.inf), np.full(network.size, np.inf)
        angle_min[buses.reference] = angle_max[buses.reference] = buses.reference_angle
        self.variables = Blocks(
            magnitude=Between(np.maximum(buses.vmin, 0), vm, buses.vmax),  # (2e)
            angle=Between(angle_min, va, angle_max),
            output=Between(units.lower, output, units.upper),  # (2c), (2d)
            curves=Between(-np.inf, curves, np.inf),
            **self.switches.variables,
        )
        self.constraints = Blocks(
            **self._network_limits(vm, va, output),
            **self._unit_limits(output, curves),
            **self.switches.equations(vm, va),
        )
        self.bends = casadi.MX.sym("passed", len(self.costs.bend_at))  # a parameter: 1 or 0
        self.cost = casadi.densify(self._cost(output, curves))

    def _cost(self, output: casadi.MX, curves: casadi.MX) -> casadi.MX:
        costs, convex = self.costs, self.costs.convex
        total = casadi.dot(output * convex.quadratic + convex.linear, output) + casadi.sum1(curves)
        priced, higher = pick(output, np.array(list(costs.polynomials))), casadi.MX(len(costs.polynomials), 1)
        for terms in reversed(list(zip_longest(*costs.polynomials.values(), fillvalue=0.0))):  # Horner's rule
            higher = higher * priced + np.array(terms)
        beyond = pick(output, costs.bend_output) - costs.bend_at
        return total + casadi.sum1(higher) - casadi.dot(self.bends * costs.bend_fall, beyond)

    def _network_limits(self, vm: casadi.MX, va: casadi.MX, output: casadi.MX) -> dict[str, Between]:
        buses, ends, units = self.network.buses, self.network.branches, self.network.units
        n, formulation = self.network.size, self.network.formulation
        near, far = pick(vm, ends.near), pick(vm, ends.far)
        delta = pick(va, ends.near) - pick(va, ends.far)
        real, imaginary = near * far * casadi.cos(delta), near * far * casadi.sin(delta)
        closed = np.tile(ends.closed, 2)
        y_near = np.where(closed, 0.5j * np.tile(ends.charging, 2), ends.y_near)
        y_far = np.where(closed, 0, ends.y_far)
        p = near**2 * y_near.real + real * y_far.real + imaginary * y_far.imag
        q = imaginary * y_far.real - real * y_far.imag - near**2 * y_near.imag
        p, q = self.switches.added_to(p, q)

        generated = times(sp.block_diag([selection(units.bus, n).T] * 2), output)
        drawn = times(sp.block_diag([selection(ends.near, n).T] * 2), casadi.vertcat(p, q))
        shunt = casadi.vertcat(vm**2 * buses.shunt.real, -(vm**2) * buses.shunt.imag)
        load = np.concatenate([buses.load.real, buses.load.imag])
        limits = {"balance": Between(load, generated - drawn - shunt, load)}  # (2b)

        rate = np.tile(ends.rate, 2)[self.rated]
        if formulation.flow_limit == "real":  # (2f)
            limits["flow"] = Between(-rate, pick(p, self.rated), rate)
        else:  # scaled so that a small excess reads in p.u.
            squared = (p**2 + q**2) / (near**2 if formulation.flow_limit == "current" else 1)
            limits["flow"] = Between(-np.inf, pick(squared, self.rated) / (2 * rate), rate / 2)

        if (most := formulation.max_voltage_difference) is not None:  # (2g)
            difference = pick(near**2 + far**2 - 2 * real, np.arange(len(ends.rows)))
            limits["difference"] = Between(-np.inf, difference / (2 * most), most / 2)

        own = self.network.own_limits
        sums = times(own.on_output, output) + times(own.on_flow, pick(p, np.arange(len(ends.rows))))
        limits["own"] = Between(own.lower, sums, own.upper)

        angled = self.angled  # (2h)
        limits["spread"] = Between(ends.angle_min[angled], pick(delta, angled), ends.angle_max[angled])
        return limits

    def _unit_limits(self, output: casadi.MX, curves: casadi.MX) -> dict[str, Between]:
        units, costs = self.network.units, self.costs.convex
        rise = pick(output, costs.curve_output[costs.segment_curve]) * costs.segment_slope
        return {
            "ties": Between(units.targets, times(units.equalities, output), units.targets),
            "capability": Between(-np.inf, times(units.inequalities, output), units.limits),
            "segments": Between(costs.segment_intercept, pick(curves, costs.segment_curve) - rise, np.inf),
        }
