"""Dense LDL' of one front, and the two substitutions.

A front is symmetric, and only its upper triangle counts. It is stored in strips of WIDTH columns, each from
row 0 down to the end of its diagonal tile, so that every inner loop runs along consecutive Lanes.
"""

from noa_opf.conic.native.compiling import subroutine
from noa_opf.conic.native.lanes import WIDTH, Pointer, load, pointer, spread, store, total

PANEL = 128  # pivots applied in one pass over a front
_CHUNK = 48 * WIDTH  # columns of a panel that stay in the second-level cache


@subroutine
def column_start(column: int) -> int:
    """Entry (row, column) lies at column_start(column) + row * WIDTH."""
    left = column - column % WIDTH
    return left * (left + WIDTH) // 2 + column % WIDTH


@subroutine
def triangle_length(order: int) -> int:
    return column_start((order + WIDTH - 1) // WIDTH * WIDTH)


@subroutine
def _subtract_products(tile: Pointer, left: Pointer, right: Pointer, count: int) -> None:
    """tile -= left' right, over `count` rows. Eight running sums keep both multiply-add units busy."""
    a = b = c = d = e = f = g = h = spread(0.0)
    for at in range(0, count * WIDTH, WIDTH):
        row = load(right, at)
        a, b = a + left[at] * row, b + left[at + 1] * row
        c, d = c + left[at + 2] * row, d + left[at + 3] * row
        if WIDTH == 8:
            e, f = e + left[at + 4] * row, f + left[at + 5] * row
            g, h = g + left[at + 6] * row, h + left[at + 7] * row
    sums = (a, b, c, d, e, f, g, h)
    for i in range(WIDTH):
        store(tile, i * WIDTH, load(tile, i * WIDTH) - sums[i])


@subroutine
def _update_rows(
    front: Pointer, inverses: Pointer, top: int, first: int, last: int, begin: int, end: int, left: Pointer
) -> None:
    """Apply the pivots first..last to the WIDTH rows from `top`, in the columns begin..end."""
    above = pointer(front, column_start(top))
    for i in range(first, last):
        store(left, (i - first) * WIDTH, load(above, i * WIDTH) * inverses[i])
    for column in range(begin, end, WIDTH):
        strip = pointer(front, column_start(column))
        _subtract_products(pointer(strip, top * WIDTH), left, pointer(strip, first * WIDTH), last - first)


@subroutine
def _eliminate_rows(
    front: Pointer,
    inverses: Pointer,
    top: int,
    count: int,
    positive: int,
    order: int,
    shift: float,
    left: Pointer,
) -> None:
    """Eliminate the first `count` of the WIDTH rows from `top`. `inverses` holds their masses on entry."""
    strip = pointer(front, column_start(top))
    mass = load(inverses, top)
    for i in range(top):
        mass += load(strip, i * WIDTH) * load(strip, i * WIDTH) * abs(inverses[i])
    masses, tile = pointer(left, WIDTH * WIDTH), pointer(strip, top * WIDTH)
    for i in range(count):
        store(masses, 0, mass)
        size = abs(tile[i * WIDTH + i]) + shift * masses[i] + 1e-30
        inverses[top + i] = (1.0 if top + i < positive else -1.0) / size
        row = load(tile, i * WIDTH)
        mass += row * row * (1.0 / size)
        store(left, i * WIDTH, row * inverses[top + i])
        for j in range(i + 1, WIDTH):
            store(tile, j * WIDTH, load(tile, j * WIDTH) - left[i * WIDTH + j] * row)
    for column in range(top + WIDTH, order, WIDTH):
        tile = pointer(front, column_start(column) + top * WIDTH)
        for i in range(WIDTH):
            if i < count:
                row = load(tile, i * WIDTH)
                for j in range(i + 1, WIDTH):
                    store(tile, j * WIDTH, load(tile, j * WIDTH) - left[i * WIDTH + j] * row)


@subroutine
def eliminate(
    front: Pointer, order: int, positive: int, pivots: int, shift: float, inverses: Pointer, left: Pointer
) -> None:
    """Eliminate the leading unknowns in place, leaving the rows of D L' above the Schur complement.

    The first `positive` pivots are positive and the others negative, so none is sought. `inverses` receives
    D^-1, and `left` is scratch for PANEL rows. Each pivot grows by `shift` times its mass, the size of the
    terms that it was summed from, and so stays above its own rounding error.
    """
    for i in range(pivots):
        inverses[i] = abs(front[column_start(i) + i * WIDTH])
    for first in range(0, pivots, PANEL):
        last = min(first + PANEL, pivots)
        for top in range(first, last, WIDTH):
            if top > first:
                _update_rows(front, inverses, top, first, top, top, order, left)
            _eliminate_rows(front, inverses, top, min(WIDTH, last - top), positive, order, shift, left)
        below = (last + WIDTH - 1) // WIDTH * WIDTH
        for begin in range(below, order, _CHUNK):
            end = min(begin + _CHUNK, order)
            for top in range(below, end, WIDTH):
                _update_rows(front, inverses, top, first, last, max(top, begin), end, left)


@subroutine
def save(front: Pointer, order: int, pivots: int, inverses: Pointer, factor: Pointer, rest: Pointer) -> None:
    """Copy out, strip after strip, the rows of L' and those of the Schur complement."""
    for column in range(0, order, WIDTH):
        strip, height = pointer(front, column_start(column)), min(pivots, column + WIDTH)
        for i in range(height):
            store(factor, i * WIDTH, load(strip, i * WIDTH) * inverses[i])
        for i in range(height, column + WIDTH):
            store(rest, (i - height) * WIDTH, load(strip, i * WIDTH))
        factor, rest = pointer(factor, height * WIDTH), pointer(rest, (column + WIDTH - height) * WIDTH)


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
