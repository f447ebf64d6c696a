"""How a setting is declared: its default, its check and its meaning, in one place."""

import math
from collections.abc import Callable, Mapping
from dataclasses import field, fields
from numbers import Integral, Real
from typing import Any, NamedTuple

from noa_opf.errors import InputError


class Check(NamedTuple):
    wanted: str  # completes "mu must be ..."
    accepts: Callable[[Any], bool]

    def require(self, key: str, value: object) -> None:
        if not self.accepts(value):
            raise InputError(f"{key} must be {self.wanted}, not {value!r}")

    def or_null(self) -> "Check":
        return Check(self.wanted, lambda value: value is None or self.accepts(value))

    def or_word(self, word: str) -> "Check":
        return Check(f"{self.wanted} or {word}", lambda value: value == word or self.accepts(value))


class Declaration(NamedTuple):
    key: str  # as the command line spells it
    default: Any
    check: Check
    meaning: str  # one line, for --help


def setting(key: str, default: Any, check: Check, meaning: str) -> Any:
    """A field of a dataclass of settings."""
    metadata = {"declaration": Declaration(key, default, check, meaning)}
    if isinstance(default, dict):
        return field(default_factory=default.copy, metadata=metadata)
    return field(default=default, metadata=metadata)


def declarations(group: Any) -> dict[str, Declaration]:
    """Of a dataclass of settings, by the name of the field."""
    return {entry.name: entry.metadata["declaration"] for entry in fields(group) if entry.metadata}


def build_group(group: Any, values: Mapping[str, Any], prefix: str) -> Any:
    """A group of settings from their values by name. `prefix` is what its keys begin with."""
    known = [entry.name for entry in fields(group)]
    for key in values:
        if key not in known:
            raise InputError(f"there is no setting {prefix}{key}; there are {', '.join(known)}")
    return group(**values)


def check_settings(group: Any) -> None:
    for name, declared in declarations(group).items():
        declared.check.require(declared.key, getattr(group, name))


def one_of(*choices: str) -> Check:
    return Check(f"one of {', '.join(choices)}", lambda value: value in choices)


def count_from(least: int) -> Check:
    return Check(f"a whole number from {least}", lambda value: _is(Integral, value) and value >= least)


def _is(kind: type, value: object) -> bool:
    return isinstance(value, kind) and not isinstance(value, bool)


POSITIVE = Check("a positive number", lambda value: _is(Real, value) and 0 < value < math.inf)
NOT_NEGATIVE = Check("a number from 0", lambda value: _is(Real, value) and 0 <= value < math.inf)
FLAG = Check("true or false", lambda value: isinstance(value, bool))
TEXT = Check("some text", lambda value: isinstance(value, str) and bool(value))
