"""Problems (3) to (5) on one dense matrix W, written in CVXPY straight from the equations.

It is `method=dense`, and the oracle for the sparse model, with which it shares only the network.
"""

from dataclasses import replace

import cvxpy as cp
import numpy as np

from noa_opf import timing
from noa_opf.arrays import selection
from noa_opf.conic.backends import open_backend
from noa_opf.conic.cvxpy_solvers import run
from noa_opf.conic.problem import Penalty, Say, Solution
from noa_opf.conic.solver_settings import SolverSettings
from noa_opf.grid.network import Network
from noa_opf.relaxation.model import Relaxation


class Textbook:
    """Problem (3) without (3i)."""

    def __init__(self, network: Network) -> None:
        buses, ends, units, n = network.buses, network.branches, network.units, network.size
        # W = V V^H through X = [Re V; Im V] [Re V; Im V]', on which solvers fare better than on W itself.
        X = cp.Variable((2 * n, 2 * n), PSD=True)
        self.W = W = X[:n, :n] + X[n:, n:] + 1j * (X[n:, :n] - X[:n, n:])
        self.output = output = cp.Variable(len(units.lower))
        p, q = output[: len(units.bus)], output[len(units.bus) :]
        squares = cp.real(cp.diag(W))

        Y = np.diag(buses.shunt)
        np.add.at(Y, (ends.near, ends.near), ends.y_near)
        np.add.at(Y, (ends.near, ends.far), ends.y_far)
        injected = cp.sum(cp.multiply(W, Y.conj()), axis=1)
        at_bus = selection(units.bus, n).T
        self.constraints = [
            at_bus @ p - buses.load.real == cp.real(injected),  # (3b)
            at_bus @ q - buses.load.imag == cp.imag(injected),
            *_within(units.lower, output, units.upper),  # (3c), (3d)
            *_within(buses.vmin**2, squares, buses.vmax**2),  # (3e)
        ]

        rates, kind = np.tile(ends.rate, 2), network.formulation.flow_limit
        for k, m, own, mutual, rate in zip(ends.near, ends.far, ends.y_near, ends.y_far, rates, strict=True):
            flow = W[k, k] * np.conj(own) + W[k, m] * np.conj(mutual)
            if np.isfinite(rate) and kind == "current":  # (3f)
                mirrored = W[m, k] * np.conj(own) + W[m, m] * np.conj(mutual)
                self.constraints.append(cp.real(own * flow + mutual * mirrored) <= rate**2)
            elif np.isfinite(rate):
                self.constraints.append(cp.abs(cp.real(flow) if kind == "real" else flow) <= rate)

        for k, m, low, high in zip(ends.from_bus, ends.to_bus, ends.angle_min, ends.angle_max, strict=True):
            real, imaginary = cp.real(W[k, m]), cp.imag(W[k, m])
            if (limit := network.formulation.max_voltage_difference) is not None:
                self.constraints.append(squares[k] + squares[m] - 2 * real <= limit**2)  # (3g)
            if high - low <= np.pi:  # (3h)
                self.constraints.append(imaginary * np.cos(high) <= real * np.sin(high))
                self.constraints.append(imaginary * np.cos(low) >= real * np.sin(low))

        if len(units.targets):
            self.constraints.append(units.equalities @ output == units.targets)
        if len(units.limits):
            self.constraints.append(units.inequalities @ output <= units.limits)

        if len(limits := network.own_limits):
            k, m, count = ends.from_bus, ends.to_bus, len(ends.rows)
            sent = cp.multiply(W[k, k], ends.y_near[:count].conj()) + cp.multiply(
                W[k, m], ends.y_far[:count].conj()
            )
            sums = limits.on_output @ output + (limits.on_flow @ cp.real(sent) if count else 0)
            self.constraints += _within(limits.lower, sums, limits.upper)

        costs = network.costs
        self.cost = costs.quadratic @ cp.square(output) + costs.linear @ output + costs.constant  # F(W)
        for curve, priced in enumerate(costs.curve_output):
            own = costs.segment_curve == curve
            self.cost += cp.max(costs.segment_slope[own] * output[priced] + costs.segment_intercept[own])


def _within(lower: np.ndarray, value: cp.Expression, upper: np.ndarray) -> list[cp.Constraint]:
    floored, capped = np.isfinite(lower), np.isfinite(upper)
    constraints = [value[floored] >= lower[floored], value[capped] <= upper[capped]]
    return [constraint for constraint in constraints if constraint.size]


class TextbookBackend:
    """The textbook model as a back end for the iteration, whose x has the layout of `model`."""

    def __init__(self, model: Relaxation, settings: SolverSettings, threads: int, say: Say) -> None:
        self.model = model
        self.textbook = Textbook(model.network)
        self.settings = settings
        self.threads = threads
        # The bound comes from the same relaxation by bags, whose multipliers the certificate is made of.
        self.by_bags = open_backend(Relaxation(model.network).problem, settings, threads, say)

    def solve(self, penalty: Penalty | None, seconds: float) -> Solution:
        textbook, pattern, deadline = self.textbook, self.model.pattern, timing.now() + seconds
        objective, scale, multipliers = textbook.cost, self.model.problem.cost_scale, None
        if penalty is None:
            multipliers = self.by_bags.solve(None, seconds).multipliers
        else:  # (5): this matrix is mu (I - w w^H)
            away = pattern.matrix_of(penalty.linear).toarray()
            objective = objective + cp.real(cp.sum(cp.multiply(away.T, textbook.W)))
            scale = max(scale, penalty.weight / 100)
        problem = cp.Problem(cp.Minimize(objective / scale), textbook.constraints)
        solution = run(problem, self.settings, self.threads, max(deadline - timing.now(), 1e-3))
        if textbook.output.value is None:
            return replace(solution, multipliers=multipliers)
        dense = textbook.W.value
        w = pattern.pack(lambda k, m: dense[k, m])
        return replace(solution, x=self.model.join(w, textbook.output.value), multipliers=multipliers)
