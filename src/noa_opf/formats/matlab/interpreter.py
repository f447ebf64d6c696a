"""Statements as the values that they leave behind."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from noa_opf.formats.matlab import functions, indexing, syntax, values
from noa_opf.formats.matlab.budgets import MAX_WORK, ScriptError, require_depth
from noa_opf.formats.matlab.syntax import Expression, Statement
from noa_opf.formats.matlab.values import Matrix, Value, is_true, matrix

CELLS_PER_FIELD = 500  # copying a struct's field takes about as long as this many numbers


def interpret(statements: Sequence[Statement]) -> dict[str, Value]:
    """The variables at the end."""
    interpreter = _Interpreter()
    with np.errstate(all="ignore"):  # 1/0 is Inf as in MATLAB, and validation names any NaN
        interpreter.run(statements)
    return interpreter.variables


class _Interpreter:
    def __init__(self) -> None:
        self.variables: dict[str, Any] = {}
        self.ends: list[int] = []  # what `end` means in the subscripts being worked out
        self.work = 0
        self.returned = False

    def spend(self, cells: int) -> None:
        self.work += cells
        if self.work > MAX_WORK:
            raise ScriptError(f"the file's statements compute more than {MAX_WORK:,} numbers")

    def counted(self, value: Value) -> Value:
        self.spend(value.size if isinstance(value, np.ndarray) else 1)
        return value

    def run(self, statements: Sequence[Statement]) -> None:
        for statement in statements:
            if self.returned:
                return
            try:
                self.apply(statement)
            except ScriptError as error:
                error.line = error.line or statement.line
                raise

    def apply(self, statement: Statement) -> None:
        match statement:
            case syntax.Assignment(_, target, value):
                self.assign(target, value)
            case syntax.ColumnNames(_, function, names):
                columns = functions.column_names(function, names)
                self.spend(CELLS_PER_FIELD * len(columns))
                self.variables |= columns
            case syntax.Conditional(_, branches):
                self.run(next((body for test, body in branches if is_true(self.evaluate(test))), []))
            case syntax.Return():
                self.returned = True

    def assign(self, target: syntax.Reference, expression: Expression) -> None:
        value = self.copy(self.evaluate(expression), len(target.path))
        *parents, name = target.path
        holder = self.variables
        for parent in parents:
            holder = holder.setdefault(parent, {})
            if not isinstance(holder, dict):
                raise ScriptError(f"{parent} is not a struct")
        if target.arguments is None or isinstance(value, values.Opaque):
            holder[name] = value
            return
        table = matrix(holder.get(name, np.zeros((0, 0))))
        subscripts = self.subscripts(table, target.arguments)
        if isinstance(expression, syntax.Brackets) and matrix(value).size == 0:
            holder[name] = indexing.delete(table, subscripts)
        else:
            self.spend(indexing.reach(table, subscripts))
            holder[name] = indexing.write(table, subscripts, matrix(value))
        if holder[name] is not table:
            self.counted(holder[name])

    def copy(self, value: Value, depth: int) -> Value:
        """Variables share nothing, so an edit to one entry can be made in place, in constant time."""
        require_depth(depth)
        if isinstance(value, dict):
            self.spend(CELLS_PER_FIELD * len(value))
            return {name: self.copy(field, depth + 1) for name, field in value.items()}
        return self.counted(value.copy()) if isinstance(value, np.ndarray) else value

    def evaluate(self, expression: Expression) -> Value:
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
                return self.counted(values.stacked([(line, self.row(line, cells)) for line, cells in rows]))
        raise ScriptError("a lone : can only be a subscript")

    def chain(self, value: Value, steps: Sequence[tuple[str, list[Expression]]]) -> Value:
        for operator, operands in steps:
            if operator in ("&&", "||"):
                self.counted(value)
                settled = is_true(value) == (operator == "||")
                value = np.array([[is_true(value if settled else self.counted(self.evaluate(operands[0])))]])
            else:
                others = [self.evaluate(operand) for operand in operands]
                self.spend(values.multiplications(operator, value, others))
                value = self.counted(values.operate(operator, value, others))
        return value

    def row(self, line: int, cells: Any) -> Matrix:
        if not isinstance(cells, list):
            return np.frombuffer(cells)[None, :]
        try:
            row = values.side_by_side([matrix(self.evaluate(cell)) for cell in cells])
        except ScriptError as error:
            error.line = error.line or line
            raise
        self.spend(row.size)
        return row

    def look_up(self, reference: syntax.Reference) -> Value:
        path, arguments = reference.path, reference.arguments
        if path == ("end",) and self.ends and arguments is None:
            return values.scalar(self.ends[-1])
        if len(path) == 1 and path[0] not in self.variables:
            given = [self.counted(self.evaluate(argument)) for argument in arguments or []]
            return self.counted(functions.call(path[0], given))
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
            subscripts.append(None if whole else matrix(self.counted(self.evaluate(argument))))
            self.ends.pop()
        return subscripts
