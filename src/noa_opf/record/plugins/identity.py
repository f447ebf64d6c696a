"""What tells one plug-in from another: its name, its parameters and a hash of its source."""

import ast
import functools
import hashlib
import importlib.util
import inspect
import os
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import numpy as np

from noa_opf.record.plugins.data import contents, data_read, digest, is_collection

_INSTALLED = ("site-packages", "dist-packages")


def definition_of(function: Any) -> Any:
    """The function or the class whose source a callable runs."""
    while isinstance(function, functools.partial):
        function = function.func
    function = getattr(function, "__self__", function) if inspect.ismethod(function) else function
    return function if inspect.isroutine(function) or inspect.isclass(function) else type(function)


def name_of(function: Any) -> str:
    definition = definition_of(function)
    method = f".{function.__name__}" if inspect.ismethod(function) else ""
    return f"{definition.__module__}.{definition.__qualname__}{method}"


def parameters_of(function: Any, depth: int = 0) -> dict[str, Any]:
    """What a callable was made with: its defaults, keywords, attributes and enclosed values."""
    values: dict[str, Any] = {}
    if isinstance(function, functools.partial):
        values = parameters_of(function.func, depth) | function.keywords
        values |= {"_args_": function.args} if function.args else {}
    elif inspect.isfunction(function):
        signature = inspect.signature(function).parameters
        values = {
            name: entry.default for name, entry in signature.items() if entry.default is not entry.empty
        }
        for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
            with suppress(ValueError):  # not yet assigned
                values[name] = cell.cell_contents
    elif not inspect.isclass(function) and not inspect.ismodule(function):
        owner = function.__self__ if inspect.ismethod(function) else function
        names = [*getattr(owner, "__dict__", ()), *getattr(owner, "__slots__", ())]
        values = {name: getattr(owner, name, None) for name in names if not name.startswith("_")}
    return {name: as_json(value, depth + 1) for name, value in values.items()}


def as_json(value: Any, depth: int = 0) -> Any:
    """A value as strict JSON holds it, the same in every process."""
    if isinstance(value, np.generic):
        value = value.item()
    if (
        value is None
        or isinstance(value, bool | int | str)
        or (isinstance(value, float) and np.isfinite(value))
    ):
        return value
    if isinstance(value, np.ndarray) and value.dtype != object:
        return f"array {hashlib.sha256(value.tobytes()).hexdigest()[:16]}"
    if is_collection(value):
        return f"array {digest(value)[:16]}"
    if isinstance(value, float | complex | os.PathLike):
        return str(value)
    if depth < 5 and isinstance(value, Mapping):
        return {str(name): as_json(entry, depth + 1) for name, entry in value.items()}
    if depth < 5 and isinstance(value, list | tuple):
        return [as_json(entry, depth + 1) for entry in value]
    if depth < 3 and callable(value):
        return {"_target_": name_of(value), **parameters_of(value, depth)}
    return name_of(value)


def source_hash(functions: list[Any], more: Iterable[bytes] = ()) -> str:
    """SHA-256 of the definitions, of their modules' files, and of the modules beside them that they use.

    A script or a notebook holds much else, so there only the definition counts, with the globals it names.
    """
    texts = [*_all_sources(map(definition_of, functions), []), *more]
    return hashlib.sha256(b"".join(text.replace(b"\r\n", b"\n") for text in texts)).hexdigest()


def own_modules(things: list[Any]) -> list[ModuleType]:
    """The user's modules that the hash of these definitions or modules covers."""
    list(_all_sources(things, seen := list[Any]()))
    return list(filter(is_own, seen))


def is_own(module: Any) -> bool:
    """Whether it is a module of the user's, with a file: no script, and no part of a library."""
    if not isinstance(module, ModuleType):
        return False
    file, package = Path(getattr(module, "__file__", None) or ""), module.__name__.partition(".")[0]
    is_library = package in ("noa_opf", "__main__") or file.is_relative_to(Path(os.__file__).parent)
    return (
        file.suffix == ".py" and file.is_file() and not is_library and set(file.parts).isdisjoint(_INSTALLED)
    )


