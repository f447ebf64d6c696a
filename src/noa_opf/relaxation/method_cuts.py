"""A method's own cuts: the bound that holds if they are valid, and the points that show that they are not."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from noa_opf.arrays import Floats, Mask, Sparse
from noa_opf.conic.bound import DualBound
from noa_opf.conic.problem import Multipliers
from noa_opf.grid.case import OperatingPoint
from noa_opf.grid.network import Network
from noa_opf.grid.per_unit import outputs_at
from noa_opf.relaxation.constraints import Rows, stack
from noa_opf.relaxation.model import Relaxation
from noa_opf.relaxation.multipliers import Certificate, fitting, to_certificate, to_multipliers

_ROUNDING, _LEVERAGE = 1e-7, 10  # a valid row may be missed by this, plus so many of the point's violations


class Cuts(NamedTuple):
    """matrix @ x <= limits, or == where asked."""

    matrix: Sparse
    limits: Floats
    is_equality: Mask

    def broken_by(
        self, model: Relaxation, point: OperatingPoint, violation: float
    ) -> tuple[int, float] | None:
        """The row that a point, which passes the AC check, breaks the most, and by how much."""
        network, rows = model.network, model.network.buses.rows
        x = model.lift(point.vm[rows] * np.exp(1j * np.radians(point.va[rows])), outputs_at(network, point))
        excess = self.matrix @ x - self.limits
        excess = np.where(self.is_equality, abs(excess), excess)
        size = abs(self.matrix) @ np.maximum(abs(x), 1) + abs(self.limits)
        shares = excess / np.where(size > 0, size, 1.0)
        if shares.max(initial=0) <= _ROUNDING + _LEVERAGE * violation:
            return None
        return int(shares.argmax()), float(excess[shares.argmax()])


def cut_certificate(model: Relaxation, cuts: Cuts, multipliers: Multipliers, duals: Floats) -> Certificate:
    """The relaxation's multipliers, the cuts with theirs, and the bags that say what the columns mean."""
    return {
        **to_certificate(model, multipliers),
        "bags": np.concatenate(model.pattern.bags),
        "bag_sizes": model.pattern.sizes,
        **{f"row_{part}": getattr(cuts.matrix, part) for part in ("data", "indices", "indptr")},
        "row_limits": cuts.limits,
        "row_is_equality": cuts.is_equality,
        "row_multipliers": duals,
    }


def stored_cuts(network: Network, certificate: Certificate) -> tuple[Relaxation, Cuts]:
    """The relaxation on a certificate's bags, and its cuts."""
    with fitting():
        bags = np.split(certificate["bags"], np.cumsum(certificate["bag_sizes"])[:-1])
        if len(bags) != network.size:
            raise ValueError("it has another number of bags")
        model, limits = Relaxation(network, "cuts" in certificate, bags=bags), certificate["row_limits"]
        parts = tuple(certificate[f"row_{part}"] for part in ("data", "indices", "indptr"))
        (matrix := Sparse(parts, (len(limits), model.problem.width), dtype=float)).check_format()
        is_equality = certificate["row_is_equality"].astype(bool).reshape(len(limits))
        return model, Cuts(matrix, limits.astype(float).reshape(len(limits)), is_equality)


def bound_with_cuts(model: Relaxation, cuts: Cuts, certificate: Certificate) -> float:
    """A cost that no feasible point undercuts, provided that each meets the cuts. May be infinite."""
    own, problem = to_multipliers(model, certificate), model.problem
    with fitting():  # an equality is two inequalities, of which the bound drops the one of the wrong sign
        duals = certificate["row_multipliers"].astype(float).reshape(len(cuts.limits))
    signs = np.where(cuts.is_equality & (duals < 0), -1.0, 1.0)
    rows = stack(
        Rows(problem.inequalities, problem.limits),
        Rows(sp.diags_array(signs) @ cuts.matrix, signs * cuts.limits),
    )
    rows.matrix.eliminate_zeros()
    bound = DualBound(replace(problem, inequalities=rows.matrix, limits=rows.bound))
    return bound.value(replace(own, inequalities=np.r_[own.inequalities, signs * duals]))
