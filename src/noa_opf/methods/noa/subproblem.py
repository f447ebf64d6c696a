"""The SDP of one iteration: (9a) with (9b), or the linearised (10a), of which (5) is the one-bag case."""

import numpy as np

from noa_opf.arrays import Floats, Mask
from noa_opf.conic.problem import Penalty
from noa_opf.methods.noa.spectra import Spectra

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


def _penalty(iterate: Spectra, mu: Floats, held: Mask, limits: Floats) -> Penalty:
    return Penalty(mu @ iterate.rows, float(mu.max()), iterate.rows[held], limits[held], iterate.x)
