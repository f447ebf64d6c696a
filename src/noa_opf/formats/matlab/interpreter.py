"""Statements as the values that they leave behind."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from noa_opf.formats.matlab import functions, indexing, syntax, values
from noa_opf.formats.matlab.budgets import Budget, LimitError, ScriptError, require_depth
from noa_opf.formats.matlab.evaluation import Evaluator, Neighbours
from noa_opf.formats.matlab.syntax import Expression, Statement
from noa_opf.formats.matlab.values import Matrix, Value, is_true, matrix
from noa_opf.formats.matlab.vocabulary import CASE_FIELDS

CELLS_PER_FIELD = 500  # copying a struct's field takes about as long as this many numbers


def interpret(
    statements: Sequence[Statement], budget: Budget, neighbours: Neighbours
) -> tuple[dict[str, Value], list[int]]:
    """The variables at the end, and the lines with stray text."""
    interpreter = _Interpreter(budget, neighbours)
    with np.errstate(all="ignore"):  # 1/0 is Inf as in MATLAB, and validation names any NaN
        interpreter.run(statements)
    return interpreter.variables, sorted(interpreter.stray_lines)


class _Interpreter(Evaluator):
    def __init__(self, budget: Budget, neighbours: Neighbours) -> None:
        super().__init__(budget, neighbours)
        self.jump: str | None = None  # the break, continue or return under way
        self.stray_lines: set[int] = set()

    def run(self, statements: Sequence[Statement]) -> None:
        for statement in statements:
            if self.jump:
                return
            try:
                self.step()
                self.apply(statement)
            except ScriptError as error:
                error.line = error.line or statement.line
                raise

    def apply(self, statement: Statement) -> None:
        match statement:
            case syntax.Assignment(dispensable=True):
                self.assign_or_pass_over(statement)
            case syntax.Assignment(_, target, value):
                self.assign(target, value)
            case syntax.Remark():
                self.remark(statement)
            case syntax.Clear(_, names):
                self.budget.spend(CELLS_PER_FIELD * len(names))
                for name in names or list(self.variables):
                    self.variables.pop(name, None)
            case syntax.ColumnNames(_, function, names):
                columns = functions.column_names(function, names)
                self.budget.spend(CELLS_PER_FIELD * len(columns))
                self.variables |= columns
            case syntax.Conditional(_, branches):
                self.run(next((body for test, body in branches if self.holds(test)), []))
            case syntax.For(_, name, columns, body):
                self.repeat(body, self.each_column(name, matrix(self.copy(self.evaluate(columns), 0))))
            case syntax.While(_, test, body):
                self.repeat(body, iter(lambda: self.holds(test), False))
            case syntax.Jump(_, word):
                if word != "return" and not self.loops:
                    raise ScriptError(f"`{word}` stands outside a loop")
                self.jump = word

    def holds(self, test: Expression) -> bool:
        return is_true(self.counted(self.evaluate(test)))

    def each_column(self, name: str, table: Matrix) -> Iterator[None]:
        for column in table.T if table.size else ():
            self.variables[name] = column[:, None].copy()
            yield

    def repeat(self, body: Sequence[Statement], turns: Iterable[object]) -> None:
        self.loops += 1
        for _ in turns:
            self.step()
            self.run(body)
            if self.jump in ("break", "return"):
                break
            self.jump = None
        self.jump = "return" if self.jump == "return" else None
        self.loops -= 1

    def remark(self, remark: syntax.Remark) -> None:
        """A name that is no variable could be a script or a function that changes the case."""
        if isinstance(remark.shown, syntax.Reference) and remark.shown.path[0] not in self.variables:
            raise ScriptError(syntax.NEVER_RUN)
        if remark.shown is not None:
            self.evaluate(remark.shown)
        if remark.stray and self.neighbours.defines(remark.stray):
            raise ScriptError(syntax.NEVER_RUN)
        if remark.stray or not isinstance(remark.shown, syntax.Reference | None):
            self.stray_lines.add(remark.line)

    def assign_or_pass_over(self, assignment: syntax.Assignment) -> None:
        """A field that is not understood is a fault only if something is computed from it."""
        try:
            self.assign(assignment.target, assignment.value)
        except LimitError:
            raise
        except ScriptError as error:
            self.ends.clear()
            struct, field, *inner = assignment.target.path
            holder = self.holder([struct])
            while inner and isinstance(holder.setdefault(field, {}), dict):  # the fields beside it are kept
                holder, field = holder[field], inner.pop(0)
            if not (inner and isinstance(holder[field], values.Opaque)):  # or it has the first cause
                holder[field] = values.unread(error, assignment.line)

    def holder(self, parents: Sequence[str]) -> dict[str, Any]:
        holder = self.variables
        for parent in parents:
            holder = holder.setdefault(parent, {})
            if not isinstance(holder, dict):
                raise ScriptError(f"{parent} is not a struct")
        return holder

    def assign(self, target: syntax.Reference, expression: Expression) -> None:
        value = self.copy(self.evaluate(expression), len(target.path))
        holder, name = self.holder(target.path[:-1]), target.path[-1]
        if isinstance(value, values.Opaque) and value.line and name in CASE_FIELDS:
            raise ScriptError(f"numbers are needed here, not {value.description}", value.line)
        if target.arguments is None or isinstance(value, values.Opaque):
            holder[name] = value
            return
        table = matrix(holder.get(name, np.zeros((0, 0))))
        subscripts = self.subscripts(table, target.arguments)
        if isinstance(expression, syntax.Brackets) and matrix(value).size == 0:
            holder[name] = indexing.delete(table, subscripts)
        else:
            self.budget.spend(indexing.reach(table, subscripts))
            holder[name] = indexing.write(table, subscripts, matrix(value))
        if holder[name] is not table:
            self.counted(holder[name])

    def copy(self, value: Value, depth: int) -> Value:
        """Variables share nothing, so an edit to one entry can be made in place, in constant time."""
        require_depth(depth)
        if isinstance(value, dict):
            self.budget.spend(CELLS_PER_FIELD * len(value))
            return {name: self.copy(field, depth + 1) for name, field in value.items()}
        return self.counted(value.copy()) if isinstance(value, np.ndarray) else value
