"""Reading and writing parts of a matrix. Subscripts count from 1, and a single one runs down the columns."""

import math
from collections.abc import Sequence

import numpy as np

from noa_opf.arrays import Integers
from noa_opf.formats.matlab.budgets import MAX_CELLS, ScriptError, require_cells
from noa_opf.formats.matlab.values import Matrix, size_of

Subscript = Matrix | None  # None is a lone `:`


def extents(table: Matrix, count: int) -> tuple[int, ...]:
    """What `end` stands for in each of that many subscripts."""
    if count not in (1, 2):
        raise ScriptError("a matrix takes one or two subscripts")
    return table.shape if count == 2 else (table.size,)


def reach(table: Matrix, subscripts: Sequence[Subscript]) -> int:
    """How many cells the subscripts pick."""
    sizes = extents(table, len(subscripts))
    return math.prod(len(_positions(*pair)) for pair in zip(subscripts, sizes, strict=True))


def read(table: Matrix, subscripts: Sequence[Subscript]) -> Matrix:
    positions = _inside(table, subscripts)
    if len(positions) == 2:
        require_cells(len(positions[0]) * len(positions[1]))
        return table[np.ix_(*positions)]
    cells, subscript = table.T.flat[positions[0]], subscripts[0]
    if subscript is None:
        return cells[:, None]
    if table.size != 1 and 1 in table.shape and 1 in subscript.shape:  # a vector keeps its own direction
        return cells[None, :] if len(table) == 1 else cells[:, None]
    if subscript.dtype == bool:
        return cells[None, :] if len(subscript) == 1 else cells[:, None]
    return cells.reshape(subscript.shape, order="F")


def write(table: Matrix, subscripts: Sequence[Subscript], value: Matrix) -> Matrix:
    """The table with that part replaced. It is changed in place unless it has to grow."""
    if len(subscripts) == 1:
        return _write_cells(table, subscripts[0], value)
    sizes = extents(table, len(subscripts)) if table.size else value.shape
    rows, columns = (_positions(subscript, size) for subscript, size in zip(subscripts, sizes, strict=False))
    shape = (len(rows), len(columns))
    require_cells(shape[0] * shape[1])
    if value.size != 1 and [n for n in value.shape if n != 1] != [n for n in shape if n != 1]:
        raise ScriptError(f"cannot put {size_of(value)} numbers into {shape[0]}x{shape[1]} places")
    table = _grown(table, rows.max(initial=-1) + 1, columns.max(initial=-1) + 1)
    table[np.ix_(rows, columns)] = value if value.size == 1 else value.reshape(shape)
    return table


def delete(table: Matrix, subscripts: Sequence[Subscript]) -> Matrix:
    """table(subscripts) = []"""
    positions = _inside(table, subscripts)
    if len(positions) == 1 and 1 in table.shape:
        return np.delete(table, positions[0], axis=int(len(table) == 1))
    if len(positions) == 2 and any(subscript is None for subscript in subscripts):
        axis = 0 if subscripts[1] is None else 1
        return np.delete(table, positions[axis], axis=axis)
    raise ScriptError("only whole rows or columns can be deleted")


def _write_cells(table: Matrix, subscript: Subscript, value: Matrix) -> Matrix:
    positions = _positions(subscript, table.size)
    if value.size not in (1, len(positions)):
        raise ScriptError(f"cannot put {value.size} numbers into {len(positions)} places")
    needed = positions.max(initial=-1) + 1
    if needed > table.size:
        if min(table.shape) > 1:
            raise ScriptError(f"subscript {needed} is beyond a {size_of(table)} matrix")
        table = _grown(table, 1, needed) if len(table) <= 1 else _grown(table, needed, 1)
    table.T.flat[positions] = value.flatten(order="F")
    return table


def _grown(table: Matrix, height: int, width: int) -> Matrix:
    height, width = max(height, table.shape[0]), max(width, table.shape[1])
    if (height, width) == table.shape:
        return table
    require_cells(height * width)
    return np.pad(table, ((0, height - table.shape[0]), (0, width - table.shape[1])))


def _inside(table: Matrix, subscripts: Sequence[Subscript]) -> list[Integers]:
    sizes = extents(table, len(subscripts))
    positions = [_positions(subscript, size) for subscript, size in zip(subscripts, sizes, strict=True)]
    for chosen, size in zip(positions, sizes, strict=True):
        if (chosen >= size).any():
            raise ScriptError(f"subscript {chosen.max() + 1} is beyond a {size_of(table)} matrix")
    return positions


def _positions(subscript: Subscript, size: int) -> Integers:
    if subscript is None:
        return np.arange(size)
    flat = subscript.flatten(order="F")
    if flat.size == 1 and 1 <= (place := flat.item()) <= MAX_CELLS and place % 1 == 0:  # most of a loop's
        return np.array([int(place) - 1])
    if flat.dtype == bool:
        return np.flatnonzero(flat)
    if not ((flat >= 1) & (flat <= MAX_CELLS) & (flat == np.floor(flat))).all():
        raise ScriptError(f"subscripts must be whole numbers from 1 to {MAX_CELLS:,}")
    return flat.astype(np.int64) - 1
