"""The matrix product in which a large factorisation spends its time, with every running sum in a register."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from noa_opf.conic.native.lanes import WIDTH, intrinsic

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_INDEX = ir.IntType(64)
_FUSE = ("contract",)


@intrinsic
def subtract_products(context: Any, strips: Any, top: Any, left: Any, first: Any, last: Any) -> Any:
    """strip[top + i] -= the sum over k in first..last of left[k, i] * strip[k], for i in 0..WIDTH.

    `strips` is a tuple of Pointers to rows of WIDTH numbers, and `left` is another such Pointer. With three
    strips, the sums fill three quarters of the registers, and both multiply-add units stay busy.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        strips = cgutils.unpack_tuple(builder, values[0])
        top, left, first, last = values[1:]

        def entry(data: Any, row: Any, column: int) -> Any:
            return builder.gep(data, [builder.add(builder.mul(row, _INDEX(WIDTH)), _INDEX(column))])

        def lanes(data: Any, row: Any, further: int = 0) -> Any:
            return builder.bitcast(entry(data, row, further * WIDTH), _VECTOR.as_pointer())

        sums = [[cgutils.alloca_once_value(builder, _VECTOR(None)) for _ in strips] for _ in range(WIDTH)]
        with cgutils.for_range(builder, last, start=first) as loop:
            rows = [builder.load(lanes(strip, loop.index), align=8) for strip in strips]
            for i in range(WIDTH):
                one = builder.insert_element(
                    _VECTOR(None), builder.load(entry(left, loop.index, i)), _INDEX(0)
                )
                factor = builder.shuffle_vector(one, one, ir.VectorType(ir.IntType(32), WIDTH)(None))
                for total, row in zip(sums[i], rows, strict=True):
                    term = builder.fmul(factor, row, flags=_FUSE)
                    builder.store(builder.fadd(builder.load(total), term, flags=_FUSE), total)
        for i in range(WIDTH):
            for total, strip in zip(sums[i], strips, strict=True):
                target = lanes(strip, top, i)
                builder.store(
                    builder.fsub(builder.load(target, align=8), builder.load(total)), target, align=8
                )

    return types.void(strips, types.int64, left, types.int64, types.int64), generate
