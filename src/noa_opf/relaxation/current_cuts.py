"""Upper limits on a port's current, which hold at every point of a box. docs/proof.md derives them.

With w = |V|^2 and L = |I|^2, rank one means L w = P^2 + Q^2, of which W >= 0 gives only ">=".
"""

from typing import NamedTuple

import numpy as np

from noa_opf.arrays import Floats, Integers, Mask
from noa_opf.relaxation.ports import Box, Ports

# A cut's number is KINDS * port + kind. Saved proofs refer to these numbers.
KINDS = 9
DISC = 0  # (A)
PLANES = (1, 2, 3, 4)  # (B) or (C) for P, with (B) or (C) for Q: BB, CB, BC, CC
WALLS = (5, 6, 7, 8)  # the box itself: P from below and above, then Q

_ROUNDING = 64 * np.finfo(float).eps  # of the terms of a cut, for forming its coefficients


class Cuts(NamedTuple):
    """on_current L + on_w w + on_p P + on_q Q <= limit."""

    on_current: Floats
    on_w: Floats
    on_p: Floats
    on_q: Floats
    limit: Floats


@np.errstate(all="ignore")
def current_cuts(ports: Ports, box: Box, numbers: Integers, walls: Box | None = None) -> Cuts:
    """A cut that rests on an infinite limit, or on a voltage of zero, is not finite.

    The walls may be those of a smaller box.
    """
    port, kind = np.divmod(numbers, KINDS)
    at_w, at_p, at_q = ports.quantities(port)
    (a, b), p, q = ((box.lower[at], box.upper[at]) for at in (at_w, at_p, at_q))
    on_p, height_p, offset_p = _plane(*p, a, b, (kind == 2) | (kind == 4))
    on_q, height_q, offset_q = _plane(*q, a, b, (kind == 3) | (kind == 4))
    disc = kind == DISC
    height = np.where(disc, ports.rating[port] ** 2, height_p + height_q)
    on_p, on_q, offset = (np.where(disc, 0, part) for part in (on_p, on_q, offset_p + offset_q))
    limit = height * (1 / a + 1 / b) + offset  # 1/w lies below its secant, 1/a + 1/b - w/(ab)
    power = np.where(disc, ports.rating[port], abs(np.array(p)).max(axis=0) + abs(np.array(q)).max(axis=0))
    rounding = _ROUNDING * (ports.drive[port] + 2 * power / np.sqrt(a)) ** 2 * b / a
    cuts = np.array([np.ones(len(port)), height / (a * b), -on_p, -on_q, limit + rounding])

    low, high = walls or box
    for wall, (sign_p, sign_q) in zip(WALLS, ((-1, 0), (1, 0), (0, -1), (0, 1)), strict=True):
        which = np.flatnonzero(kind == wall)
        at = (at_p if sign_p else at_q)[which]
        cuts[:4, which] = [[0], [0], [sign_p], [sign_q]]
        cuts[4, which] = high[at] if sign_p + sign_q > 0 else -low[at]
    return Cuts(*cuts)


def _plane(
    low: Floats, high: Floats, a: Floats, b: Floats, lower_corner: Mask
) -> tuple[Floats, Floats, Floats]:
    """(slope, height, offset) with s^2 / w <= slope s + height / w + offset, for s in [low, high].

    s^2 lies below its chord u, and u / w below McCormick's plane at either end of u's range.
    """
    height = np.where(lower_corner, np.minimum(low**2, high**2), np.maximum(low**2, high**2))
    share = (low != high) / np.where(lower_corner, a, b)
    return share * (low + high), height, -share * (low * high + height)


def useful_cuts(ports: Ports, box: Box, chosen: Integers) -> Integers:
    """The numbers of the finite and distinct cuts at the chosen buses, and at the branch ends."""
    whole, n = ports.whole, ports.network.size
    port = np.concatenate([chosen, np.arange(n, ports.count)])
    _, p, q = ports.quantities(port)
    walls = [limits[at] != given[at] for at in (p, q) for limits, given in zip(box, whole, strict=True)]
    boxed = (port < n) | np.any(walls, axis=0)
    skew_p, skew_q = (abs(box.lower[at]) != abs(box.upper[at]) for at in (p, q))  # or (B) and (C) coincide
    planes = [boxed, boxed & skew_p, boxed & skew_q, boxed & skew_p & skew_q]
    index, kind = np.nonzero(np.column_stack([np.isfinite(ports.rating[port]), *planes, *walls]))
    numbers = KINDS * port[index] + kind
    return numbers[np.isfinite(current_cuts(ports, box, numbers)).all(axis=0)]
