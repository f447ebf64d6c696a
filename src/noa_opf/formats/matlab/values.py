"""MATLAB's values and operators."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from noa_opf.formats.matlab.budgets import ScriptError, require_cells


@dataclass(frozen=True)
class Opaque:
    """A value that the OPF has no use for. It can be stored, but not computed with."""

    description: str
    filled: bool = True
    line: int | None = None  # where numbers may have been meant
    entries: sp.coo_array | None = field(default=None, compare=False)  # of a large sparse matrix


Matrix = NDArray[Any]  # always two-dimensional, of floats or booleans
Value = Matrix | str | Opaque | dict[str, Any]

_MOST_DENSE = 1_000_000  # cells of a sparse matrix that is held in full, and so can be computed with

ELEMENTWISE: dict[str, Callable[[Matrix, Matrix], Matrix]] = {
    "+": np.add,
    "-": np.subtract,
    ".*": np.multiply,
    "./": np.divide,
    ".^": np.power,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "~=": np.not_equal,
    "!=": np.not_equal,
    "&": np.logical_and,
    "|": np.logical_or,
}


def unread(error: ScriptError, line: int) -> Opaque:
    return Opaque(f"what line {error.line or line} could not read ({error})", line=line)


def scalar(number: float) -> Matrix:
    return np.array([[number]], dtype=float)


def sparse(
    rows: Matrix, columns: Matrix, cells: Matrix, shape: tuple[int, int], most: int = _MOST_DENSE
) -> Value:
    """The matrix with these entries, by row and column from 0, held in full if it has at most `most` cells.

    Raises ValueError if the entries do not fit.
    """
    entries = sp.coo_array((cells, (rows, columns)), shape)
    if max(shape[0], 1) * max(shape[1], 1) <= most:
        return entries.toarray()
    return Opaque(
        "a large sparse matrix", min(shape) > 0, entries=entries if max(shape) <= _MOST_DENSE else None
    )


def matrix(value: Value) -> Matrix:
    if isinstance(value, np.ndarray):
        return value
    kind = (
        value.description if isinstance(value, Opaque) else "text" if isinstance(value, str) else "a struct"
    )
    raise ScriptError(f"numbers are needed here, not {kind}")


def floats(value: Value) -> Matrix:
    return matrix(value).astype(float, copy=False)


def number(value: Value) -> float:
    if matrix(value).size != 1:
        raise ScriptError(f"one number is needed here, not a {size_of(matrix(value))} matrix")
    return float(matrix(value).item())


def size_of(value: Matrix) -> str:
    return f"{value.shape[0]}x{value.shape[1]}"


def is_true(value: Value) -> bool:
    return bool(matrix(value).size and matrix(value).all())


def unary(operator: str, operand: Value) -> Matrix:
    if operator in ("~", "!"):
        return np.logical_not(matrix(operand))
    return -floats(operand) if operator == "-" else floats(operand)


def operate(operator: str, first: Value, others: Sequence[Value]) -> Matrix:
    if not others:
        return matrix(first).T
    if operator == ":":
        return span(number(first), number(others[0]) if len(others) == 2 else 1.0, number(others[-1]))
    left, right = floats(first), floats(others[0])
    if operator == "*" and left.size != 1 and right.size != 1:
        return _product(left, right)
    if operator in ("/", "^") and (right.size != 1 or (operator == "^" and left.size != 1)):
        raise ScriptError(f"{operator} on matrices is not supported; .{operator} works cell by cell")
    return elementwise(ELEMENTWISE.get(operator) or ELEMENTWISE["." + operator], left, right)


def elementwise(function: Callable[[Matrix, Matrix], Matrix], left: Matrix, right: Matrix) -> Matrix:
    try:
        rows, columns = np.broadcast_shapes(left.shape, right.shape)
    except ValueError:
        raise ScriptError(f"sizes {size_of(left)} and {size_of(right)} do not match") from None
    require_cells(rows * columns)
    return function(left, right)


def _product(left: Matrix, right: Matrix) -> Matrix:
    if left.shape[1] != right.shape[0]:
        raise ScriptError(f"cannot multiply sizes {size_of(left)} and {size_of(right)}")
    require_cells(left.shape[0] * right.shape[1])
    return left @ right


def multiplications(operator: str, first: Value, others: Sequence[Value]) -> int:
    """A matrix product is the one operation that takes more work than its result has cells."""
    if operator != "*" or matrix(first).shape[1] != len(matrix(others[0])):
        return 0
    return matrix(first).size * matrix(others[0]).shape[1]


def span(start: float, step: float, stop: float) -> Matrix:
    """start:step:stop, whose last value may overshoot by rounding alone."""
    count = max(np.floor((stop - start) / step + 1e-10) + 1, 0) if step else 0
    require_cells(count)
    return start + step * np.arange(int(count), dtype=float)[None, :]


def side_by_side(cells: Sequence[Matrix]) -> Matrix:
    cells = [cell for cell in cells if cell.size]
    if len({len(cell) for cell in cells}) > 1:
        raise ScriptError("the parts of this row differ in height")
    require_cells(sum(cell.size for cell in cells))
    return np.hstack(cells) if cells else np.zeros((0, 0))


def stacked(rows: Sequence[tuple[int, Matrix]]) -> Matrix:
    """Rows, each with its line in the file, as one matrix."""
    rows = [(line, row) for line, row in rows if row.size]
    if not rows:
        return np.zeros((0, 0))
    usual = Counter(row.shape[1] for _, row in rows).most_common(1)[0][0]
    for line, row in rows:
        if row.shape[1] != usual:
            raise ScriptError(f"this row has {row.shape[1]} columns, but others have {usual}", line)
    require_cells(sum(row.size for _, row in rows))
    return np.concatenate([row for _, row in rows])
