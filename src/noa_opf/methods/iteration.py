"""The paper's algorithm, and the hybrid's restart."""

from itertools import count

import numpy as np

from noa_opf.methods.candidates import Candidates
from noa_opf.methods.mu import FollowPhantomLoss, RaiseBadBags, Rule
from noa_opf.methods.recovery import recover
from noa_opf.methods.sdps import Sdps
from noa_opf.methods.spectra import Spectra, measure
from noa_opf.methods.subproblem import penalise_all_bags, penalise_bad_bags

_FIRST_MU = 0.1  # of the cost, for (10a) and (5)
_RESTART_MU = 100  # of the cost: a large mu does no harm at a start that already has rank one


def nonsmooth_optimisation(sdps: Sdps, candidates: Candidates) -> None:
    """Solve (8), then (9) until every bag has rank one or `sdps` stops."""
    method, eps_tol = sdps.settings.method, sdps.settings.eps_tol
    iterate = sdps.solve(None, "relaxation")  # (8)
    if iterate is None or method.name == "relaxation":
        return
    all_bags = method.name == "dense" or method.penalty == "all_bags"
    cost = sdps.model.cost(iterate.x)
    mu = _weights(
        sdps, _on_all(sdps, _FIRST_MU * cost) if all_bags else FollowPhantomLoss(sdps.model, eps_tol, cost)
    )
    for kappa in count():
        if iterate.second.max() <= eps_tol:
            return
        if method.name == "hybrid" and kappa == method.restart_after and _restart(sdps, candidates, iterate):
            return
        if all_bags:
            subproblem = penalise_all_bags(iterate, mu(iterate))  # (5), (10a)
        else:
            subproblem = penalise_bad_bags(iterate, mu(iterate), eps_tol)  # (9a), (9b)
        if (following := sdps.solve(subproblem, "iteration")) is None:
            return
        iterate = following


def _restart(sdps: Sdps, candidates: Candidates, reached: Spectra) -> bool:
    """Polish, and go on from that point by (10a): Proposition 1 allows any feasible start.

    False if the polish found no feasible point.
    """
    model = sdps.model
    candidates.polish(recover(model, reached.x))
    if candidates.best is None:
        return False
    point = candidates.best.dispatch
    mu = _weights(sdps, _on_all(sdps, _RESTART_MU * candidates.best.cost))
    iterate = measure(model.pattern, model.lift(point.magnitude * np.exp(1j * point.angle), point.output))
    while following := sdps.solve(penalise_all_bags(iterate, mu(iterate)), "restart"):
        if following.second.max() <= sdps.settings.eps_tol:
            break
        iterate = following
    return True


def _on_all(sdps: Sdps, start: float) -> Rule:
    return RaiseBadBags(np.full(len(sdps.model.bags), max(abs(start), 1.0)), sdps.settings.eps_tol)


def _weights(sdps: Sdps, automatic: Rule) -> Rule:
    """The given mu or else the automatic one, times the user's multipliers. A bag goes by its own bus."""
    given, multipliers = sdps.settings.mu, sdps.settings.method.multipliers
    factors = np.array([multipliers.get(int(buses[0]), 1.0) for buses in sdps.bags.buses], float)
    return lambda iterate: factors * (automatic(iterate) if given == "auto" else given)
