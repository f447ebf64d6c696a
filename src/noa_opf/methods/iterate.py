"""The solution of one SDP, as a method or a rule for mu sees it."""

from collections.abc import Callable
from functools import cached_property
from numbers import Integral

import numpy as np

from noa_opf.ac_check.verdict import FEASIBLE
from noa_opf.arrays import Complexes, Floats, Integers, Mask, Sparse
from noa_opf.errors import InputError, described
from noa_opf.local.starts import Dispatch, fitted_angles
from noa_opf.methods.candidates import Candidate
from noa_opf.methods.expressions import Expression
from noa_opf.methods.spectra import Spectra, line_rows
from noa_opf.relaxation.model import Relaxation

Duals = Callable[[], list[Floats]]


class Iterate:
    """A matrix W with its outputs. An array has an entry for each bag, unless it says otherwise.

    Attributes:
        number: Its row in the history. The relaxation is 0.
        cost: F(W), with no penalty, in $/h.
    """

    def __init__(
        self,
        number: int,
        model: Relaxation,
        spectra: Spectra,
        eps_tol: float,
        check: Callable[[Dispatch], Candidate],
        duals: Duals = list,
    ) -> None:
        self.number, self.cost = number, model.cost(spectra.x)
        self._model, self._spectra, self._eps_tol = model, spectra, eps_tol
        self._check, self._duals = check, duals

    def __repr__(self) -> str:
        return f"<Iterate {self.number}: cost {self.cost:.8g}, {self.bad.sum()} of {len(self.bad)} bags bad>"

    @property
    def sizes(self) -> Integers:
        """How many buses each bag has."""
        return np.array([len(bag) for bag in self._model.bags])

    @property
    def second_eigenvalue(self) -> Floats:
        """The second largest eigenvalue of each bag's block W^i."""
        return self._spectra.second.copy()

    @property
    def excess(self) -> Floats:
        """Tr W^i less its largest eigenvalue, which is zero at rank one."""
        return self._spectra.excess.copy()

    @property
    def bad(self) -> Mask:
        """Which bags have a second eigenvalue above `eps_tol`."""
        return self._spectra.bad(self._eps_tol)

    @property
    def rank_one(self) -> bool:
        """Whether no bag is bad."""
        return self._spectra.has_rank_one(self._eps_tol)

    @property
    def rank_penalty(self) -> Expression:
        """Tr W^i - w^H W^i w for each bag, with this iterate's leading eigenvector w: the term of (9a)."""
        return Expression(self._spectra.rows.copy())

    @property
    def line_penalty(self) -> Expression:
        """The same for each branch's 2 x 2 block, times 2 / abs(z): the power that it hides, in p.u."""
        return Expression(self._line_rows.copy())

    @property
    def hidden_power(self) -> Floats:
        """The value of `line_penalty` here. It is 0 at rank one, and below 0 only by a solver's error."""
        return np.asarray(self._line_rows @ self._spectra.x)

    @property
    def voltages(self) -> Complexes:
        """The complex voltages that it stands for, in p.u., for each of the problem's `buses`."""
        return self._point.magnitude * np.exp(1j * self._point.angle)

    @property
    def violation(self) -> float:
        """The AC check's largest violation, in p.u., with those voltages and its outputs."""
        return self._checked.violation

    @property
    def feasible(self) -> bool:
        """Whether that point passes the AC check."""
        return self.violation <= FEASIBLE

    @property
    def duals(self) -> list[Floats]:
        """The multipliers of the rows that the method gave for this SDP: an array for each comparison.

        Each is the $/h that one unit more room in its row would save. For `a == b`, that is a greater b.
        """
        return [np.array(values) for values in self._duals()]

    @cached_property
    def _checked(self) -> Candidate:
        return self._check(self._point)

    @cached_property
    def _line_rows(self) -> Sparse:
        return line_rows(self._model, self._spectra.x)

    @cached_property
    def _point(self) -> Dispatch:
        return recover(self._model, self._spectra.x)

    def block(self, i: int) -> Complexes:
        """Take one bag's block W^i.

        Args:
            i: The bag's place in the problem's `bags`.

        Returns:
            The Hermitian matrix, with a row and a column for each of that bag's buses.
        """
        bags = self._model.bags
        if not (isinstance(i, Integral) and -len(bags) <= int(i) < len(bags)):
            raise InputError(f"block(i) takes a bag's place, from 0 to {len(bags) - 1}, not {described(i)}")
        return self._model.pattern.values(self._spectra.x, bags[i][:, None], bags[i])

    def value(self, expression: Expression) -> Complexes:
        """Evaluate an expression here.

        Args:
            expression: Such as `problem.pg`.

        Returns:
            A number for each of its entries.
        """
        return expression.matrix @ self._spectra.x + expression.constant

    def distance(self, other: "Iterate") -> float:
        """Measure how far W has moved.

        Args:
            other: Another iterate of the same problem.

        Returns:
            The largest difference in the real or imaginary part of any entry of W, in p.u.
        """
        return float(abs(self._spectra.x - other._spectra.x)[: self._model.pattern.width].max())


def spectra_of(iterate: Iterate) -> Spectra:
    """What lies behind an iterate, for the problem that made it."""
    return iterate._spectra


def checked_point(iterate: Iterate) -> Candidate:
    """The point that an iterate stands for, with the AC check's verdict."""
    return iterate._checked


def recover(model: Relaxation, x: Floats) -> Dispatch:
    """Magnitudes from W's diagonal; angles fitted to those of W_km on the branches."""
    network, branches = model.network, model.network.branches
    w = model.pattern.values(x, branches.from_bus, branches.to_bus)
    drop = np.angle(branches.ratio) + np.angle(w / branches.ratio)  # the turn nearest the phase shift
    magnitude = np.sqrt(np.maximum(x[: network.size], 0))
    return Dispatch(magnitude, fitted_angles(network, drop), model.output(x))
