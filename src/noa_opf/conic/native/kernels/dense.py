"""Dense LDL' of one front, and the two substitutions.

A front is symmetric, and only its upper triangle counts. It is stored in strips of WIDTH columns, each from
row 0 down to the end of its diagonal tile, so that every inner loop runs along consecutive Lanes.
Its factor L' is stored in the same way, down to the last pivot's row.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from noa_opf.conic.native.kernels.compiling import subroutine
from noa_opf.conic.native.kernels.lanes import (
    FUSE,
    INDEX,
    VECTOR,
    WIDTH,
    Pointer,
    intrinsic,
    load,
    pointer,
    spread,
    store,
    total,
)
from noa_opf.conic.native.kernels.threads import Team, end_phase, takes

_PANEL = 128  # pivots applied in one pass over a front
BAND = 12 * WIDTH  # columns in one task: their part of a panel stays in the second-level cache


@subroutine
def column_start(column: int) -> int:
    """Entry (row, column) lies at column_start(column) + row * WIDTH."""
    left = column - column % WIDTH
    return left * (left + WIDTH) // 2 + column % WIDTH


@subroutine
def whole_strips(columns: int) -> int:
    return (columns + WIDTH - 1) // WIDTH * WIDTH


@subroutine
def _factor_strip(factor: Pointer, pivots: int, column: int) -> Pointer:
    whole = min(column, pivots // WIDTH * WIDTH)
    return pointer(factor, column_start(whole) + (column - whole) * pivots)


@subroutine
def _update_rows(
    front: Pointer, left: Pointer, top: int, first: int, last: int, begin: int, end: int
) -> None:
    """Apply the pivots first..last to the WIDTH rows from `top`, whose strip of the factor is `left`."""
    while begin + 2 * WIDTH < end:
        a = pointer(front, column_start(begin))
        b = pointer(a, (begin + WIDTH) * WIDTH)
        c = pointer(b, (begin + 2 * WIDTH) * WIDTH)
        subtract_products((a, b, c), top, left, first, last)
        begin += 3 * WIDTH
    if begin + WIDTH < end:
        a = pointer(front, column_start(begin))
        subtract_products((a, pointer(a, (begin + WIDTH) * WIDTH)), top, left, first, last)
    elif begin < end:
        subtract_products((pointer(front, column_start(begin)),), top, left, first, last)


@subroutine
def _find_pivots(
    strip: Pointer, left: Pointer, inverses: Pointer, top: int, count: int, positive: int, shift: float
) -> None:
    """Eliminate `count` rows of a diagonal tile. `inverses` holds their masses on entry."""
    mass = load(inverses, top)
    for i in range(top):
        mass += load(strip, i * WIDTH) * load(strip, i * WIDTH) * abs(inverses[i])
    tile, left = pointer(strip, top * WIDTH), pointer(left, top * WIDTH)
    for i in range(count):
        store(left, i * WIDTH, mass)  # only to read one lane
        size = abs(tile[i * WIDTH + i]) + shift * left[i * WIDTH + i] + 1e-30
        inverses[top + i] = (1.0 if top + i < positive else -1.0) / size
        row = load(tile, i * WIDTH)
        mass += row * row * (1.0 / size)
        store(left, i * WIDTH, row * inverses[top + i])
        for j in range(i + 1, WIDTH):
            store(tile, j * WIDTH, load(tile, j * WIDTH) - left[i * WIDTH + j] * row)


@subroutine
def _eliminate_rows(
    front: Pointer, factor: Pointer, inverses: Pointer, pivots: int, top: int, begin: int, end: int
) -> None:
    """Do to the tiles in the columns begin..end what was done to the diagonal one, and store their factor."""
    left, count = pointer(_factor_strip(factor, pivots, top), top * WIDTH), pivots - top
    for column in range(begin, end, WIDTH):
        tile = pointer(front, column_start(column) + top * WIDTH)
        saved = pointer(_factor_strip(factor, pivots, column), top * WIDTH)
        for i in range(WIDTH):
            if i < count:
                row = load(tile, i * WIDTH)
                store(saved, i * WIDTH, row * inverses[top + i])
                for j in range(i + 1, WIDTH):
                    store(tile, j * WIDTH, load(tile, j * WIDTH) - left[i * WIDTH + j] * row)


@subroutine
def eliminate(
    team: Team,
    front: Pointer,
    order: int,
    positive: int,
    pivots: int,
    shift: float,
    factor: Pointer,
    inverses: Pointer,
) -> None:
    """Eliminate the leading unknowns in place, leaving the rows of D L' above the Schur complement.

    The first `positive` pivots are positive and the others negative, so none is sought. `inverses` holds the
    diagonal's sizes, and receives D^-1. Each pivot grows by `shift` times its mass, the size of the terms
    that it was summed from, and so stays above its own rounding error.
    """
    for first in range(0, pivots, _PANEL):
        last = min(first + _PANEL, pivots)
        below = whole_strips(last)
        if takes(team):  # the panel's triangle
            for top in range(first, last, WIDTH):
                strip, left = pointer(front, column_start(top)), _factor_strip(factor, pivots, top)
                if top > first:
                    _update_rows(front, left, top, first, top, top, below)
                _find_pivots(strip, left, inverses, top, min(WIDTH, last - top), positive, shift)
                _eliminate_rows(front, factor, inverses, pivots, top, top + WIDTH, below)
        end_phase(team)
        for begin in range(below, order, BAND):  # the rest of its rows
            if takes(team):
                end = min(begin + BAND, order)
                for top in range(first, last, WIDTH):
                    if top > first:
                        _update_rows(front, _factor_strip(factor, pivots, top), top, first, top, begin, end)
                    _eliminate_rows(front, factor, inverses, pivots, top, begin, end)
        end_phase(team)
        for end in range(whole_strips(order), below, -BAND):  # the rows below it, the tallest bands first
            if takes(team):
                for top in range(below, end, WIDTH):
                    left = _factor_strip(factor, pivots, top)
                    _update_rows(front, left, top, first, last, max(top, end - BAND), end)
        end_phase(team)


@subroutine
def substitute_forward(factor: Pointer, order: int, pivots: int, v: Pointer) -> None:
    """v = L^-1 v, for a v padded to whole strips."""
    for column in range(0, order, WIDTH):
        above, height = min(pivots, column), min(pivots, column + WIDTH)
        even, odd = load(v, column), spread(0.0)
        for i in range(above):
            even, odd = odd, even - v[i] * load(factor, i * WIDTH)
        store(v, column, even + odd)
        for i in range(above, height):
            for j in range(i + 1 - column, WIDTH):
                v[column + j] -= v[i] * factor[i * WIDTH + j]
        factor = pointer(factor, height * WIDTH)


@subroutine
def substitute_backward(factor_end: Pointer, order: int, pivots: int, v: Pointer, sums: Pointer) -> None:
    """v = L'^-1 v, for a v padded with zeros to whole strips. `sums` is scratch for a Lanes per pivot."""
    for i in range(pivots):
        store(sums, i * WIDTH, 0.0)
    factor = factor_end
    for column in range((order - 1) // WIDTH * WIDTH, -1, -WIDTH):
        above, height = min(pivots, column), min(pivots, column + WIDTH)
        factor = pointer(factor, -height * WIDTH)
        for i in range(height - 1, above - 1, -1):
            value = v[i] - total(load(sums, i * WIDTH))
            for j in range(WIDTH - 1, i - column, -1):
                value -= factor[i * WIDTH + j] * v[column + j]
            v[i] = value
        known = load(v, column)
        for i in range(above - 1, -1, -1):
            store(sums, i * WIDTH, load(sums, i * WIDTH) + known * load(factor, i * WIDTH))


@intrinsic
def subtract_products(context: Any, strips: Any, top: Any, left: Any, first: Any, last: Any) -> Any:
    """strip[top + i] -= the sum over k in first..last of left[k, i] * strip[k], for i in 0..WIDTH.

    A large factorisation spends its time here, so every running sum stays in a register. `strips` is a tuple
    of Pointers to rows of WIDTH numbers, and `left` is another such Pointer. With three strips, the sums
    fill three quarters of the registers, and both multiply-add units stay busy.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        strips = cgutils.unpack_tuple(builder, values[0])
        top, left, first, last = values[1:]

        def entry(data: Any, row: Any, column: int) -> Any:
            return builder.gep(data, [builder.add(builder.mul(row, INDEX(WIDTH)), INDEX(column))])

        def lanes(data: Any, row: Any, further: int = 0) -> Any:
            return builder.bitcast(entry(data, row, further * WIDTH), VECTOR.as_pointer())

        sums = [[cgutils.alloca_once_value(builder, VECTOR(None)) for _ in strips] for _ in range(WIDTH)]
        with cgutils.for_range(builder, last, start=first) as loop:
            rows = [builder.load(lanes(strip, loop.index), align=8) for strip in strips]
            for i in range(WIDTH):
                one = builder.insert_element(VECTOR(None), builder.load(entry(left, loop.index, i)), INDEX(0))
                factor = builder.shuffle_vector(one, one, ir.VectorType(ir.IntType(32), WIDTH)(None))
                for slot, row in zip(sums[i], rows, strict=True):
                    term = builder.fmul(factor, row, flags=FUSE)
                    builder.store(builder.fadd(builder.load(slot), term, flags=FUSE), slot)
        for i in range(WIDTH):
            for slot, strip in zip(sums[i], strips, strict=True):
                target = lanes(strip, top, i)
                builder.store(
                    builder.fsub(builder.load(target, align=8), builder.load(slot)), target, align=8
                )

    return types.void(strips, types.int64, left, types.int64, types.int64), generate
