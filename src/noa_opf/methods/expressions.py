"""Linear expressions in W and the outputs, from which a method makes its own terms and rows."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from noa_opf.arrays import Complexes, Sparse, scale_rows
from noa_opf.errors import InputError, described
from noa_opf.relaxation.constraints import Rows, stack
from noa_opf.relaxation.method_cuts import Cuts

_USE_CVXPY = "problem.cvxpy() gives w, pg, qg and flow in CVXPY, which has more"
_REFLECTED: dict[np.ufunc, str] = {
    np.add: "__radd__",
    np.subtract: "__rsub__",
    np.multiply: "__rmul__",
    np.matmul: "__rmatmul__",
    np.less_equal: "__ge__",
    np.greater_equal: "__le__",
    np.equal: "__eq__",
}


def _unsupported(*operands: object) -> NoReturn:
    raise InputError(f"an expression is linear, and does not have this operation; {_USE_CVXPY}")


class _NoNumber:
    """An expression as an array. SciPy then leaves `matrix @ expression` to it, and CVXPY gets our advice."""

    __float__ = _unsupported


class Expression:
    """A vector of affine functions of W and the outputs, which may be complex.

    It works like a NumPy vector: index it, add to it, scale it, or take `weights @ expression`. Comparing a
    real one with `<=`, `>=` or `==` gives a `Constraint`. Get one from a `Problem`, as in `problem.qg.sum()`.
    """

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
        return self.__rmatmul__(np.ones(len(self)))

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

    __pow__ = __rpow__ = __abs__ = __rtruediv__ = __matmul__ = __lt__ = __gt__ = _unsupported

    def __array_ufunc__(self, function: np.ufunc, how: str, *operands: Any, **options: Any) -> Any:
        """NumPy's `array * expression` and its like. Any other of its functions is refused."""
        reflected = _REFLECTED.get(function)
        if reflected is None or how != "__call__" or options or operands[0] is self:
            _unsupported()
        return getattr(self, reflected)(operands[0])

    def __array__(self, *arguments: Any, **options: Any) -> Any:
        return np.array(_NoNumber())

    def _beside(self, values: Complexes) -> tuple[Expression, Complexes]:
        """Both, broadcast to one length."""
        if values.ndim > 1 or (values.size != len(self) and 1 not in (values.size, len(self))):
            raise InputError(f"the shape {values.shape} does not fit an expression of length {len(self)}")
        rows, values = np.broadcast_arrays(np.arange(len(self)), values)
        return self[rows], values


@dataclass(frozen=True, eq=False)
class Constraint:
    """Rows for `Problem.solve` or `Problem.relax`, made by comparing expressions.

    Attributes:
        expression: What is held at or below zero.
        is_equality: True if it is held at zero.
    """

    expression: Expression
    is_equality: bool

    def __bool__(self) -> bool:
        raise InputError("a constraint is neither true nor false: write `a <= x <= b` as two constraints")


def checked_rows(rows: Iterable[Constraint] | Constraint, width: int) -> list[Constraint]:
    """A method's comparisons, each as real rows over an x of this width."""
    checked = []
    for row in rows if isinstance(rows, Iterable) else [rows]:
        if not isinstance(row, Constraint):
            raise InputError(f"a row must be a comparison of expressions, not {described(row)}; {_USE_CVXPY}")
        checked.append(Constraint(real_rows(row.expression, width, "a row"), row.is_equality))
    return checked


def as_cuts(rows: Sequence[Constraint]) -> Cuts:
    """Checked comparisons, one below the other."""
    added = stack(*(Rows(row.expression.matrix, -row.expression.constant) for row in rows))
    return Cuts(*added, np.repeat([row.is_equality for row in rows], [len(row.expression) for row in rows]))


def real_rows(expression: object, width: int, what: str) -> Expression:
    """The expression as real rows over an x of this width. `what` names it if it is none."""
    if not isinstance(expression, Expression) or expression.matrix.shape[1] != width:
        raise InputError(f"{what} must be made from this problem's w, pg, qg or flow; {_USE_CVXPY}")
    numbers = np.r_[expression.matrix.data, expression.constant]
    if not np.isfinite(numbers).all():
        raise InputError(f"{what} holds NaN or infinity")
    if abs(numbers.imag).max(initial=0) > 1e-12 * abs(numbers).max(initial=0):
        raise InputError(f"{what} is complex: take its .real or .imag")
    return expression.real


def _numbers(values: object) -> Complexes:
    if isinstance(values, Expression):
        raise InputError(f"a product of two expressions is not linear; {_USE_CVXPY}")
    if (array := np.asarray(values)).dtype.kind not in "biufc":
        raise InputError(f"an expression takes numbers, not {type(values).__name__}; {_USE_CVXPY}")
    return array + 0.0
