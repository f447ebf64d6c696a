"""Vectors of four numbers and 4 x 4 blocks, as SIMD values for Numba kernels.

`+`, `-`, `*` and `/` act on each entry, and a float stands for all entries. LLVM maps the values to whatever
registers the processor has. Nothing here checks an index.
"""

import operator
import zlib
from collections.abc import Callable, Iterable
from functools import reduce, wraps
from pathlib import Path
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

from noa_opf.conic.native.kernels import compiling

Four = Any  # only Numba knows these types
Block = Any  # row by row

_INDEX, _LANE = ir.IntType(64), ir.IntType(32)
_FUSE = ("contract",)
_FINGERPRINT = f"{zlib.crc32(Path(__file__).read_bytes()):08x}"


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls. An edit of this file renews its cached code too."""
    function.__qualname__ += _FINGERPRINT
    return compiling.kernel(function)


class _VectorType(types.Type):
    def __init__(self, size: int) -> None:
        self.size = size
        super().__init__(f"Doubles{size}")


_FOUR, _BLOCK = _VectorType(4), _VectorType(16)


def _doubles(size: int) -> Any:
    return ir.VectorType(ir.DoubleType(), size)


@extending.register_model(_VectorType)
class _VectorModel(extending.models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _VectorType) -> None:
        super().__init__(manager, kind, _doubles(kind.size))


# ---- Code generation


def _primitive(result: Any) -> Callable[[Callable[..., Any]], Any]:
    """Make a function for kernels from one that emits its code. An array arrives as its address."""

    def define(emit: Callable[..., Any]) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            arguments = [
                context.make_array(kind)(context, builder, value).data
                if isinstance(kind, types.Array)
                else value
                for kind, value in zip(signature.args, values, strict=True)
            ]
            return emit(builder, *arguments)

        @wraps(emit)
        def typed(context: Any, *kinds: Any) -> Any:
            return result(*(types.int64 if isinstance(k, types.Integer) else k for k in kinds)), generate

        return extending.intrinsic(typed)

    return define


def _pick(builder: Any, vector: Any, lanes: Iterable[int], second: Any = None) -> Any:
    """These lanes of a vector, or of two laid end to end."""
    chosen = list(lanes)
    return builder.shuffle_vector(vector, second or vector, ir.VectorType(_LANE, len(chosen))(chosen))


def _joined(builder: Any, first: Any, second: Any) -> Any:
    return _pick(builder, first, range(2 * first.type.count), second)


def _repeated(builder: Any, number: Any, size: int) -> Any:
    return _pick(builder, builder.insert_element(_doubles(size)(None), number, _LANE(0)), [0] * size)


def _folded(builder: Any, vector: Any, size: int, combine: Callable[..., Any]) -> Any:
    """Combine a vector's two halves until `size` lanes are left."""
    while (half := vector.type.count // 2) >= size:
        vector = combine(_pick(builder, vector, range(half)), _pick(builder, vector, range(half, 2 * half)))
    return vector


def _address(builder: Any, data: Any, at: Any, size: int) -> Any:
    return builder.bitcast(builder.gep(data, [at]), _doubles(size).as_pointer())


def _load(builder: Any, data: Any, at: Any, size: int) -> Any:
    return builder.load(_address(builder, data, at, size), align=8)


def _add_pair(builder: Any, data: Any, at: Any, pair: Any) -> None:
    builder.store(builder.fadd(_load(builder, data, at, 2), pair), _address(builder, data, at, 2), align=8)


def _add_tile(builder: Any, data: Any, corner: Any, tile: Any) -> None:
    _add_pair(builder, data, corner, _pick(builder, tile, (0, 1)))
    _add_pair(builder, data, builder.add(corner, _INDEX(4)), _pick(builder, tile, (2, 3)))


def _define_operator(symbol: Any, instruction: str) -> None:
    def result(a: Any, b: Any) -> Any:
        kinds = {a, b} - {types.float64}
        return kinds.pop() if kinds in ({_FOUR}, {_BLOCK}) else None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        size = signature.return_type.size
        a, b = (v if isinstance(v.type, ir.VectorType) else _repeated(builder, v, size) for v in values)
        return getattr(builder, instruction)(a, b, flags=_FUSE)

    extending.type_callable(symbol)(lambda context: result)
    for operands in ((_VectorType, _VectorType), (_VectorType, types.Float), (types.Float, _VectorType)):
        extending.lower_builtin(symbol, *operands)(generate)


for _name, _instruction in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")):
    _define_operator(getattr(operator, _name), _instruction)
    _define_operator(getattr(operator, "i" + _name), _instruction)


# ---- Building values, and taking them apart


@_primitive(_FOUR)
def four(builder: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    vector = _doubles(4)(None)
    for lane, number in enumerate((a, b, c, d)):
        vector = builder.insert_element(vector, number, _LANE(lane))
    return vector


@_primitive(_FOUR)
def unit(builder: Any, index: Any) -> Any:
    """1 at this index, and 0 elsewhere."""
    lanes = _repeated(builder, builder.sitofp(index, ir.DoubleType()), 4)
    here = builder.fcmp_ordered("==", lanes, _doubles(4)([0.0, 1.0, 2.0, 3.0]))
    return builder.select(here, _doubles(4)([1.0] * 4), _doubles(4)(None))


@_primitive(_BLOCK)
def block(builder: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    """The block with these rows."""
    return _joined(builder, _joined(builder, a, b), _joined(builder, c, d))


@_primitive(_BLOCK)
def identity(builder: Any) -> Any:
    return _doubles(16)([float(lane % 5 == 0) for lane in range(16)])


@_primitive(_BLOCK)
def zero_block(builder: Any) -> Any:
    return _doubles(16)(None)


@_primitive(types.float64)
def entry(builder: Any, vector: Any, index: Any) -> Any:
    """One number of a vector. A block's entry (i, j) has the index 4 i + j."""
    return builder.extract_element(vector, index)


def _rearrangement(result: Any, lanes: list[int]) -> Any:
    return _primitive(result)(lambda builder, vector: _pick(builder, vector, lanes))


across = _rearrangement(_BLOCK, [j for _ in range(4) for j in range(4)])  # the vector in every row
down = _rearrangement(_BLOCK, [i for i in range(4) for _ in range(4)])  # the vector in every column
transposed = _rearrangement(_BLOCK, [4 * j + i for i in range(4) for j in range(4)])
diagonal = _rearrangement(_FOUR, [0, 5, 10, 15])
# A block's four 2 x 2 tiles, each row by row.
top_left, top_right, bottom_left, bottom_right = (
    _rearrangement(_FOUR, [corner, corner + 1, corner + 4, corner + 5]) for corner in (0, 2, 8, 10)
)


# ---- Algebra


@_primitive(types.float64)
def total(builder: Any, vector: Any) -> Any:
    return builder.extract_element(_folded(builder, vector, 1, builder.fadd), _LANE(0))


@_primitive(_FOUR)
def column_sums(builder: Any, matrix: Any) -> Any:
    """With `down`, a transposed product: column_sums(M * down(v)) is M' v."""
    return _folded(builder, matrix, 4, builder.fadd)


@_primitive(_FOUR)
def row_sums(builder: Any, matrix: Any) -> Any:
    """With `across`, a product: row_sums(M * across(v)) is M v."""
    for size in (16, 8):
        matrix = builder.fadd(*(_pick(builder, matrix, range(odd, size, 2)) for odd in (0, 1)))
    return matrix


@_primitive(_BLOCK)
def product(builder: Any, left: Any, right: Any) -> Any:
    terms = (
        builder.fmul(
            _pick(builder, left, (4 * (lane // 4) + k for lane in range(16))),
            _pick(builder, right, (4 * k + lane % 4 for lane in range(16))),
            flags=_FUSE,
        )
        for k in range(4)
    )
    return reduce(lambda a, b: builder.fadd(a, b, flags=_FUSE), terms)


@_primitive(types.int64)
def largest(builder: Any, vector: Any) -> Any:
    """The index of the entry of largest magnitude, to all but its last four bits."""
    size = vector.type.count
    integers = ir.VectorType(_INDEX, size)
    # Without its sign, a float sorts as its bits do. The lowest bits make room for the index.
    magnitudes = builder.and_(builder.bitcast(vector, integers), integers([2**63 - 16] * size))
    keys = builder.or_(magnitudes, integers(list(range(size))))
    best = _folded(builder, keys, 1, lambda a, b: builder.select(builder.icmp_signed(">", a, b), a, b))
    return builder.and_(builder.extract_element(best, _LANE(0)), _INDEX(15))


@_primitive(types.int64)
def count_negative(builder: Any, vector: Any) -> Any:
    signs = builder.zext(builder.fcmp_ordered("<", vector, _doubles(4)(None)), ir.VectorType(_INDEX, 4))
    return builder.extract_element(_folded(builder, signs, 1, builder.add), _LANE(0))


# ---- Memory. Arrays are contiguous, and their shapes play no part.


@_primitive(_FOUR)
def load_four(builder: Any, array: Any, index: Any) -> Any:
    return _load(builder, array, builder.mul(index, _INDEX(4)), 4)


@_primitive(_BLOCK)
def load_block(builder: Any, array: Any, index: Any) -> Any:
    return _load(builder, array, builder.mul(index, _INDEX(16)), 16)


@_primitive(types.void)
def store(builder: Any, array: Any, index: Any, vector: Any) -> None:
    """The reverse of `load_four` or `load_block`."""
    size = vector.type.count
    builder.store(vector, _address(builder, array, builder.mul(index, _INDEX(size)), size), align=8)


@_primitive(types.UniTuple(types.int64, 2))
def load_two_indices(builder: Any, array: Any, index: Any) -> Any:
    """A row of a table of unsigned indices with two columns."""
    places = (builder.add(builder.mul(index, _INDEX(2)), _INDEX(column)) for column in (0, 1))
    indices = [builder.zext(builder.load(builder.gep(array, [at])), _INDEX) for at in places]
    return cgutils.pack_array(builder, indices)


@_primitive(_FOUR)
def load_pairs(builder: Any, array: Any, first: Any, second: Any) -> Any:
    """array[first], array[first + 1], array[second], array[second + 1]."""
    return _joined(builder, _load(builder, array, first, 2), _load(builder, array, second, 2))


@_primitive(types.void)
def add_pairs(builder: Any, array: Any, first: Any, second: Any, vector: Any) -> None:
    """Add to the entries that `load_pairs` reads. The two pairs may be the same."""
    _add_pair(builder, array, first, _pick(builder, vector, (0, 1)))
    _add_pair(builder, array, second, _pick(builder, vector, (2, 3)))


@_primitive(types.void)
def add_tile(builder: Any, array: Any, places: Any, index: Any, tile: Any) -> None:
    """Add a 2 x 2 tile to a block, from array[places[index]] on. An odd place means: one less, transposed."""
    place = builder.zext(builder.load(builder.gep(places, [index])), _INDEX)
    tile = builder.select(builder.trunc(place, ir.IntType(1)), _pick(builder, tile, (0, 2, 1, 3)), tile)
    _add_tile(builder, array, builder.and_(place, _INDEX(-2)), tile)


@_primitive(types.void)
def add_own_tile(builder: Any, array: Any, pair: Any, tile: Any) -> None:
    """Add to the tile that couples a pair of unknowns with itself, in an array of the diagonal blocks."""
    _add_tile(builder, array, builder.add(builder.mul(pair, _INDEX(4)), builder.and_(pair, _INDEX(2))), tile)
