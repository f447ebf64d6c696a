"""`mu=auto`: each bag's weight, iteration by iteration. The paper tunes these by hand; the rules are ours."""

from collections.abc import Callable

import numpy as np

from noa_opf.arrays import Floats
from noa_opf.methods.noa.spectra import Spectra
from noa_opf.relaxation.model import Relaxation

# The weights for the subproblem at an iterate. Called once per iterate, in order.
Rule = Callable[[Spectra], Floats]

_FIRST_RAISES = 2  # made whatever happens: large enough for hard cases, once the easy ones have ended
_MOST_RAISES = 6


class FollowPhantomLoss:
    """For (9): weigh most the small bags whose short branches hide the most power.

    A branch whose 2 x 2 block has rank two burns a phantom loss of about |y| times its second eigenvalue.
    Draining that takes a shift in voltages, which (9b) limits to sqrt(eps_tol) a step across each good bag.
    Large bags span the most, so they get next to no weight, and stay bad and free until the loss has gone.
    """

    def __init__(self, model: Relaxation, eps_tol: float, relaxed_cost: float) -> None:
        branches, position = model.network.branches, model.pattern.position
        self.model = model
        self.eps_tol = eps_tol
        self.admittance = 1 / abs(branches.impedance)
        self.branch_bag = np.minimum(position[branches.from_bus], position[branches.to_bus])
        demand = abs(model.network.buses.load.real).sum()
        price = abs(relaxed_cost) / demand if relaxed_cost and demand else model.problem.cost_scale
        self.start = price * self.admittance.max(initial=1)  # outbids the worth of power on any branch
        self.shares = np.zeros(model.pattern.order)
        self.before: Spectra | None = None
        self.raises = 0

    def __call__(self, iterate: Spectra) -> Floats:
        bad = iterate.bad(self.eps_tol)
        hardness = bad * self._hardness(iterate)
        self.shares = bad * (self.shares / 2 + hardness / hardness.max())  # or the loss hops back and forth
        if self.before is not None:
            stalled = abs(iterate.excess - self.before.excess)[bad].sum() < 0.01 * iterate.excess[bad].sum()
            if stalled or self.raises < _FIRST_RAISES:
                self.raises = min(self.raises + 1, _MOST_RAISES)
        self.before = iterate
        return self.start * 10**self.raises * self.shares / self.shares.max()

    def _hardness(self, iterate: Spectra) -> Floats:
        pattern, branches = self.model.pattern, self.model.network.branches
        k, m = branches.from_bus, branches.to_bus
        w_kk, w_mm, w_km = iterate.x[k], iterate.x[m], pattern.values(iterate.x, k, m)
        second = (w_kk + w_mm) / 2 - np.hypot((w_kk - w_mm) / 2, abs(w_km))
        hidden = np.bincount(self.branch_bag, self.admittance**1.5 * np.maximum(second, 0), pattern.order)
        return (hidden + iterate.second) / pattern.sizes**2


class RaiseBadBags:
    """For (10a) and (5), where no (9b) holds anything back: ten times the bad bags' weights on a stall."""

    def __init__(self, start: Floats, eps_tol: float) -> None:
        self.mu = start
        self.ceiling = 10**_MOST_RAISES * start
        self.eps_tol = eps_tol
        self.excess = np.inf

    def __call__(self, iterate: Spectra) -> Floats:
        bad = iterate.bad(self.eps_tol)
        before, self.excess = self.excess, iterate.excess[bad].sum()
        if self.excess > before / 2:
            self.mu = np.minimum(np.where(bad, 10 * self.mu, self.mu), self.ceiling)
        return self.mu
