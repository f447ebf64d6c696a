"""SIMD numbers for Numba kernels: one value holds WIDTH doubles, and arithmetic acts on all at once.

The solver's matrices are too small for BLAS, and their loops too short for the compiler to vectorise. With
these types a kernel is written as the textbook's scalar algorithm, and runs on WIDTH matrices or columns at
a time. LLVM maps them to whatever the processor has. Nothing here checks an index.
"""

import operator
from collections.abc import Callable
from itertools import product
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from noa_opf.arrays import Floats
from noa_opf.conic.native.kernels.compiling import cpu_features

WIDTH = 8 if "+avx512f" in cpu_features() else 4

# What kernels handle, by name. Only Numba knows these types.
Lanes = Any  # WIDTH real or complex numbers
Pointer = Any  # an address within an array, indexed like one
Matrices = Any  # WIDTH complex matrices of one order; m[i, j] is a Lanes

VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
INDEX = ir.IntType(64)
FUSE = ("contract",)

intrinsic: Any = extending.intrinsic  # its own annotations count the typing context as an argument


def aligned_zeros(count: int) -> Floats:
    """Zeros that begin on a cache line, with room to load a Lanes that overhangs either end."""
    padded = np.zeros(count + 24)
    skip = 8 + -padded.ctypes.data % 64 // 8
    return padded[skip : skip + count]


class _LanesType(types.Type):
    def __init__(self, parts: int) -> None:
        self.parts = parts
        super().__init__(f"Lanes{parts}")


class _MatricesType(types.Type):
    def __init__(self, hermitian: bool) -> None:
        self.hermitian = hermitian
        super().__init__("HermitianMatrices" if hermitian else "Matrices")


_REAL, _COMPLEX = _LanesType(1), _LanesType(2)


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _LanesType) -> None:
        super().__init__(manager, kind, ir.ArrayType(VECTOR, kind.parts))


@register_model(_MatricesType)
class _MatricesModel(models.StructModel):
    def __init__(self, manager: Any, kind: _MatricesType) -> None:
        super().__init__(manager, kind, [("data", types.CPointer(types.float64)), ("order", types.int64)])


# ---- Code generation. A value is handled as its parts: [real] or [real, imaginary].


def _parts(builder: Any, value: Any) -> list[Any]:
    if isinstance(value.type, ir.ArrayType):
        return cgutils.unpack_tuple(builder, value)
    single = builder.insert_element(VECTOR(None), value, INDEX(0))
    return [builder.shuffle_vector(single, single, ir.VectorType(ir.IntType(32), WIDTH)(None))]


def _address(builder: Any, data: Any, at: Any) -> Any:
    return builder.bitcast(builder.gep(data, [at]), VECTOR.as_pointer())


def _load(builder: Any, data: Any, at: Any) -> Any:
    return builder.load(_address(builder, data, at), align=8)


def _store(builder: Any, data: Any, at: Any, vector: Any) -> None:
    builder.store(vector, _address(builder, data, at), align=8)


def _call(builder: Any, name: str, *vectors: Any) -> Any:
    kind = ir.FunctionType(VECTOR, [VECTOR] * len(vectors))
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f64")
    return builder.call(function, vectors)


def _fold(builder: Any, combine: Callable[..., Any], vector: Any) -> Any:
    items = [builder.extract_element(vector, INDEX(lane)) for lane in range(WIDTH)]
    while len(items) > 1:
        half = len(items) // 2
        items = [combine(a, b) for a, b in zip(items[:half], items[half:], strict=True)]
    return items[0]


