"""How far each bag's block W^i is from rank one."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from noa_opf.arrays import Floats, Integers, Mask, Sparse
from noa_opf.conic.pattern import Pattern, by_size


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
