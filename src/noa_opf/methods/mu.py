"""`mu=auto`: the weights, iteration by iteration. The paper tunes its own by hand; the rules are ours."""

import numpy as np

from noa_opf.arrays import Floats
from noa_opf.methods.iterate import Iterate
from noa_opf.methods.problem import Problem

_FIRST_RAISES = 2  # made whatever happens: large enough for hard cases, once the easy ones have ended
_MOST_RAISES = 6

PROGRESS = 0.8  # an iteration that leaves more than this share of the hidden power has made none
_NO_POWER = 1e-6  # p.u.
_RAISE, _EASE, _RAISE_ALL = 8.0, 0.9, 1.5  # factors on a line's price
_ERRORS = 3.0  # so many times the solver's error is more than noise
_HIGHEST_PRICE = 1e8  # times the first


def average_price(problem: Problem, cost: float) -> float:
    """The cost of one p.u. of demand, in $/h: the scale of a weight."""
    demand = abs(problem.buses.load.real).sum()
    return float(abs(cost) / demand) if cost and demand else problem.cost_scale


class PriceHiddenPower:
    """For the line penalty: raise each line's price by what it hides, and ease it where it hides nothing.

    A price that is higher than it need be holds its line's angle where it was, and so costs optimality.
    """

    def __init__(self, start: float) -> None:
        self.prices: float | Floats = start
        self.ceiling = _HIGHEST_PRICE * start
        self.total: float | None = None  # that the iterate before hid

    def __call__(self, iterate: Iterate) -> float | Floats:
        error, hidden = -iterate.hidden_power.min(initial=0), np.maximum(iterate.hidden_power, 0)
        before, self.total = self.total, float(hidden.sum())
        # Higher prices cannot cure a rough solver's own error, and would only slow it down.
        if before is not None and (most := hidden.max(initial=0)) > _ERRORS * error:
            hides = hidden > min(_NO_POWER, 0.1 * most)
            factors = np.where(hides, 1 + (_RAISE - 1) * np.sqrt(hidden / most), _EASE)
            factors *= _RAISE_ALL if self.total > PROGRESS * before else 1
            self.prices = np.minimum(factors * self.prices, self.ceiling)
        return self.prices


class FollowPhantomLoss:
    """For (9): weigh most the small bags whose short branches hide the most power.

    A branch whose 2 x 2 block has rank two burns a phantom loss of about |y| times its second eigenvalue.
    Draining that takes a shift in voltages, which (9b) limits to sqrt(eps_tol) a step across each good bag.
    Large bags span the most, so they get next to no weight, and stay bad and free until the loss has gone.
    """

    def __init__(self, problem: Problem, relaxed_cost: float) -> None:
        k, m = problem.branches.from_bus, problem.branches.to_bus
        self.block = problem.w(k, k), problem.w(m, m), problem.w(k, m)
        self.admittance = 1 / abs(problem.branches.impedance)
        own_bag = np.argsort([bag[0] for bag in problem.bags])
        self.branch_bag = np.minimum(own_bag[k], own_bag[m])
        price = average_price(problem, relaxed_cost)
        self.start = price * self.admittance.max(initial=1)  # outbids the worth of power on any branch
        self.shares = np.zeros(len(own_bag))
        self.before: Iterate | None = None
        self.raises = 0

    def __call__(self, iterate: Iterate) -> Floats:
        bad = iterate.bad
        hardness = bad * self._hardness(iterate)
        self.shares = bad * (self.shares / 2 + hardness / hardness.max())  # or the loss hops back and forth
        if self.before is not None:
            stalled = abs(iterate.excess - self.before.excess)[bad].sum() < 0.01 * iterate.excess[bad].sum()
            if stalled or self.raises < _FIRST_RAISES:
                self.raises = min(self.raises + 1, _MOST_RAISES)
        self.before = iterate
        return self.start * 10**self.raises * self.shares / self.shares.max()

    def _hardness(self, iterate: Iterate) -> Floats:
        w_kk, w_mm, w_km = map(iterate.value, self.block)
        second = (w_kk.real + w_mm.real) / 2 - np.hypot((w_kk.real - w_mm.real) / 2, abs(w_km))
        hidden = np.bincount(self.branch_bag, self.admittance**1.5 * np.maximum(second, 0), len(self.shares))
        return (hidden + iterate.second_eigenvalue) / iterate.sizes**2


class RaiseBadBags:
    """For (10a) and (5), where no (9b) holds anything back: ten times the bad bags' weights on a stall."""

    def __init__(self, start: float) -> None:
        self.mu: float | Floats = max(abs(start), 1.0)
        self.ceiling = 10**_MOST_RAISES * self.mu
        self.excess = np.inf

    def __call__(self, iterate: Iterate) -> float | Floats:
        before, self.excess = self.excess, iterate.excess[iterate.bad].sum()
        if self.excess > before / 2:
            self.mu = np.minimum(np.where(iterate.bad, 10 * self.mu, self.mu), self.ceiling)
        return self.mu