def code_text(code: CodeType) -> bytes:
    """What a function does, whatever its lines' numbers."""
    return b"".join(_compiled(code, {}, []))


def _all_sources(things: Iterable[Any], seen: list[Any]) -> Iterator[bytes]:
    """The texts to hash. Stored runs hold that hash, so their order must stay."""
    for thing in things:
        yield from _sources(thing, seen)
    for module in filter(is_own, seen):  # it grows meanwhile
        for other in _imported_from(module):
            yield from _sources(other, seen)


def _imported_from(module: ModuleType) -> Iterator[ModuleType]:
    """The neighbours in its `from weights import MU`: a number does not tell where it came from."""
    with suppress(SyntaxError, ValueError, ImportError):
        for statement in ast.parse(Path(str(module.__file__)).read_bytes()).body:
            if isinstance(statement, ast.ImportFrom):
                name = "." * statement.level + (statement.module or "")
                other = sys.modules.get(importlib.util.resolve_name(name, module.__package__))
                if other and not hasattr(other, "__path__") and _are_neighbours(module, other):
                    yield other


def _sources(thing: Any, seen: list[Any]) -> Iterator[bytes]:
    if thing in seen:
        return
    seen.append(thing)
    if isinstance(thing, ModuleType):
        yield Path(str(thing.__file__)).read_bytes()
        for used in list(vars(thing).values()):
            if (module := inspect.getmodule(used)) and _are_neighbours(thing, module):
                yield from _sources(module, seen)
        return
    module = sys.modules.get(thing.__module__)
    if module and thing.__module__ != "__main__" and os.path.isfile(getattr(module, "__file__", None) or ""):
        yield from _sources(module, seen)
        if "<" not in thing.__qualname__:  # its name tells it from the file's other definitions
            return
    for part in vars(thing).values() if inspect.isclass(thing) else [thing]:
        if inspect.isfunction(part):
            yield from _compiled(
                part.__code__, part.__globals__ if thing.__module__ == "__main__" else {}, seen
            )
    if inspect.isclass(thing) and thing.__module__ == "__main__":
        recorded = ("traits", *getattr(thing, "__dataclass_fields__", ()))
        members = [one for name, one in vars(thing).items() if name[:2] != "__" and name not in recorded]
        yield from _data([*thing.__bases__, *(one for one in members if not inspect.isfunction(one))], seen)


def _compiled(code: CodeType, names: Mapping[str, Any], seen: list[Any]) -> Iterator[bytes]:
    """A function as it is in memory, with the data and the definitions of its script that it names."""
    yield code.co_code + repr(code.co_names).encode()
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _compiled(constant, names, seen)
        else:
            yield repr(sorted(map(repr, constant)) if isinstance(constant, frozenset) else constant).encode()
    for used in (names[name] for name in code.co_names if name in names):
        if (inspect.isfunction(used) or inspect.isclass(used)) and used.__module__ == "__main__":
            yield from _sources(used, seen)
        elif isinstance(used, int | float | str | tuple):
            yield repr(as_json(used)).encode()
    named = ((name, names[name]) for name in code.co_names if name in names)
    own = {name: used for name, used in named if is_own(used) or not inspect.ismodule(used)}
    if own:  # disassembling is slow
        yield from _data(data_read(code, own), seen)


def _data(values: Iterable[Any], seen: list[Any]) -> Iterator[bytes]:
    for value in values:
        for part in contents(value):
            yield from [part] if isinstance(part, bytes) else _sources(part, seen)


def _are_neighbours(module: ModuleType, other: ModuleType) -> bool:
    """Whether another module is the same user's: of the same package, or beside it and not installed."""
    if not os.path.isfile(getattr(other, "__file__", None) or "") or other.__name__ == "__main__":
        return False
    tops = [sys.modules[each.__name__.partition(".")[0]] for each in (module, other)]
    homes = [Path(next(iter(getattr(top, "__path__", [])), None) or str(top.__file__)).parent for top in tops]
    return tops[0] is tops[1] or (homes[0] == homes[1] and homes[0].name not in _INSTALLED)
