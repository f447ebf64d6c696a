"""Linear expressions in W and the outputs, from which a method makes its own terms and rows."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from noa_opf.arrays import Complexes, Sparse, scale_rows
from noa_opf.errors import InputError


class Expression:
    """A vector of affine functions of W and the outputs, which may be complex.

    It works like a NumPy vector: index it, add to it, scale it, or take `weights @ expression`. Comparing a
    real one with `<=`, `>=` or `==` gives a `Constraint`. Get one from a `Problem`, as in `problem.qg.sum()`.
    """

    __array_ufunc__ = None  # so that NumPy leaves `array * expression` to this class
    __hash__ = None  # type: ignore[assignment]

    def __init__(self, matrix: Sparse, constant: ArrayLike = 0.0) -> None:
        self.matrix: Sparse = Sparse(matrix)
        self.constant: Complexes = np.broadcast_to(constant, matrix.shape[0])

    def __len__(self) -> int:
        return len(self.constant)

    def __repr__(self) -> str:
        return f"<Expression of length {len(self)}>"

    def __getitem__(self, index: Any) -> Expression:
        rows = np.atleast_1d(np.arange(len(self))[index])
        return Expression(self.matrix[rows], self.constant[rows])

    @property
    def real(self) -> Expression:
        """The real part."""
        return Expression(self.matrix.real, self.constant.real)

    @property
    def imag(self) -> Expression:
        """The imaginary part."""
        return Expression(self.matrix.imag, self.constant.imag)

    def conj(self) -> Expression:
        """Returns the complex conjugate."""
        return Expression(self.matrix.conj(), self.constant.conj())

    def sum(self) -> Expression:
        """Returns the sum of the entries, as an expression of length one."""
        return np.ones(len(self)) @ self

    def __add__(self, other: Expression | ArrayLike) -> Expression:
        if not isinstance(other, Expression):
            this, values = self._beside(_numbers(other))
            return Expression(this.matrix, this.constant + values)
        this, that = self._beside(other.constant)[0], other._beside(self.constant)[0]
        return Expression(this.matrix + that.matrix, this.constant + that.constant)

    def __mul__(self, factors: ArrayLike) -> Expression:
        this, values = self._beside(_numbers(factors))
        return Expression(scale_rows(values, this.matrix), values * this.constant)

    __radd__, __rmul__ = __add__, __mul__

    def __rmatmul__(self, weights: Any) -> Expression:
        weights = Sparse(weights if sp.issparse(weights) else np.atleast_2d(_numbers(weights)))
        if weights.shape[1] != len(self):
            raise InputError(f"{weights.shape[1]} weights do not fit an expression of length {len(self)}")
        return Expression(weights @ self.matrix, weights @ self.constant)

    def __neg__(self) -> Expression:
        return self * -1.0

    def __sub__(self, other: Expression | ArrayLike) -> Expression:
        return -(-self + other)

    def __rsub__(self, other: ArrayLike) -> Expression:
        return -self + other

    def __truediv__(self, divisors: ArrayLike) -> Expression:
        return self * (1 / _numbers(divisors))

    def __le__(self, other: Expression | ArrayLike) -> Constraint:
        return Constraint(self - other, is_equality=False)

    def __ge__(self, other: Expression | ArrayLike) -> Constraint:
        return Constraint(-self + other, is_equality=False)

    def __eq__(self, other: Any) -> Constraint:  # type: ignore[override]
        return Constraint(self - other, is_equality=True)

    def _beside(self, values: Complexes) -> tuple[Expression, Complexes]:
        """Both, broadcast to one length."""
        if values.ndim > 1 or (values.size != len(self) and 1 not in (values.size, len(self))):
            raise InputError(f"the shape {values.shape} does not fit an expression of length {len(self)}")
        rows, values = np.broadcast_arrays(np.arange(len(self)), values)
        return self[rows], values


@dataclass(frozen=True, eq=False)
class Constraint:
    """Rows for `Problem.solve`, made by comparing expressions.

    Attributes:
        expression: What is held at or below zero.
        is_equality: True if it is held at zero.
    """

    expression: Expression
    is_equality: bool

    def __bool__(self) -> bool:
        raise InputError("a constraint is neither true nor false: write `a <= x <= b` as two constraints")


def real_rows(expression: object, width: int, what: str) -> Expression:
    """The expression as real rows over an x of this width. `what` names it if it is none."""
    if not isinstance(expression, Expression) or expression.matrix.shape[1] != width:
        raise InputError(f"{what} must be made from this problem's w, pg, qg or flow")
    numbers = np.r_[expression.matrix.data, expression.constant]
    if not np.isfinite(numbers).all():
        raise InputError(f"{what} holds NaN or infinity")
    if abs(numbers.imag).max(initial=0) > 1e-12 * abs(numbers).max(initial=0):
        raise InputError(f"{what} is complex: take its .real or .imag")
    return expression.real


def _numbers(values: object) -> Complexes:
    if isinstance(values, Expression):
        raise InputError("a product of two expressions is not linear")
    if (array := np.asarray(values)).dtype.kind not in "biufc":
        raise InputError(f"an expression takes numbers, not {type(values).__name__}")
    return array + 0.0