def _add(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    return [builder.fadd(p, q, flags=FUSE) for p, q in zip(a, b, strict=False)] + a[len(b) :] + b[len(a) :]


def _subtract(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    return _add(builder, a, [builder.fneg(part) for part in b])


def _multiply(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    terms = [builder.fmul(p, q, flags=FUSE) for p, q in product(a, b)]
    return terms if len(terms) < 4 else _add(builder, terms[:2], [builder.fneg(terms[3]), terms[2]])


def _divide(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    (divisor,) = b
    return [builder.fdiv(part, divisor) for part in a]


def _define_operator(symbol: Any, emit: Callable[..., list[Any]]) -> None:
    def result(a: Any, b: Any) -> Any:
        if {a, b} <= {_REAL, _COMPLEX, types.float64} and {a, b} != {types.float64}:
            return _COMPLEX if _COMPLEX in (a, b) else _REAL
        return None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return cgutils.pack_array(builder, emit(builder, *(_parts(builder, value) for value in values)))

    type_callable(symbol)(lambda context: result)
    for operands in ((_LanesType, _LanesType), (_LanesType, types.Float), (types.Float, _LanesType)):
        lower_builtin(symbol, *operands)(generate)


for _name, _emit in (("add", _add), ("sub", _subtract), ("mul", _multiply), ("truediv", _divide)):
    _define_operator(getattr(operator, _name), _emit)
    _define_operator(getattr(operator, "i" + _name), _emit)


def _function(result: Any, emit: Callable[..., Any]) -> Any:
    """A function of one Lanes or float. `emit` takes its parts, and returns parts or a scalar."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        answer = emit(builder, *_parts(builder, values[0]))
        return cgutils.pack_array(builder, answer) if isinstance(answer, list) else answer

    return intrinsic(lambda context, value: (result(value), generate))


def _all_positive(builder: Any, vector: Any) -> Any:
    return _fold(builder, builder.and_, builder.fcmp_ordered(">", vector, VECTOR(None)))


spread = _function(_REAL, lambda builder, re: [re])  # a float in every lane
as_complex = _function(_COMPLEX, lambda builder, re: [re, VECTOR(None)])
real = _function(_REAL, lambda builder, re, im: [re])
imag = _function(_REAL, lambda builder, re, im: [im])
conj = _function(_COMPLEX, lambda builder, re, im: [re, builder.fneg(im)])
sqrt = _function(_REAL, lambda builder, re: [_call(builder, "sqrt", re)])
sign = _function(_REAL, lambda builder, re: [_call(builder, "copysign", VECTOR([1.0] * WIDTH), re)])
positive_part = _function(_REAL, lambda builder, re: [_call(builder, "maxnum", re, VECTOR(None))])
total = _function(types.float64, lambda builder, re: _fold(builder, builder.fadd, re))
all_positive = _function(types.boolean, _all_positive)


@intrinsic
def window(context: Any, value: Any, begin: Any, end: Any) -> Any:
    """The lanes from `begin` up to `end`, and zeros in the others, whatever those held."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        (vector,) = _parts(builder, values[0])
        (low,), (high,) = (_parts(builder, builder.sitofp(edge, ir.DoubleType())) for edge in values[1:])
        lanes = VECTOR([float(lane) for lane in range(WIDTH)])
        inside = builder.and_(builder.fcmp_ordered(">=", lanes, low), builder.fcmp_ordered("<", lanes, high))
        return cgutils.pack_array(builder, [builder.select(inside, vector, VECTOR(None))])

    return _REAL(value, types.int64, types.int64), generate


# ---- Memory


@intrinsic
def pointer(context: Any, array: Any, at: Any) -> Any:
    """The address of array[at]. The array must be an argument of the kernel, which keeps it alive."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if isinstance(array, types.CPointer):
            return builder.gep(values[0], [values[1]])
        return builder.gep(context.make_array(array)(context, builder, values[0]).data, [values[1]])

    return types.CPointer(array.dtype)(array, types.int64), generate


@intrinsic
def load(context: Any, data: Any, at: Any) -> Any:
    """data[at : at + WIDTH], from a Pointer."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return cgutils.pack_array(builder, [_load(builder, *values)])

    return _REAL(data, types.int64), generate


@intrinsic
def store(context: Any, data: Any, at: Any, value: Any) -> Any:
    """data[at : at + WIDTH] = value, through a Pointer."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        _store(builder, values[0], values[1], *_parts(builder, values[2]))

    return types.void(data, types.int64, value), generate


def _view(kind: _MatricesType) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        view = cgutils.create_struct_proxy(kind)(context, builder)
        view.data, view.order = values
        return view._getvalue()

    return intrinsic(lambda context, data, order: (kind(data, types.int64), generate))


# matrices(pointer, k): k * k entries row by row, each WIDTH real parts and then WIDTH imaginary parts.
matrices = _view(_MatricesType(hermitian=False))
# hermitians(pointer, k): each H stored as the real matrix Re H + Im H, which keeps inner products.
# Setting [i, j] sets [j, i] too.
hermitians = _view(_MatricesType(hermitian=True))


def _locate(builder: Any, kind: _MatricesType, view: Any, index: Any) -> tuple[Any, Any, Any]:
    """The data, and the offsets of the two vectors that make up one entry."""
    data, order = cgutils.unpack_tuple(builder, view, 2)
    i, j = cgutils.unpack_tuple(builder, index, 2)
    entry, mirror = (builder.add(builder.mul(a, order), b) for a, b in ((i, j), (j, i)))
    if kind.hermitian:
        return data, builder.mul(entry, INDEX(WIDTH)), builder.mul(mirror, INDEX(WIDTH))
    at = builder.mul(entry, INDEX(2 * WIDTH))
    return data, at, builder.add(at, INDEX(WIDTH))


@type_callable(operator.getitem)
def _type_entry(context: Any) -> Any:
    return lambda view, index: _COMPLEX if isinstance(view, _MatricesType) else None


@type_callable(operator.setitem)
def _type_assignment(context: Any) -> Any:
    return lambda view, index, value: types.void if isinstance(view, _MatricesType) else None


@lower_builtin(operator.getitem, _MatricesType, types.BaseTuple)
def _get_entry(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data, *offsets = _locate(builder, signature.args[0], *values)
    a, b = (_load(builder, data, at) for at in offsets)
    if signature.args[0].hermitian:
        a, b = _multiply(builder, [builder.fadd(a, b), builder.fsub(a, b)], [VECTOR([0.5] * WIDTH)])
    return cgutils.pack_array(builder, [a, b])


@lower_builtin(operator.setitem, _MatricesType, types.BaseTuple, types.Any)
def _set_entry(context: Any, builder: Any, signature: Any, values: Any) -> None:
    data, first, second = _locate(builder, signature.args[0], *values[:2])
    a, b, *_ = *_parts(builder, values[2]), VECTOR(None)
    if signature.args[0].hermitian:
        a, b = builder.fadd(a, b), builder.fsub(a, b)
    _store(builder, data, first, a)
    _store(builder, data, second, b)
