"""A .m file as the fields of the case that it defines."""

import re
from typing import Any

import numpy as np

from noa_opf.errors import InputError
from noa_opf.formats.matlab.budgets import DECIMAL_COMMA, Budget, ScriptError
from noa_opf.formats.matlab.evaluation import Neighbours
from noa_opf.formats.matlab.interpreter import interpret
from noa_opf.formats.matlab.parser import parse
from noa_opf.formats.matlab.text import decode
from noa_opf.formats.matlab.tokens import tokenize
from noa_opf.grid.wording import IGNORED, listing

# Version 1 returns separate matrices, known by their usual names or else by their place.
VERSION_1_OUTPUTS = ("baseMVA", "bus", "gen", "branch", "areas", "gencost")
DECIMAL_COMMA_NUMBER = re.compile(r"(?<![0-9.,(\[])[0-9]++,[0-9]++(?![.)]|,[-.0-9])")
NOT_TEXT = "this is not a text file; a case is a MATPOWER .m file, or a .mat file whose name ends so"
NOTES = "notes of the reader"  # a key that no MATLAB name can be


class _Alone:
    """The neighbours of text that came from no file."""

    def defines(self, name: str) -> bool:
        return False

    def call(self, name: str) -> dict[str, Any]:
        return self.load(name)

    def load(self, file: str) -> dict[str, Any]:
        raise ScriptError("loadcase can be used only in a file")


def read_m(data: bytes, budget: Budget | None = None, neighbours: Neighbours | None = None) -> dict[str, Any]:
    """What the file's function returns, or all the variables of a script."""
    text, budget = decode(data), budget or Budget()
    try:
        program = parse(tokenize(text, budget))
        variables, stray_lines = interpret(program.statements, budget, neighbours or _Alone())
    except ScriptError as error:
        raise InputError(NOT_TEXT if "\0" in text[:1000] else _located(error, text)) from None
    note = f"{IGNORED}stray text on {listing(np.array(stray_lines), 'line', 'lines')}"
    return _returned(program.outputs, variables) | ({NOTES: (note,)} if stray_lines else {})


def _returned(outputs: list[str], variables: dict[str, Any]) -> dict[str, Any]:
    if len(outputs) > 1:
        is_named = set(outputs) <= set(VERSION_1_OUTPUTS)
        returned = zip(outputs if is_named else VERSION_1_OUTPUTS, outputs, strict=False)
        return {field: variables[name] for field, name in returned if name in variables}
    if not outputs:
        return variables
    struct = variables.get(outputs[0])
    if not isinstance(struct, dict):
        raise InputError(f"the function returns {outputs[0]}, but never makes it a struct")
    return struct


def _located(error: ScriptError, text: str) -> str:
    line = error.line or 1
    source = " ".join(text.split("\n", line)[line - 1][:200].split())
    shown = "".join(letter if letter.isprintable() else "?" for letter in source[:70])
    message = f"line {line}: {error}"
    if "\n" in message:  # the fault is in a case that this one loads, and shows its own line
        return message
    if DECIMAL_COMMA not in message and DECIMAL_COMMA_NUMBER.search(source.partition("%")[0]):
        message += f" ({DECIMAL_COMMA})"
    return f"{message}\n    {shown}{' ...' if len(source) > 70 else ''}" if shown else message
