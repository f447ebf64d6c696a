"""The data that a function reads from its script, and what such data hold, the same in every process."""

import dis
import functools
import hashlib
import inspect
import os
from argparse import Namespace
from collections import deque
from collections.abc import Iterator, Mapping, Set
from contextlib import suppress
from dataclasses import fields, is_dataclass
from datetime import date
from enum import Enum
from itertools import chain, takewhile
from numbers import Number
from types import CodeType, SimpleNamespace
from typing import Any

import numpy as np
import scipy.sparse as sp

ADDING = ("append", "extend", "add")  # the methods with which a function only keeps a record
_SCALARS = (type(None), Number, str, bytes, range, np.generic, os.PathLike, Enum, date)


def data_read(code: CodeType, names: Mapping[str, Any]) -> Iterator[Any]:
    """The globals that code loads, but for numbers, text and tuples. Of `options.mu` it is that attribute."""
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    for place, step in enumerate(steps, 1):
        if step.opname not in ("LOAD_GLOBAL", "LOAD_NAME"):
            continue
        value = names.get(step.argval)
        if value is None or isinstance(value, int | float | str | tuple):
            continue
        for after in takewhile(lambda one: one.opname in ("LOAD_ATTR", "LOAD_METHOD"), steps[place:]):
            if after.argval in ADDING and isinstance(value, list | set | deque):
                value = None
            if inspect.isclass(value) or after.argval not in getattr(value, "__dict__", ()):
                break
            value = vars(value)[after.argval]
        if value is not None:
            yield value


def contents(data: Any) -> Iterator[Any]:
    """What data hold, as bytes, and the script's functions and classes among them as they are.

    Another library's object gives nothing: it may hold addresses or times that differ with each run.
    """
    waiting, visited = [data], dict[int, tuple[int, Any]]()
    while waiting:
        if isinstance(value := waiting.pop(), _SCALARS):
            yield f"{value!r},".encode()
        elif id(value) in visited:
            yield f"#{visited[id(value)][0]},".encode()
        elif isinstance(value, np.ndarray) and not value.dtype.hasobject:
            yield f"{value.dtype}{value.shape}{hashlib.sha256(value.tobytes()).hexdigest()}".encode()
        else:
            if not isinstance(value, tuple):  # equal ones may be one object or two
                visited[id(value)] = len(visited), value
            if (inspect.isfunction(value) or inspect.isclass(value)) and value.__module__ == "__main__":
                yield value
            elif value is not data and hasattr(type(value), "__call__"):  # noqa: B004
                yield str(getattr(value, "__name__", "")).encode()
            with suppress(Exception):  # whatever an object raises when it is read
                waiting += _parts(value)


def digest(data: Any) -> str:
    texts = (one if isinstance(one, bytes) else one.__qualname__.encode() for one in contents(data))
    return hashlib.sha256(b"".join(texts)).hexdigest()


def is_collection(value: Any) -> bool:
    """Whether it is a set, an array or a table."""
    return isinstance(value, Set | np.ndarray) or sp.issparse(value) or hasattr(type(value), "to_numpy")


def _parts(value: Any) -> list[Any]:
    if isinstance(value, Mapping) and value is not os.environ:
        return [*chain.from_iterable(value.items()), f"mapping of {len(value)}"]
    if isinstance(value, list | tuple | deque):
        return [*value, f"sequence of {len(value)}"]
    if isinstance(value, Set):
        return [sorted(map(digest, value))]
    if isinstance(value, np.ndarray):
        return [value.tolist()]
    if sp.issparse(value):
        entries = value.tocoo()
        return [entries.shape, *entries.coords, entries.data]
    if hasattr(type(value), "to_numpy"):
        return [value.to_numpy(), *getattr(value, "axes", ())]
    if isinstance(value, functools.partial):
        return [value.func, value.args, value.keywords]
    if inspect.isclass(value) or inspect.ismodule(value):
        return []
    if hasattr(value, "__wrapped__"):  # as by a cache, or by Numba
        return [value.__wrapped__]
    if inspect.isfunction(value) and value.__module__ == "__main__":
        enclosed = (cell.cell_contents for cell in value.__closure__ or ())
        return [*(value.__defaults__ or ()), *(value.__kwdefaults__ or {}).values(), *enclosed]
    if is_dataclass(value):  # two results of one solve differ in their seconds
        return [type(value), *(getattr(value, one.name) for one in fields(value) if one.name != "seconds")]
    if isinstance(value, Namespace | SimpleNamespace) or type(value).__module__ == "__main__":
        return [type(value), vars(value)]
    return []
