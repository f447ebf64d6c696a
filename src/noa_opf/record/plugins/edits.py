"""Modules that were imported earlier, and may no longer be what their files say."""

import ast
import inspect
import sys
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import numpy as np
import psutil

from noa_opf.record.plugins.data import ADDING, digest
from noa_opf.record.plugins.identity import code_text, definition_of, is_own, own_modules

_STARTED = psutil.Process().create_time()
_CHANGING = (*ADDING, "update", "setdefault", "insert", "pop", "remove", "clear", "sort")
_PLAIN = (type(None), bool, int, float, str, tuple, list, dict, set, np.ndarray)


@contextmanager
def importing_anew(paths: Iterable[str]) -> Iterator[None]:
    """Hide the modules of these dotted paths, if any of their files has changed since this process began."""
    starts = [f"{str(path).replace(':', '.')}." for path in paths]
    loaded = [one for name, one in list(sys.modules.items()) if any(s.startswith(f"{name}.") for s in starts)]
    modules = own_modules(list(filter(is_own, loaded)))
    edited = [one for one in modules if Path(str(one.__file__)).stat().st_ctime > _STARTED]
    for module in edited:
        with suppress(OSError):  # bytecode goes by whole seconds, and would hide a quick edit
            Path(getattr(module, "__cached__", None) or "").unlink()
    packages = {module.__name__.partition(".")[0] for module in modules if edited}

    def take_out() -> dict[str, ModuleType]:
        return {name: sys.modules.pop(name) for name in list(sys.modules) if name.split(".")[0] in packages}

    hidden = take_out()
    try:
        yield
    finally:
        take_out()
        sys.modules.update(hidden)


def differences_from_files(function: Any) -> list[bytes]:
    """The code and the constants of a callable's modules that are other in memory than in their files."""
    definition = definition_of(function)
    return [text for module in own_modules([definition]) for text in _differences(module, definition)]


def _differences(module: ModuleType, definition: Any) -> Iterator[bytes]:
    """The file is compiled but not run, so a value that it gets from a call is not compared."""
    file, names = str(module.__file__), vars(module)
    try:
        tree = ast.parse(Path(file).read_bytes())
        written = set(_code_texts(compile(tree, file, "exec", dont_inherit=True)))
    except (SyntaxError, ValueError):
        yield b"it no longer compiles"
        return
    if definition.__module__ == module.__name__:  # it may date from before a reload
        names = getattr(inspect.unwrap(definition), "__globals__", names) | {
            definition.__qualname__: definition
        }
    variables = _variables(tree)
    for expression, value in [(None, definition), *_stated(tree.body, names, variables)]:
        if inspect.isfunction(value):
            code = value.__code__
            if code.co_filename == file and (code.co_qualname, code_text(code)) not in written:
                yield code_text(code)
        elif expression and type(value) in _PLAIN and _is_constant(expression, variables):
            with suppress(Exception):  # it may use a name that is gone
                if digest(eval(ast.unparse(expression), dict(names))) != digest(value):
                    yield digest(value).encode()


def _stated(
    body: list[ast.stmt], names: Mapping[str, Any], variables: set[str]
) -> Iterator[tuple[ast.expr | None, Any]]:
    """The functions in memory that these statements define, and the values with their expressions."""
    for statement in body:
        match statement:
            case ast.ClassDef(name) if inspect.isclass(names.get(name)):
                yield from _stated(statement.body, vars(names[name]), variables)
            case ast.FunctionDef(name, given) if inspect.isfunction(
                one := inspect.unwrap(names.get(name, ()))
            ):
                yield None, one
                if name not in variables:
                    yield from zip(given.defaults, one.__defaults__ or (), strict=False)
                    yield from zip(
                        filter(None, given.kw_defaults), (one.__kwdefaults__ or {}).values(), strict=False
                    )
            case ast.Assign([ast.Name(name)]) | ast.AnnAssign(ast.Name(name)) if (
                name in names.keys() - variables
            ):
                yield statement.value, names[name]


def _variables(tree: ast.Module) -> set[str]:
    """The names that the file itself changes after it has set them."""
    changes = Counter[str]()
    for node in ast.walk(tree):
        match node:
            case ast.Name(name, ast.Store()) | ast.Subscript(ast.Name(name), _, ast.Store() | ast.Del()):
                changes[name] += 1
            case ast.Attribute(ast.Name(name), method) if method in _CHANGING:
                changes[name] += 1
            case ast.Attribute(_, name, ast.Store()) | ast.FunctionDef(name):
                changes[name] += 1
    return {name for name, count in changes.items() if count > 1}


def _is_constant(expression: ast.expr, variables: set[str]) -> bool:
    """An empty list or dict is not: it is there to be filled."""
    return ast.unparse(expression) not in ("[]", "{}", "dict()") and not any(
        (isinstance(node, ast.Name) and node.id in variables)
        or (isinstance(node, ast.Call) and ast.unparse(node.func) not in ("dict", "np.array", "numpy.array"))
        for node in ast.walk(expression)
    )


def _code_texts(code: CodeType) -> Iterator[tuple[str, bytes]]:
    yield code.co_qualname, code_text(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _code_texts(constant)
