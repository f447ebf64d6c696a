"""Three published methods, each written from its equations. docs/methods-paper.md compares them."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np

import noa_opf


@dataclass
class LogDet:
    """Log-det reweighting: M. Fazel, H. Hindi and S. Boyd, American Control Conference, 2003.

    log det(W + delta I) is a smooth stand-in for the rank. Each step minimises its tangent at the last
    iterate, Tr((W_last + delta I)^-1 W). Here that is summed over the bags, and added to the cost.
    """

    weight: float = 1e-4  # as a share of the cost; it doubles at each step
    delta: float = 0.1

    def __call__(self, problem: noa_opf.Problem) -> None:
        iterate, weight, bags = problem.relax(), self.weight, problem.bags
        k = np.concatenate([np.repeat(bag, len(bag)) for bag in bags])
        m = np.concatenate([np.tile(bag, len(bag)) for bag in bags])
        while iterate and not iterate.feasible:
            shifted = (iterate.block(i) + self.delta * np.eye(len(bag)) for i, bag in enumerate(bags))
            inverses = np.concatenate([np.linalg.inv(block).ravel() for block in shifted])
            tangent = (inverses @ problem.w(m, k)).real
            iterate = problem.solve(weight * abs(iterate.cost) * self.delta * tangent)
            weight *= 2
        problem.polish()


@dataclass
class Laplacian:
    """The Laplacian objective: D. K. Molzahn, C. Josz, I. A. Hiskens and P. Panciatici, IEEE Transactions on
    Power Systems 32(1), 2017.

    The cost may exceed the relaxation's by a share `delta`. Within that, minimise a weighted sum of
    |V_k - V_m|^2. Each step adds to a line's weight the error that the nearest voltages make in its flow.
    """

    delta: float = 0.005
    patience: int = 5  # our choice: after so many steps, delta doubles

    def __call__(self, problem: noa_opf.Problem) -> None:
        relaxed, model = problem.relax(), problem.cvxpy()
        _, k, m, impedance, ratio = problem.branches
        drops = model.w(k, k) + model.w(m, m) - 2 * cp.real(model.w(k, m))
        iterate, weights = relaxed, np.zeros(len(k))
        while iterate and not iterate.feasible:
            v, delta = iterate.voltages, self.delta * 2 ** (iterate.number // self.patience)
            weights += abs(iterate.value(problem.w(k, m)) - v[k] * v[m].conj()) / abs(impedance * ratio)
            budget = (model.cost - relaxed.cost) / abs(relaxed.cost) <= delta
            iterate = model.solve(weights / weights.max() @ drops, [*model.constraints, *model.psd, budget])
        problem.polish()


class QC(noa_opf.Method):
    """The QC relaxation: C. Coffrin, H. Hijazi and P. Van Hentenryck, IEEE Transactions on Power Systems
    31(4), 2016.

    To the second-order cone relaxation it adds the magnitudes v and the angles, and convex envelopes of
    W_kk = v_k^2 and W_km = v_k v_m (cos + j sin). They need angle limits within 90 degrees.
    """

    traits = noa_opf.Traits(blocks="branches")

    def __call__(self, problem: noa_opf.Problem) -> None:
        model, (_, _, vmin, vmax) = problem.cvxpy(), problem.buses
        low, high, _ = problem.branch_limits
        limited = np.maximum(-low, high) <= np.pi / 2
        k, m = problem.branches.from_bus[limited], problem.branches.to_bus[limited]
        low, high, every = low[limited], high[limited], np.arange(len(vmin))
        v, angle = cp.Variable(len(vmin)), cp.Variable(len(vmin))
        vv, cos, sin = (cp.Variable(len(k)) for _ in range(3))
        drop, widest, w = angle[k] - angle[m], np.maximum(-low, high), model.w(k, m)
        vv_range = vmin[k] * vmin[m], vmax[k] * vmax[m]
        rows = [
            cp.square(v) <= model.w(every, every),
            model.w(every, every) <= cp.multiply(vmin + vmax, v) - vmin * vmax,
            drop >= low,
            drop <= high,
            cos <= 1 - cp.multiply(np.sinc(widest / 2 / np.pi) ** 2 / 2, cp.square(drop)),
            cos >= np.cos(widest),
            sin <= cp.multiply(np.cos(widest / 2), drop - widest / 2) + np.sin(widest / 2),
            sin >= cp.multiply(np.cos(widest / 2), drop + widest / 2) - np.sin(widest / 2),
            *mccormick(vv, v[k], (vmin[k], vmax[k]), v[m], (vmin[m], vmax[m])),
            *mccormick(cp.real(w), vv, vv_range, cos, (np.cos(widest), np.ones(len(k)))),
            *mccormick(cp.imag(w), vv, vv_range, sin, (np.sin(low), np.sin(high))),
        ]
        rows = [*rows, *current_limits(problem, model)] if len(k) else []
        model.solve(model.cost, [*model.constraints, *model.psd, *rows], bound=True)


def mccormick(product, x, x_range, y, y_range):
    """The convex hull of product = x y over a box: a plane through each of its corners."""
    for i, j in np.ndindex(2, 2):
        plane = cp.multiply(x_range[i], y) + cp.multiply(y_range[j], x) - x_range[i] * y_range[j]
        yield product >= plane if i == j else product <= plane


def current_limits(problem, model):
    """The current into a branch is at most its rating over the least voltage."""
    rows, k, m, impedance, ratio = problem.branches
    most = problem.branch_limits.rate * abs(ratio) / problem.buses.vmin[k]
    if problem.settings.flow_limit != "apparent" or not (rated := np.isfinite(most)).any():
        return []
    charging, near = problem.case.branch[rows, 4], model.w(k, k) / abs(ratio) ** 2
    drop = near + model.w(m, m) - 2 * cp.real(cp.multiply(1 / ratio, model.w(k, m)))
    charged = cp.multiply(charging, cp.imag(model.flow[: len(k)])) + cp.multiply(charging**2 / 4, near)
    square = abs(impedance) ** 2
    return [
        ((drop - cp.multiply(square, charged)) / abs(impedance))[rated] <= (abs(impedance) * most**2)[rated]
    ]
