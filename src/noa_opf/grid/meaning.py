"""What a case's numbers mean where that turns on a threshold, decided once.

The relaxation, the local solvers and the AC check do their own arithmetic, but they all ask here. Were two of
them to read one number differently, the bound would be for one problem and the point for another.
"""

import numpy as np

from noa_opf.arrays import Floats, Mask
from noa_opf.grid.case import Case
from noa_opf.grid.columns import (
    NEGLIGIBLE_IMPEDANCE,
    UNLIMITED_ANGLE,
    UNLIMITED_RATE,
    Branch,
    Cost,
    DcLine,
    Gen,
)
from noa_opf.grid.own_limits import LARGEST, OwnLimit
from noa_opf.grid.topology import Topology

_SLOPE_ROUNDING = 1e-4  # of the steepest slope
_COST_ROUNDING = 1e-6  # of the cost, and of the cost of one p.u. more
_FAR = 1e12  # MW: stands for an infinite limit


@np.errstate(invalid="ignore")  # a row out of service may hold anything
def closed_switches(branch: Floats, negligible: float = NEGLIGIBLE_IMPEDANCE) -> Mask:
    """The rows whose two buses share one voltage, and whose flow follows from the buses' balance."""
    size = np.hypot(branch[:, Branch.BR_R], branch[:, Branch.BR_X])
    is_line = np.isin(branch[:, Branch.TAP], (0, 1)) & (branch[:, Branch.SHIFT] == 0)
    return (size < negligible) & is_line


def ratings(branch: Floats) -> Floats:
    """Each row's RATE_A in MVA, or infinity where it has none."""
    rate = branch[:, Branch.RATE_A]
    return np.where((rate > 0) & (rate < UNLIMITED_RATE), rate, np.inf)


def angle_limits(branch: Floats) -> tuple[Floats, Floats]:
    """Each row's ANGMIN and ANGMAX in degrees, infinite where it has none."""
    low, high = branch[:, [Branch.ANGMIN, Branch.ANGMAX]].T
    unset = (low == 0) & (high == 0)
    return (
        np.where(unset | (low <= -UNLIMITED_ANGLE), -np.inf, low),
        np.where(unset | (high >= UNLIMITED_ANGLE), np.inf, high),
    )


def limit_scales(case: Case) -> Floats:
    """What each own limit's sum is divided by, so that its violation reads as one of a power.

    That is its largest weight on anything that can move. What is out of service or fixed would only loosen
    the tolerance on the rest.
    """
    if not case.limits:
        return np.zeros(0)
    topology, gen = Topology.of(case), case.gen
    moves = {
        "pg": topology.gen_on & (gen[:, Gen.PMIN] < gen[:, Gen.PMAX]),
        "qg": topology.gen_on & (gen[:, Gen.QMIN] < gen[:, Gen.QMAX]),
        "flow": topology.branch_on,
        "shed": topology.bus_on,
    }

    def scale(limit: OwnLimit) -> float:
        weights = (
            weight for kind in moves for row, weight in limit.get(kind, {}).items() if moves[kind][row - 1]
        )
        largest: float = max(map(abs, weights), default=0.0)
        return largest if largest > 1 / LARGEST else 1.0

    return np.array([scale(limit) for limit in case.limits.values()])


def keeps_power_factor(gen: Floats) -> Mask:
    """The rows that are dispatchable loads, which draw Q in proportion to P."""
    pmin, pmax, qmin, qmax = gen[:, [Gen.PMIN, Gen.PMAX, Gen.QMIN, Gen.QMAX]].T
    return (pmin < 0) & (pmax == 0) & ((qmin == 0) != (qmax == 0))


def drawn_range(line: Floats) -> Floats:
    """The range of a DC line's PF, in MW. A negative limit is one on PT, which is PF less the loss."""
    limits, kept = line[[DcLine.PMIN, DcLine.PMAX]], 1 - line[DcLine.LOSS1]
    through_loss = (limits + line[DcLine.LOSS0]) / kept if kept > 0 else np.array([-np.inf, np.inf])
    return np.sort(np.where(limits < 0, through_loss, limits))


def curve_points(cost: Floats) -> Floats:
    """The powers and the costs of a piecewise linear cost's row."""
    return cost[Cost.COST : Cost.COST + 2 * int(cost[Cost.NCOST])].reshape(-1, 2).T


def bends_slightly(cost: Floats) -> bool:
    """Whether no slope of a piecewise linear cost falls by more than rounding its points would explain."""
    x, y = curve_points(cost)
    slopes = np.diff(y) / np.diff(x)
    return bool((np.diff(slopes) >= -_SLOPE_ROUNDING * abs(slopes).max()).all())


def is_highest_segment(cost: Floats, low: float, high: float, base_mva: float) -> bool:
    """Whether a piecewise linear cost means the highest of its segments, and not the curve itself.

    The two are the same if the curve is convex. Points rounded for print leave it slightly concave, which is
    overlooked only if it changes no cost between `low` and `high`, in MW, by more than a millionth.
    """
    if not bends_slightly(cost):
        return False
    x, y = curve_points(cost)
    slopes = np.diff(y) / np.diff(x)
    if (np.diff(slopes) >= 0).all():
        return True
    # On each segment the error is convex, and its allowance linear on each side of a zero of the cost.
    edges = np.clip(np.r_[-np.inf, x[1:-1], np.inf], max(low, -_FAR), min(high, _FAR))
    zeros = x[:-1] - y[:-1] / np.where(slopes == 0, np.inf, slopes)
    at = np.array([edges[:-1], edges[1:], np.clip(zeros, edges[:-1], edges[1:])])
    curve = y[:-1] + slopes * (at - x[:-1])
    highest = (y[:-1] + slopes * (at[..., None] - x[:-1])).max(axis=-1)
    in_range = (np.r_[-np.inf, x[1:-1]] <= high) & (np.r_[x[1:-1], np.inf] >= low)
    return bool(
        (highest - curve <= _COST_ROUNDING * (abs(curve) + base_mva * abs(slopes)))[:, in_range].all()
    )
