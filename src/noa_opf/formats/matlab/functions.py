"""The only functions and constants that a case file may use. None of them has an effect."""

import inspect
from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any

import numpy as np

from noa_opf.formats.matlab.budgets import ScriptError, require_cells
from noa_opf.formats.matlab.values import (
    Matrix,
    Opaque,
    Value,
    elementwise,
    floats,
    matrix,
    number,
    scalar,
    sparse,
)
from noa_opf.grid import columns
from noa_opf.grid.columns import Branch, Bus, Cost, DcLine, Gen


def _numbered(names: Sequence[str], start: int) -> dict[str, int]:
    return {name: place for place, name in enumerate(names, start)}


_BUS, _GEN, _BRANCH, _COST, _DCLINE = (list(table.__members__) for table in (Bus, Gen, Branch, Cost, DcLine))

# What each function returns, in order. Result columns come before the columns that version 2 added.
COLUMN_NAMES = {
    "idx_bus": _numbered(["PQ", "PV", "REF", "NONE"], 1)
    | _numbered([*_BUS, "LAM_P", "LAM_Q", "MU_VMAX", "MU_VMIN"], 1),
    "idx_gen": _numbered(_GEN[:10], 1)
    | _numbered(["MU_PMAX", "MU_PMIN", "MU_QMAX", "MU_QMIN"], 22)
    | _numbered(_GEN[10:], 11),
    "idx_brch": _numbered(_BRANCH[:11], 1)
    | _numbered(["PF", "QF", "PT", "QT", "MU_SF", "MU_ST"], 14)
    | _numbered(_BRANCH[11:], 12)
    | _numbered(["MU_ANGMIN", "MU_ANGMAX"], 20),
    "idx_cost": {"PW_LINEAR": columns.PIECEWISE, "POLYNOMIAL": columns.POLYNOMIAL} | _numbered(_COST, 1),
}


def column_names(function: str, names: Sequence[str]) -> dict[str, Value]:
    """The variables that `[names] = function` or `define_constants` sets."""
    if function == "define_constants":
        return {name: scalar(place) for group in COLUMN_NAMES.values() for name, place in group.items()}
    if function not in COLUMN_NAMES or len(names) > len(COLUMN_NAMES[function]):
        raise ScriptError(f"cannot take {len(names)} values from {function}")
    return {name: scalar(place) for name, place in zip(names, COLUMN_NAMES[function].values(), strict=False)}


def _cell_by_cell(function: Callable[[Matrix], Matrix], value: Value) -> Matrix:
    return function(floats(value))


def _shape(height: Value, width: Value | None) -> tuple[int, int]:
    if width is None and matrix(height).size == 2:
        sizes = floats(height).ravel()
    else:
        sizes = np.array([number(height), number(height if width is None else width)])
    if not ((sizes >= 0) & (sizes == np.floor(sizes))).all():
        raise ScriptError("sizes must be whole numbers from 0")
    require_cells(np.maximum(sizes, 1).prod())
    return int(sizes[0]), int(sizes[1])


def _filled(fill: float, height: Value | None = None, width: Value | None = None) -> Matrix:
    return np.full((1, 1) if height is None else _shape(height, width), fill)


def _repeated(value: Value, height: Value, width: Value | None = None) -> Matrix:
    shape = _shape(height, width)
    require_cells(max(*matrix(value).shape, matrix(value).size) * max(*shape, shape[0] * shape[1]))
    return np.tile(matrix(value), shape)


def _sparse(*given: Value) -> Value:
    """sparse(A), sparse(m, n), or sparse(i, j, v) with perhaps m and n. Only user constraints need it."""
    try:
        if len(given) == 1:
            return floats(given[0])
        parts = [np.zeros((0, 0))] * 3 + list(given) if len(given) == 2 else given
        rows, columns, cells = np.broadcast_arrays(*(floats(part).ravel("F") for part in parts[:3]))
        height, width = map(number, parts[3:5]) if parts[3:] else (rows.max(), columns.max())
        if not all((part == np.floor(part)).all() for part in (rows, columns, np.array([height, width]))):
            raise ValueError
        return sparse(rows.astype(int) - 1, columns.astype(int) - 1, cells, (int(height), int(width)))
    except (ScriptError, ValueError, OverflowError):
        return Opaque("a sparse matrix whose arguments do not fit")


