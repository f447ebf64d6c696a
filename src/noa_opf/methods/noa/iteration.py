"""The paper's algorithm, and the hybrid's restart."""

from collections.abc import Callable
from dataclasses import replace
from itertools import count

import numpy as np

from noa_opf.conic.problem import Penalty
from noa_opf.methods.local.candidates import Candidates
from noa_opf.methods.local.recovery import recover
from noa_opf.methods.noa.mu import FollowPhantomLoss, RaiseBadBags, Rule
from noa_opf.methods.noa.sdps import Reached, Sdps
from noa_opf.methods.noa.spectra import Spectra, measure
from noa_opf.methods.noa.subproblem import penalise_all_bags, penalise_bad_bags

_FIRST_MU = 0.1  # of the cost, for (10a) and (5)
_STILL = 1e-6  # p.u.: a move in W that the solver's accuracy explains
_RESTART_MU = 100  # of the cost: a large mu does no harm at a start that already has rank one


class Noa:
    """The iteration from the relaxation. It can be paused, and its weights then go on where they were."""

    def __init__(self, sdps: Sdps, stops_if_still: bool = False) -> None:
        self.sdps, self.stops_if_still = sdps, stops_if_still
        self.eps_tol, method = sdps.settings.eps_tol, sdps.settings.method
        self.all_bags = method.name == "dense" or method.penalty == "all_bags"
        self.mu: Rule | None = None

    def iterate(self, reached: Reached, most: int | None = None) -> Reached:
        """Solve (9) until every bag has rank one, an SDP gives no iterate, or `most` are solved."""
        for _ in count() if most is None else range(most):
            if reached.iterate is None or not reached.goes_on(self.eps_tol):
                break
            reached, before = (
                self.sdps.solve(self._subproblem(reached.iterate), "iteration", reached),
                reached,
            )
            reached = _unless_still(self.sdps, before, reached) if self.stops_if_still else reached
        return reached

    def _subproblem(self, iterate: Spectra) -> Penalty:
        self.mu = self.mu or _weights(self.sdps, lambda: self._automatic(iterate))
        if self.all_bags:
            return penalise_all_bags(iterate, self.mu(iterate))  # (5), (10a)
        return penalise_bad_bags(iterate, self.mu(iterate), self.eps_tol)  # (9a), (9b)

    def _automatic(self, relaxed: Spectra) -> Rule:
        model = self.sdps.model
        if self.all_bags:
            return _on_all(self.sdps, _FIRST_MU * model.cost(relaxed.x))
        return FollowPhantomLoss(model, self.eps_tol, model.cost(relaxed.x))


def restart(sdps: Sdps, candidates: Candidates, reached: Reached) -> Reached | None:
    """Polish, and go on from that point by (10a): Proposition 1 allows any feasible start.

    None if the polish found no feasible point.
    """
    assert reached.iterate is not None
    model = sdps.model
    candidates.polish(recover(model, reached.iterate.x))
    if (best := candidates.best) is None:
        return None
    point = best.dispatch
    mu = _weights(sdps, lambda: _on_all(sdps, _RESTART_MU * best.cost))
    iterate = measure(model.pattern, model.lift(point.magnitude * np.exp(1j * point.angle), point.output))
    while True:
        reached, before = sdps.solve(penalise_all_bags(iterate, mu(iterate)), "restart", reached), reached
        reached = (
            reached if reached.stopped else _unless_still(sdps, before, replace(reached, restarted=True))
        )
        if reached.iterate is None or not reached.goes_on(sdps.settings.eps_tol):
            return reached
        iterate = reached.iterate


def _unless_still(sdps: Sdps, before: Reached, after: Reached) -> Reached:
    """`after`, stopped if the same mu gave the same iterate: every later SDP would then be the same too."""
    if not (before.iterate and after.iterate and after.goes_on(sdps.settings.eps_tol)):
        return after
    last, latest = sdps.journal.history[-2:]
    moved = abs(after.iterate.x - before.iterate.x)[: sdps.model.pattern.width].max()
    return (
        replace(after, stopped="the iterate stands still")
        if last.mu == latest.mu and moved < _STILL
        else after
    )


def _on_all(sdps: Sdps, start: float) -> Rule:
    return RaiseBadBags(np.full(len(sdps.model.bags), max(abs(start), 1.0)), sdps.settings.eps_tol)


def _weights(sdps: Sdps, automatic: Callable[[], Rule]) -> Rule:
    """The given mu or else the automatic one, times the user's multipliers. A bag goes by its own bus."""
    given, multipliers = sdps.settings.mu, sdps.settings.method.multipliers
    factors = np.array([multipliers.get(int(buses[0]), 1.0) for buses in sdps.bags.buses], float)
    if given != "auto":
        return lambda iterate: factors * given
    rule = automatic()
    return lambda iterate: factors * rule(iterate)
