"""Expressions as values, within the budget."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from noa_opf.formats.matlab import functions, indexing, syntax, values
from noa_opf.formats.matlab.budgets import Budget, ScriptError
from noa_opf.formats.matlab.syntax import Expression
from noa_opf.formats.matlab.values import Matrix, Value, is_true, matrix

CELLS_PER_STEP = 400  # what a name, number or operator costs each time that a loop comes to it


class Neighbours(Protocol):
    """The other cases that a file may build on."""

    def defines(self, name: str) -> bool: ...

    def call(self, name: str) -> dict[str, Any]:
        """`mpc = name;`"""

    def load(self, file: str) -> dict[str, Any]:
        """`mpc = loadcase(file);`"""


class Evaluator:
    def __init__(self, budget: Budget, neighbours: Neighbours) -> None:
        self.budget = budget
        self.neighbours = neighbours
        self.variables: dict[str, Any] = {}
        self.ends: list[int] = []  # what `end` means in the subscripts being worked out
        self.loops = 0  # how many are running

    def step(self) -> None:
        """Outside loops, the length of the file bounds the steps."""
        if self.loops:
            self.budget.spend(CELLS_PER_STEP)

    def counted(self, value: Value) -> Value:
        self.budget.spend(max(value.size, *value.shape) if isinstance(value, np.ndarray) else 1)
        return value

    def evaluate(self, expression: Expression) -> Value:
        self.step()
        match expression:
            case syntax.Constant(value):
                return value
            case syntax.Reference():
                return self.look_up(expression)
            case syntax.Unary(operator, operand):
                return self.counted(values.unary(operator, self.evaluate(operand)))
            case syntax.Chain(first, steps):
                return self.chain(self.evaluate(first), steps)
            case syntax.Brackets(rows):
                return self.brackets([(line, self.row(line, cells)) for line, cells in rows])
        raise ScriptError("a lone : can only be a subscript")

    def chain(self, value: Value, steps: Sequence[tuple[str, list[Expression]]]) -> Value:
        for operator, operands in steps:
            self.step()
            if operator in ("&&", "||"):
                self.counted(value)
                settled = is_true(value) == (operator == "||")
                value = np.array([[is_true(value if settled else self.counted(self.evaluate(operands[0])))]])
            else:
                others = [self.evaluate(operand) for operand in operands]
                self.budget.spend(values.multiplications(operator, value, others))
                value = self.counted(values.operate(operator, value, others))
        return value

    def brackets(self, rows: Sequence[tuple[int, Matrix | None]]) -> Value:
        numeric = [(line, row) for line, row in rows if row is not None]
        if len(numeric) < len(rows):
            return values.Opaque("text", line=next(line for line, row in rows if row is None))
        return self.counted(values.stacked(numeric))

    def row(self, line: int, cells: Any) -> Matrix | None:
        """None for a row with text in it."""
        self.step()
        if not isinstance(cells, list):
            return np.frombuffer(cells)[None, :]
        try:
            parts = [self.evaluate(cell) for cell in cells]
            if any(isinstance(part, str | values.Opaque) for part in parts):
                return None
            row = values.side_by_side([matrix(part) for part in parts])
        except ScriptError as error:
            error.line = error.line or line
            raise
        self.budget.spend(row.size)
        return row

    def call(self, name: str, arguments: Sequence[Expression]) -> Value:
        given = [self.evaluate(argument) for argument in arguments]
        if name not in functions.MEASURES:
            given = [self.counted(value) for value in given]
        match name, given:
            case "loadcase", [dict() as struct]:
                return struct
            case "loadcase", [str() as file]:
                return self.neighbours.load(file)
            case _, [] if name not in functions.FUNCTIONS and self.neighbours.defines(name):
                return self.neighbours.call(name)
        return self.counted(functions.call(name, given))

    def look_up(self, reference: syntax.Reference) -> Value:
        path, arguments = reference.path, reference.arguments
        if path == ("end",) and self.ends and arguments is None:
            return values.scalar(self.ends[-1])
        if len(path) == 1 and path[0] not in self.variables:
            return self.call(path[0], arguments or [])
        value: Any = self.variables
        for name in path:
            if not isinstance(value, dict) or name not in value:
                raise ScriptError(f"{'.'.join(path)} is not defined")
            value = value[name]
        if arguments is None:
            return value
        return self.counted(indexing.read(matrix(value), self.subscripts(matrix(value), arguments)))

    def subscripts(self, table: Matrix, arguments: Sequence[Expression]) -> list[indexing.Subscript]:
        subscripts: list[indexing.Subscript] = []
        for argument, extent in zip(arguments, indexing.extents(table, len(arguments)), strict=True):
            self.ends.append(extent)
            whole = isinstance(argument, syntax.Everything)
            self.budget.spend(extent if whole and self.loops else 0)
            subscripts.append(None if whole else matrix(self.counted(self.evaluate(argument))))
            self.ends.pop()
        return subscripts
