"""The terms that are summed into a front before it is eliminated.

Each is added to a band of whole strips, the columns begin..end, so that threads can share a front.
"""

from noa_opf.conic.native.kernels.compiling import subroutine
from noa_opf.conic.native.kernels.dense import column_start
from noa_opf.conic.native.kernels.lanes import (
    WIDTH,
    Pointer,
    conj,
    imag,
    load,
    matrices,
    pointer,
    real,
    store,
    window,
)


@subroutine
def add_clique(
    front: Pointer, begin: int, end: int, k: int, rows: Pointer, metric: Pointer, scratch: Pointer
) -> None:
    """Add the Hessian X -> H X H of a clique's block. Row p of the block begins at the front's rows[p].

    Each of the front's columns stands for a matrix X = u v^H + v u^H, where u and v are multiples of unit
    vectors. So H X H = a b^H + b a^H, with a = H u and b = H v.
    """
    images = matrices(scratch, k)  # row 0 is a, row 1 is b
    i = 0
    for left in range(begin, min(end, rows[k - 1] + 1), WIDTH):
        for at in range(0, 4 * k * WIDTH, WIDTH):
            store(scratch, at, 0.0)
        for lane in range(WIDTH):
            while i + 1 < k and rows[i + 1] <= left + lane:
                i += 1
            place = left + lane - rows[i]
            j = i + (place + 1) // 2
            if place < 0 or j >= k:
                continue  # a column that is no entry of W
            # H is stored as Re H + Im H, hence the halves.
            re, im = (0.25, 0.0) if place == 0 else (0.5, 0.0) if place % 2 else (0.0, 0.5)
            a, b = pointer(scratch, lane), pointer(scratch, 2 * k * WIDTH + lane)
            for p in range(k):
                u, v = metric[p * k + i], metric[i * k + p]
                a[2 * p * WIDTH] = re * (u + v) - im * (u - v)
                a[(2 * p + 1) * WIDTH] = re * (u - v) + im * (u + v)
                u, v = metric[p * k + j], metric[j * k + p]
                b[2 * p * WIDTH], b[(2 * p + 1) * WIDTH] = u + v, u - v
        strip = pointer(front, column_start(left))
        for p in range(i + 1):
            ap, bp, at = images[0, p], images[1, p], rows[p] * WIDTH
            store(strip, at, real(ap * conj(bp)))
            for q in range(p + 1, min(k, p + 1 + (left + WIDTH - rows[p]) // 2)):
                entry = ap * conj(images[1, q]) + bp * conj(images[0, q])
                store(strip, at + WIDTH, real(entry))
                at += 2 * WIDTH
                if at < (left + WIDTH) * WIDTH:
                    store(strip, at, imag(entry))


@subroutine
def _first_from(places: Pointer, low: int, high: int, place: int) -> int:
    """The first of the ascending places[low:high] that is at least `place`."""
    if low == high or places[low] >= place:
        return low
    if places[high - 1] < place:
        return high
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if places[middle] < place else (low, middle)
    return high


@subroutine
def add_outer_product(
    front: Pointer, begin: int, end: int, count: int, places: Pointer, values: Pointer, scratch: Pointer
) -> None:
    """Add v v' for a sparse v, whose places ascend."""
    at = _first_from(places, 0, count, begin)
    while at < count and places[at] < end:
        left = places[at] // WIDTH * WIDTH
        store(scratch, 0, 0.0)
        while at < count and places[at] < left + WIDTH:
            scratch[places[at] - left] = values[at]
            at += 1
        strip, part = pointer(front, column_start(left)), load(scratch, 0)
        for i in range(at):
            store(strip, places[i] * WIDTH, load(strip, places[i] * WIDTH) + values[i] * part)


@subroutine
def add_child(
    front: Pointer, begin: int, end: int, child: Pointer, order: int, pivots: int, places: Pointer
) -> None:
    """Add the Schur complement of an eliminated child. Its member i stands at the front's places[i]."""
    at = _first_from(places, pivots, order, begin)
    while at < order and places[at] < end:
        # A run of columns that lie side by side, in one strip of each front.
        start, lane = at, places[at] % WIDTH
        at += 1
        while at < order and places[at] == places[at - 1] + 1 and places[at] % WIDTH and at % WIDTH:
            at += 1
        source = pointer(child, column_start(start) - lane)
        strip = pointer(front, column_start(places[start] - lane))
        for i in range(pivots, at):
            part = window(load(source, i * WIDTH), lane, lane + at - start)
            store(strip, places[i] * WIDTH, load(strip, places[i] * WIDTH) + part)
