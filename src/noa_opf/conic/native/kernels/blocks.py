"""Kernels for the algebra of Hermitian blocks, a pack of WIDTH blocks at a time.

Each takes `packs`, rows of (order, offset into a cone vector), and scratch memory of SCRATCH_MATRICES
matrices. A general complex matrix takes twice the room of a Hermitian one, so it lies at twice the offset.
"""

from noa_opf.arrays import Floats, Integers
from noa_opf.conic.native.kernels.compiling import kernel, subroutine
from noa_opf.conic.native.kernels.lanes import (
    WIDTH,
    Lanes,
    Matrices,
    all_positive,
    as_complex,
    conj,
    hermitians,
    imag,
    matrices,
    pointer,
    positive_part,
    real,
    sign,
    spread,
    sqrt,
    total,
)

SCRATCH_MATRICES = 4

# Step lengths are sought on a fixed grid, so that the order of the packs cannot change the answer.
LONGEST_STEP = 2.0
_GRID_RATIO = 0.999
_GRID_POINTS = 2**14


@subroutine
def _spare(scratch: Floats, number: int, k: int) -> Matrices:
    return matrices(pointer(scratch, number * 2 * WIDTH * k * k), k)


@subroutine
def _abs2(value: Lanes) -> Lanes:
    return real(value) * real(value) + imag(value) * imag(value)


@subroutine
def _inner(a: Matrices, p: int, b: Matrices, q: int, count: int) -> Lanes:
    """(A B^H)[p, q], over the first `count` columns."""
    result = as_complex(0.0)
    for j in range(count):
        result += a[p, j] * conj(b[q, j])
    return result


@subroutine
def _multiply(out: Matrices, a: Matrices, b: Matrices, k: int) -> None:
    """out = A B^H."""
    for p in range(k):
        for q in range(k):
            out[p, q] = _inner(a, p, b, q, k)


@subroutine
def _adjoint(out: Matrices, a: Matrices, k: int) -> None:
    for p in range(k):
        for q in range(k):
            out[p, q] = conj(a[q, p])


@subroutine
def _unpack(out: Matrices, a: Matrices, k: int) -> None:
    for p in range(k):
        for q in range(k):
            out[p, q] = a[p, q]


@subroutine
def _cholesky(out: Matrices, point: Matrices, step: float, direction: Matrices, k: int) -> bool:
    """The lower factor of point + step * direction. False unless all of them are positive definite."""
    for j in range(k):
        pivot = real(point[j, j] + step * direction[j, j] - _inner(out, j, out, j, j))
        if not all_positive(pivot):
            return False
        root = sqrt(pivot)
        inverse = 1.0 / root
        out[j, j] = root
        for i in range(j + 1, k):
            out[i, j] = (point[i, j] + step * direction[i, j] - _inner(out, i, out, j, j)) * inverse
            out[j, i] = 0.0
    return True


@subroutine
def _orthogonalise_rows(a: Matrices, follower: Matrices, k: int, tolerance: float) -> None:
    """One-sided Jacobi: rotate A's rows until they are orthogonal, and the follower's rows with them."""
    for _ in range(30):
        skew = spread(0.0)
        for p in range(k):
            for q in range(p):
                upper, lower, cross = spread(0.0), spread(0.0), as_complex(0.0)
                for j in range(k):
                    upper += _abs2(a[p, j])
                    lower += _abs2(a[q, j])
                    cross += a[p, j] * conj(a[q, j])
                cosine2 = _abs2(cross) / (upper * lower)
                if total(cosine2) < tolerance**2:
                    continue
                skew += cosine2
                apart = lower - upper
                reach = sqrt(apart * apart + 4.0 * _abs2(cross)) + 1e-100
                tangent = cross * (2.0 / (apart + sign(apart) * reach))
                cos = 1.0 / sqrt(1.0 + _abs2(tangent))
                sin = tangent * cos
                for rows in (a, follower):
                    for j in range(k):
                        u, v = rows[p, j], rows[q, j]
                        rows[p, j], rows[q, j] = cos * u - sin * v, conj(sin) * u + cos * v
        if k == 2 or not total(skew) > tolerance:  # convergence is quadratic
            break


@kernel
def congruence(packs: Integers, scratch: Floats, factor: Floats, v: Floats, out: Floats) -> None:
    """out = F V F^H."""
    for pack in range(len(packs)):
        k, at = packs[pack, 0], packs[pack, 1]
        f, result = matrices(pointer(factor, 2 * at), k), hermitians(pointer(out, at), k)
        middle, half = _spare(scratch, 0, k), _spare(scratch, 1, k)
        _unpack(middle, hermitians(pointer(v, at), k), k)
        _multiply(half, f, middle, k)
        for p in range(k):
            for q in range(p + 1):
                result[p, q] = _inner(half, p, f, q, k)


