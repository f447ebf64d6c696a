"""A .m file as the fields of the case that it defines."""

import re
from typing import Any

from noa_opf.errors import InputError
from noa_opf.formats.matlab.budgets import DECIMAL_COMMA, ScriptError
from noa_opf.formats.matlab.interpreter import interpret
from noa_opf.formats.matlab.parser import parse
from noa_opf.formats.matlab.text import decode
from noa_opf.formats.matlab.tokens import tokenize

# Version 1 returns separate matrices, known by their usual names or else by their place.
VERSION_1_OUTPUTS = ("baseMVA", "bus", "gen", "branch", "areas", "gencost")
DECIMAL_COMMA_NUMBER = re.compile(r"(?<![0-9.,(\[])[0-9]++,[0-9]++(?![.)]|,[-.0-9])")
NOT_TEXT = "this is not a text file; a case is a MATPOWER .m file, or a .mat file whose name ends so"


def read_m(data: bytes) -> dict[str, Any]:
    """What the file's function returns, or all the variables of a script."""
    text = decode(data)
    try:
        program = parse(tokenize(text))
        variables = interpret(program.statements)
    except ScriptError as error:
        raise InputError(NOT_TEXT if "\0" in text[:1000] else _located(error, text)) from None
    if len(program.outputs) > 1:
        is_named = set(program.outputs) <= set(VERSION_1_OUTPUTS)
        returned = zip(program.outputs if is_named else VERSION_1_OUTPUTS, program.outputs, strict=False)
        return {field: variables[name] for field, name in returned if name in variables}
    if not program.outputs:
        return variables
    struct = variables.get(program.outputs[0])
    if not isinstance(struct, dict):
        raise InputError(f"the function returns {program.outputs[0]}, but never makes it a struct")
    return struct


def _located(error: ScriptError, text: str) -> str:
    line = error.line or 1
    source = " ".join(text.split("\n", line)[line - 1][:200].split())
    shown = "".join(letter if letter.isprintable() else "?" for letter in source[:70])
    message = f"line {line}: {error}"
    if DECIMAL_COMMA not in message and DECIMAL_COMMA_NUMBER.search(source.partition("%")[0]):
        message += f" ({DECIMAL_COMMA})"
    return f"{message}\n    {shown}{' ...' * (len(source) > 70)}" if shown else message
