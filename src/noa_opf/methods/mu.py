"""The weight mu of each bag, iteration by iteration."""

from typing import Protocol

import numpy as np

from noa_opf.arrays import Floats
from noa_opf.methods.spectra import Spectra


class Rule(Protocol):
    def __call__(self, iterate: Spectra) -> Floats | float:
        """The weights for the subproblem at this iterate. Called once per iterate, in order."""
        ...


class RaiseOnStall:
    """Multiply mu by ten whenever the bad bags' excess fails to halve."""

    def __init__(self, start: float, eps_tol: float) -> None:
        self.mu = start
        self.ceiling = 1e7 * start
        self.eps_tol = eps_tol
        self.before = np.inf

    def __call__(self, iterate: Spectra) -> float:
        excess = iterate.excess[iterate.second > self.eps_tol].sum()
        if 0 < self.before / 2 < excess:
            self.mu = min(10 * self.mu, self.ceiling)
        self.before = excess
        return self.mu
