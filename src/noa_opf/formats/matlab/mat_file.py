"""A .mat file of version 5 to 7 as its variables.

SciPy has a reader, but one damaged byte can make it crash the whole process, and it unpacks without a limit.
"""

import math
import zlib
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from noa_opf.errors import InputError
from noa_opf.formats.matlab.budgets import (
    MAX_BYTES,
    MAX_TOKENS,
    Budget,
    ScriptError,
    require_cells,
    require_depth,
)
from noa_opf.formats.matlab.values import Matrix, Opaque, Value, sparse

HEADER = 128  # bytes, which end with the version and the byte order
BYTE_ORDERS = {b"\x00\x01IM": "<", b"\x01\x00MI": ">"}

# How an element's bytes are stored. Text (16 to 18) is taken as its code units.
STORAGE = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
STORAGE |= {16: "u1", 17: "u2", 18: "u4"}
COMPRESSED = 15

# The classes of array, and the flag of a complex one.
STRUCT, TEXT, SPARSE, NUMERIC, OBJECT = 2, 4, 5, range(6, 16), 17
IS_COMPLEX = 0x800
LONGEST_TEXT = 100  # only `version` is ever looked at


class _Element(NamedTuple):
    storage: int
    data: memoryview


def is_mat(data: bytes) -> bool:
    return data[HEADER - 4 : HEADER] in BYTE_ORDERS


def read_mat(data: bytes, budget: Budget | None = None) -> dict[str, Any]:
    order = BYTE_ORDERS.get(data[HEADER - 4 : HEADER])
    if order is None:
        raise InputError("not a .mat file of version 5 to 7; in MATLAB or Octave, save it again with -v7")
    reader = _Reader(order, budget or Budget())
    try:
        variables = reader.elements(memoryview(data)[HEADER:])
        return dict(reader.array(reader.unpacked(element), depth=0) for element in variables)
    except ScriptError as error:
        raise InputError(str(error)) from None
    except (ValueError, LookupError, OverflowError, StopIteration, RuntimeError, zlib.error):
        raise InputError("this .mat file is damaged or cut short") from None


class _Reader:
    def __init__(self, order: str, budget: Budget) -> None:
        self.order = order
        self.budget = budget

    def elements(self, data: memoryview) -> Iterator[_Element]:
        """Each is a tag of its storage and size, then its data. Up to four bytes fit within the tag."""
        while data:
            self.budget.tokens -= 1
            if self.budget.tokens < 0:
                raise ScriptError(f"the file has more than {MAX_TOKENS:,} parts")
            storage, size = np.frombuffer(data[:8], self.order + "u4").tolist()
            start, end = 8, 8 + size + (0 if storage == COMPRESSED else -size % 8)
            if storage >> 16:
                (size, storage), start, end = divmod(storage, 1 << 16), 4, 8
            if start + size > min(len(data), end):
                raise ValueError("an element overruns its container")
            yield _Element(storage, data[start : start + size])
            data = data[end:]

    def unpacked(self, element: _Element) -> _Element:
        if element.storage != COMPRESSED:
            return element
        stream = zlib.decompressobj()
        data = stream.decompress(element.data, self.budget.unpacked_bytes + 1)
        self.budget.unpacked_bytes -= len(data)
        if self.budget.unpacked_bytes < 0:
            raise ScriptError(f"a case file may unpack to at most {MAX_BYTES // 10**6} MB")
        # Some writers leave the stream's end mark out. One that is cut short fails on its element's size.
        return next(self.elements(memoryview(data)))

    def numbers(self, element: _Element) -> Matrix:
        return np.frombuffer(element.data, self.order + STORAGE[element.storage])

    def array(self, element: _Element, depth: int) -> tuple[str, Value]:
        """Its name and value. Its parts are flags, shape, name, and then what its class needs."""
        require_depth(depth)
        if not element.data:
            return "", np.zeros((0, 0))
        parts = self.elements(element.data)
        flags = int(self.numbers(next(parts))[0])
        kind = flags & 0xFF
        shape = [1, 1] if kind == OBJECT else [int(size) for size in self.numbers(next(parts))[:32]]
        name = _name(next(parts).data)
        if kind == STRUCT and math.prod(shape) == 1:
            return name, self.struct(parts, depth)
        if kind == TEXT:
            return name, "".join(chr(int(unit)) for unit in self.numbers(next(parts))[:LONGEST_TEXT])
        if kind == SPARSE and not flags & IS_COMPLEX:
            # It may be of no use anyway.
            with suppress(ValueError, LookupError, OverflowError, StopIteration):
                return name, self.sparse(parts, shape)
        if kind not in NUMERIC:
            return name, Opaque("not a matrix", filled=math.prod(shape) > 0)
        require_cells(math.prod(shape))
        cells = self.numbers(next(parts)).reshape(shape, order="F")
        if flags & IS_COMPLEX:
            with np.errstate(all="ignore"):
                cells = cells + 1j * self.numbers(next(parts)).reshape(shape, order="F")
        return name, cells

    def sparse(self, parts: Iterator[_Element], shape: list[int]) -> Value:
        """Its parts are each entry's row, where each column's entries begin, and the entries."""
        rows, starts, cells = (self.numbers(next(parts)) for _ in range(3))
        count, (height, width) = int(starts[-1]), shape
        if not 0 <= count <= min(len(rows), len(cells)):
            raise ValueError("entries are missing")
        columns = np.searchsorted(starts, np.arange(count), side="right") - 1
        return sparse(rows[:count].astype(int), columns, cells[:count].astype(float), (height, width), 0)

    def struct(self, parts: Iterator[_Element], depth: int) -> dict[str, Any]:
        width, names = int(self.numbers(next(parts))[0]), next(parts).data
        starts = range(0, len(names), width) if names else []
        return {_name(names[at : at + width]): self.array(next(parts), depth + 1)[1] for at in starts}


def _name(data: memoryview) -> str:
    return bytes(data[:LONGEST_TEXT]).partition(b"\0")[0].decode("ascii", "replace")
