"""A stronger relaxation, by cuts of one's own. docs/methods-paper.md runs it."""

import numpy as np


def lifted_cuts(problem):
    """The lifted nonlinear cuts of Coffrin, Hijazi and Van Hentenryck: two for each limit on an angle."""
    (low, high, _), (_, _, vmin, vmax) = problem.branch_limits, problem.buses
    limited = high - low <= np.pi
    k, m = problem.branches.from_bus[limited], problem.branches.to_bus[limited]
    middle, half = (high[limited] + low[limited]) / 2, (high[limited] - low[limited]) / 2

    def magnitude(bus):  # |V| lies above its secant in W_kk
        return (problem.w(bus, bus).real + vmin[bus] * vmax[bus]) / (vmin[bus] + vmax[bus])

    along = (np.exp(-1j * middle) * problem.w(k, m)).real  # at least cos(half) |V_k| |V_m|
    planes = [v[m] * magnitude(k) + v[k] * magnitude(m) - v[k] * v[m] for v in (vmin, vmax)]
    problem.relax([along >= np.cos(half) * plane for plane in planes])
    problem.polish()
