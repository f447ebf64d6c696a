"""The statements and expressions of a case file."""

from __future__ import annotations

from array import array
from dataclasses import dataclass

from noa_opf.formats.matlab.values import Value

NEVER_RUN = "only assignments, `if` and loops are understood; a case file is never run"


@dataclass(frozen=True)
class Constant:
    value: Value


@dataclass(frozen=True)
class Everything:
    """A lone `:` as a subscript."""


@dataclass(frozen=True)
class Reference:
    """`name.field.field(arguments)`: a variable, a part of one, or a call."""

    path: tuple[str, ...]
    arguments: list[Expression] | None


@dataclass(frozen=True)
class Unary:
    operator: str
    operand: Expression


@dataclass(frozen=True)
class Chain:
    """Operators applied in turn, each with its further operands: none for `'`, two for `:step:stop`."""

    first: Expression
    steps: list[tuple[str, list[Expression]]]


@dataclass(frozen=True)
class Brackets:
    rows: list[tuple[int, array[float] | list[Expression]]]  # each with its line


Expression = Constant | Everything | Reference | Unary | Chain | Brackets


@dataclass(frozen=True)
class Assignment:
    line: int
    target: Reference
    value: Expression
    dispensable: bool  # to a field that the OPF does not use, so it need not be understood


@dataclass(frozen=True)
class Remark:
    """A statement that sets nothing: a value that is only shown, or text after a table."""

    line: int
    shown: Expression | None = None
    stray: str = ""


@dataclass(frozen=True)
class Clear:
    line: int
    names: list[str]  # none for all


@dataclass(frozen=True)
class ColumnNames:
    """`[PQ, PV, ...] = idx_bus`, or `define_constants`, which lists no names."""

    line: int
    function: str
    names: list[str]


@dataclass(frozen=True)
class Conditional:
    line: int
    branches: list[tuple[Expression, list[Statement]]]


@dataclass(frozen=True)
class For:
    line: int
    name: str
    columns: Expression
    body: list[Statement]


@dataclass(frozen=True)
class While:
    line: int
    test: Expression
    body: list[Statement]


@dataclass(frozen=True)
class Jump:
    line: int
    word: str  # break, continue or return


Statement = Assignment | Remark | Clear | ColumnNames | Conditional | For | While | Jump


@dataclass(frozen=True)
class Program:
    outputs: list[str]  # what the function returns; none for a script
    statements: list[Statement]