def _size(value: Value, axis: Value | None = None) -> Matrix:
    height, width = matrix(value).shape
    if axis is None:
        return np.array([[height, width]], dtype=float)
    return scalar({1.0: height, 2.0: width}.get(number(axis), 1))


def _find(value: Value) -> Matrix:
    places = np.flatnonzero(matrix(value).T) + 1.0
    return places[None, :] if len(matrix(value)) == 1 else places[:, None]


def _reduced(function: Callable[..., Any], value: Value) -> Matrix:
    """Down each column, or along a single row."""
    cells = floats(value)
    if cells.size == 0:
        raise ScriptError("this matrix is empty")
    return function(cells, axis=int(len(cells) == 1), keepdims=True)


def _total(function: Callable[..., Any], value: Value) -> Matrix:
    return _reduced(function, value) if matrix(value).size else np.array([[function(matrix(value))]])


def _extreme(function: np.ufunc, first: Value, second: Value | None = None) -> Matrix:
    if second is None:
        return _reduced(function.reduce, first)
    return elementwise(function, floats(first), floats(second))


def _modulo(value: Value, divisor: Value) -> Matrix:
    return elementwise(lambda x, y: np.where(y == 0, x, np.mod(x, y)), floats(value), floats(divisor))


def _has_field(struct: Value, name: Value) -> Matrix:
    return np.array([[_field_name(name) in struct if isinstance(struct, dict) else False]])


def _without_field(struct: Value, name: Value) -> Value:
    if not isinstance(struct, dict) or _field_name(name) not in struct:
        raise ScriptError("rmfield needs a struct that has this field")
    return {key: value for key, value in struct.items() if key != name}


def _field_name(name: Value) -> str:
    if not isinstance(name, str):
        raise ScriptError("the name of one field is needed here")
    return name


MEASURES = ("size", "numel", "length", "isempty")  # take no longer on a large matrix
LABELLING = ("cell", "cellstr", "char", "num2str", "sprintf", "strcat")
CELL_BY_CELL: dict[str, Callable[[Matrix], Matrix]] = {
    "abs": np.abs,
    "sign": np.sign,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "log": np.log,
    "log10": np.log10,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "deg2rad": np.deg2rad,
    "rad2deg": np.rad2deg,
    "floor": np.floor,
    "ceil": np.ceil,
    "round": lambda cells: np.trunc(cells + np.copysign(0.5, cells)),  # halves go away from zero
    "isinf": np.isinf,
    "isnan": np.isnan,
}
FILLS = {"zeros": 0.0, "ones": 1.0, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan}

FUNCTIONS: dict[str, Callable[..., Value]] = {
    **{name: partial(_cell_by_cell, function) for name, function in CELL_BY_CELL.items()},
    **{name: partial(_filled, fill) for name, fill in (FILLS | {"true": True, "false": False}).items()},
    "pi": lambda: scalar(np.pi),
    "eps": lambda: scalar(np.spacing(1.0)),
    "repmat": _repeated,
    "size": _size,
    "numel": lambda value: scalar(matrix(value).size),
    "length": lambda value: scalar(max(matrix(value).shape) if matrix(value).size else 0),
    "isempty": lambda value: np.array([[matrix(value).size == 0]]),
    "find": _find,
    "sum": partial(_total, np.sum),
    "any": partial(_total, np.any),
    "all": partial(_total, np.all),
    "min": partial(_extreme, np.fmin),
    "max": partial(_extreme, np.fmax),
    "mod": _modulo,
    "ismember": lambda value, among: np.isin(floats(value), floats(among)),
    "nargin": lambda: scalar(0),
    "struct": lambda: {},
    "isfield": _has_field,
    "rmfield": _without_field,
    **{name: lambda *_: Opaque("text") for name in LABELLING},
    "sparse": _sparse,
    "idx_dcline": lambda: {name: scalar(place) for name, place in _numbered(_DCLINE, 1).items()},
}


@cache
def _takes(name: str, count: int) -> bool:
    try:
        inspect.signature(FUNCTIONS[name]).bind(*range(count))
    except TypeError:
        return False
    return True


def call(name: str, arguments: Sequence[Value]) -> Value:
    if name not in FUNCTIONS:
        raise ScriptError(f"{name} is not a variable, nor a function or case that a case file may use")
    if not _takes(name, len(arguments)):
        raise ScriptError(f"{name} is not supported with {len(arguments)} arguments")
    return FUNCTIONS[name](*arguments)