@kernel
def divided_product(
    packs: Integers, scratch: Floats, point: Floats, u: Floats, v: Floats, shift: float, out: Floats
) -> None:
    """Solve point o out = shift * I - U o V for a diagonal point, where U o V = (U V + V U) / 2."""
    for pack in range(len(packs)):
        k, at = packs[pack, 0], packs[pack, 1]
        diagonal, result = hermitians(pointer(point, at), k), hermitians(pointer(out, at), k)
        a, b = _spare(scratch, 0, k), _spare(scratch, 1, k)
        _unpack(a, hermitians(pointer(u, at), k), k)
        _unpack(b, hermitians(pointer(v, at), k), k)
        for p in range(k):
            for q in range(p + 1):
                wanted = (2 * shift if p == q else 0.0) - _inner(a, p, b, q, k) - _inner(b, p, a, q, k)
                result[p, q] = wanted / real(diagonal[p, p] + diagonal[q, q])


@kernel
def longest_step(packs: Integers, scratch: Floats, point: Floats, direction: Floats) -> float:
    """The longest step on the grid that keeps point + step * direction positive definite."""
    index, step = 0, LONGEST_STEP
    for pack in range(len(packs) - 1, -1, -1):  # small packs first: a bisection costs them less
        k, at = packs[pack, 0], packs[pack, 1]
        start, change = hermitians(pointer(point, at), k), hermitians(pointer(direction, at), k)
        factor = _spare(scratch, 0, k)
        if _cholesky(factor, start, step, change, k):
            continue
        outside, index = index, _GRID_POINTS
        while index - outside > 1:
            middle = (index + outside) // 2
            if _cholesky(factor, start, LONGEST_STEP * _GRID_RATIO**middle, change, k):
                index = middle
            else:
                outside = middle
        if index == _GRID_POINTS:
            return 0.0
        step = LONGEST_STEP * _GRID_RATIO**index
    return step


@kernel
def move_scaling(
    packs: Integers,
    scratch: Floats,
    inverse: Floats,
    adjoint: Floats,
    point: Floats,
    primal_step: float,
    ds: Floats,
    dual_step: float,
    dz: Floats,
) -> bool:
    """Step in the scaled space, and renew R^-1, R^-H and the diagonal point. False on leaving the cone.

    With Cs and Cz the Cholesky factors of the two new points, and Cz^H Cs = U point V^H, the new R^-1 is
    point^-1/2 U^H Cz^H R^-1.
    """
    for pack in range(len(packs)):
        k, at = packs[pack, 0], packs[pack, 1]
        diagonal = hermitians(pointer(point, at), k)
        r, r_adjoint = matrices(pointer(inverse, 2 * at), k), matrices(pointer(adjoint, 2 * at), k)
        work, cs, cz = _spare(scratch, 0, k), _spare(scratch, 1, k), _spare(scratch, 2, k)
        if not _cholesky(work, diagonal, primal_step, hermitians(pointer(ds, at), k), k):
            return False
        _adjoint(cs, work, k)
        if not _cholesky(work, diagonal, dual_step, hermitians(pointer(dz, at), k), k):
            return False
        _adjoint(cz, work, k)
        _multiply(work, cz, cs, k)
        _multiply(r, cz, r_adjoint, k)
        _orthogonalise_rows(work, r, k, 1e-12)
        for i in range(k):
            singular_value = sqrt(real(_inner(work, i, work, i, k)))
            diagonal[i, i] = singular_value
            scale = 1.0 / sqrt(singular_value)
            for j in range(k):
                r[i, j] = r[i, j] * scale
        _adjoint(r_adjoint, r, k)
    return True


@kernel
def recentre(
    packs: Integers,
    scratch: Floats,
    point: Floats,
    primal_step: float,
    ds: Floats,
    dual_step: float,
    dz: Floats,
    low: float,
    high: float,
    out: Floats,
) -> None:
    """Gondzio's correction: point o out moves the eigenvalues of a trial point's s o z into [low, high]."""
    for pack in range(len(packs)):
        k, at = packs[pack, 0], packs[pack, 1]
        diagonal, result = hermitians(pointer(point, at), k), hermitians(pointer(out, at), k)
        primal, dual = hermitians(pointer(ds, at), k), hermitians(pointer(dz, at), k)
        s, z = _spare(scratch, 0, k), _spare(scratch, 1, k)
        product, vectors = _spare(scratch, 2, k), _spare(scratch, 3, k)
        for p in range(k):
            for q in range(k):
                s[p, q] = diagonal[p, q] + primal_step * primal[p, q]
                z[p, q] = diagonal[p, q] + dual_step * dual[p, q]
                vectors[p, q] = 1.0 if p == q else 0.0
        norm2 = spread(low * low)
        for p in range(k):
            for q in range(p + 1):
                entry = 0.5 * (_inner(s, p, z, q, k) + _inner(z, p, s, q, k))
                product[p, q], product[q, p] = entry, conj(entry)
                norm2 += 2.0 * _abs2(entry)
        shift = sqrt(norm2)  # makes the product positive definite: its singular values are its eigenvalues
        for p in range(k):
            product[p, p] = product[p, p] + shift
        _orthogonalise_rows(product, vectors, k, 1e-3)
        _adjoint(s, vectors, k)
        for i in range(k):
            value = sqrt(real(_inner(product, i, product, i, k))) - shift
            excess = positive_part(value - high) - positive_part(value - 2 * high)
            for p in range(k):
                z[p, i] = s[p, i] * (positive_part(low - value) - excess)
        for p in range(k):
            for q in range(p + 1):
                result[p, q] = 2.0 * _inner(z, p, s, q, k) / real(diagonal[p, p] + diagonal[q, q])
