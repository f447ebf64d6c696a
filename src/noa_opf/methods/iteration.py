"""The paper's algorithm, and the hybrid's restart."""

from itertools import count

import numpy as np

from noa_opf.arrays import Floats
from noa_opf.methods.candidates import Candidates
from noa_opf.methods.mu import RaiseOnStall, Rule
from noa_opf.methods.recovery import recover
from noa_opf.methods.sdps import Sdps
from noa_opf.methods.spectra import Spectra, measure
from noa_opf.methods.subproblem import penalise_all_bags, penalise_bad_bags


def nonsmooth_optimisation(sdps: Sdps, candidates: Candidates) -> None:
    """Solve (8), then (9) until every bag has rank one or `sdps` stops."""
    method, eps_tol = sdps.settings.method, sdps.settings.eps_tol
    iterate = sdps.solve(None, "relaxation")  # (8)
    if iterate is None or method.name == "relaxation":
        return
    mu, factors = _rule(sdps, 0.1 * abs(sdps.model.cost(iterate.x))), _multipliers(sdps)
    for kappa in count():
        if iterate is None or iterate.second.max() <= eps_tol:
            break
        if method.name == "hybrid" and kappa == method.restart_after and _restart(sdps, candidates, iterate):
            break
        if method.name == "dense" or method.penalty == "all_bags":
            subproblem = penalise_all_bags(iterate, mu(iterate) * factors)  # (5), (10a)
        else:
            subproblem = penalise_bad_bags(iterate, mu(iterate) * factors, eps_tol)  # (9a), (9b)
        iterate = sdps.solve(subproblem, "iteration")


def _restart(sdps: Sdps, candidates: Candidates, reached: Spectra) -> bool:
    """Polish, and go on from that point by (10a): Proposition 1 allows any feasible start.

    False if the polish found no feasible point.
    """
    model = sdps.model
    candidates.polish(recover(model, reached.x))
    if candidates.best is None:
        return False
    point = candidates.best.dispatch
    start = model.lift(point.magnitude * np.exp(1j * point.angle), point.output)
    # A large mu costs nothing here, as the start already has rank one.
    mu, factors = _rule(sdps, 100 * abs(candidates.best.cost)), _multipliers(sdps)
    iterate: Spectra | None = measure(model.pattern, start)
    while iterate is not None:
        iterate = sdps.solve(penalise_all_bags(iterate, mu(iterate) * factors), "restart")
        if iterate is not None and iterate.second.max() <= sdps.settings.eps_tol:
            break
    return True


def _rule(sdps: Sdps, start: float) -> Rule:
    given = sdps.settings.mu
    if given != "auto":
        return lambda iterate: given
    return RaiseOnStall(max(start, 1.0), sdps.settings.eps_tol)


def _multipliers(sdps: Sdps) -> Floats:
    """The user's factor on each bag's mu. A bag is named by its own bus."""
    factors = sdps.settings.method.multipliers
    return np.array([factors.get(int(buses[0]), 1.0) for buses in sdps.bags.buses], float)
