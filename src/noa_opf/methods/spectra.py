"""How far each bag's block W^i is from rank one, and the penalties that push it there.

The penalties are (9a) with (9b), and the linearised (10a), of which (5) is the one-bag case. Ours is
(10a) on each branch's 2 x 2 block.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from noa_opf.arrays import Floats, Integers, Mask, Sparse, scale_rows
from noa_opf.conic.pattern import Pattern, by_size
from noa_opf.conic.problem import Penalty
from noa_opf.relaxation.model import Relaxation


@dataclass(frozen=True, eq=False)
class Spectra:
    """An iterate x, with one entry or row per bag."""

    x: Floats
    second: Floats  # the second largest eigenvalue of W^i
    excess: Floats  # Tr W^i - lambda_max(W^i): the penalty of (10a)
    rows: Sparse  # maps any x to Tr W^i - w^H W^i w, for this iterate's leading eigenvectors w

    def bad(self, eps_tol: float) -> Mask:
        """The rank test: which bags fail it."""
        return self.second > eps_tol

    def has_rank_one(self, eps_tol: float) -> bool:
        return not self.bad(eps_tol).any()


def measure(pattern: Pattern, x: Floats, bags: Sequence[Integers] | None = None) -> Spectra:
    """The spectra of these bags; by default, of the pattern's own."""
    bags = pattern.bags if bags is None else bags
    second, excess = np.zeros(len(bags)), np.zeros(len(bags))
    entries = []
    for which, members in by_size(bags):
        real, imaginary, sign = pattern.slots(members[:, :, None], members[:, None, :])
        values, vectors = np.linalg.eigh(x[real] + 1j * sign * x[imaginary])
        if members.shape[1] > 1:
            second[which], excess[which] = values[:, -2], values[:, :-1].sum(axis=1)
        w = vectors[:, :, -1]
        away = np.eye(w.shape[1]) - w[:, :, None] * w[:, None, :].conj()  # the row is Tr(away W)
        row = np.repeat(which, away[0].size)
        entries += [
            (away.real.ravel(), row, real.ravel()),
            ((sign * away.imag).ravel(), row, imaginary.ravel()),
        ]
    weights, row, column = map(np.concatenate, zip(*entries, strict=True))
    rows = Sparse((weights, (row, column)), (len(bags), len(x)))
    rows.eliminate_zeros()
    return Spectra(x, second, excess, rows)


def line_rows(model: Relaxation, x: Floats) -> Sparse:
    """The rows 2 / |z| (Tr B - w^H B w), for each branch's block B of W and its leading eigenvector w at x.

    B is taken after the tap and the shift. With u orthogonal to w, the bracket is u^H B u.
    """
    branches, entry = model.network.branches, model.variables.w
    k, m, ratio = branches.from_bus, branches.to_bus, branches.ratio
    first, second = scale_rows(abs(ratio) ** -2, entry(k, k)).real, entry(m, m).real
    between = scale_rows(1 / ratio, entry(k, m))
    blocks = np.array([[first @ x, between @ x], [(between @ x).conj(), second @ x]])
    a, b = np.linalg.eigh(blocks.transpose(2, 0, 1))[1][:, :, 0].T
    rows = scale_rows(abs(a) ** 2, first) + scale_rows(abs(b) ** 2, second)
    return scale_rows(2 / abs(branches.impedance), rows + scale_rows(2 * a.conj() * b, between).real)


_INSIDE = 0.99  # (9b) is held just inside eps_tol, or a bag on the limit would turn bad by rounding


def penalise_bad_bags(iterate: Spectra, mu: Floats, eps_tol: float) -> Penalty:
    """(9a) on the bad bags and (9b) on the good ones, with a weight mu per bag."""
    bad = iterate.bad(eps_tol)
    held = ~bad & (np.diff(iterate.rows.indptr) > 0)  # a bag of one bus has an empty row
    # A good bag's small eigenvalues may sum to more than eps_tol. It keeps that sum, to stay feasible.
    return _penalty(iterate, mu * bad, held, np.maximum(_INSIDE * eps_tol, iterate.excess))


def penalise_all_bags(iterate: Spectra, mu: Floats) -> Penalty:
    """(10a), with lambda_max(W^i) replaced by its lower bound w^H W^i w."""
    return _penalty(iterate, mu, np.zeros(len(mu), bool), iterate.excess)


def penalise_lines(rows: Sparse, x: Floats, prices: Floats) -> Penalty:
    """Those of `line_rows`, with a price for each branch. No bag is held, so one step can go far."""
    return Penalty(prices @ rows, float(prices.max(initial=0)), rows[:0], np.zeros(0), x)


def _penalty(iterate: Spectra, mu: Floats, held: Mask, limits: Floats) -> Penalty:
    return Penalty(mu @ iterate.rows, float(mu.max()), iterate.rows[held], limits[held], iterate.x)
