"""Tokens as expressions."""

from array import array

from noa_opf.formats.matlab import syntax
from noa_opf.formats.matlab.budgets import ScriptError, require_depth
from noa_opf.formats.matlab.syntax import Expression
from noa_opf.formats.matlab.tokens import Token
from noa_opf.formats.matlab.values import Opaque, scalar

LOOSEST_FIRST = ("||", "&&", "|", "&", "< <= > >= == ~= !=", ":", "+ -", "* / .* ./", "^ .^ ' .'")
PRECEDENCE = {operator: level for level, group in enumerate(LOOSEST_FIRST) for operator in group.split()}


class ExpressionParser:
    def __init__(self, tokens: list[Token]) -> None:
        self.tokens = tokens
        self.position = 0

    @property
    def next(self) -> Token:
        return self.tokens[self.position]

    def take(self, *kinds: str) -> Token | None:
        token = self.next
        if token.kind not in kinds:
            return None
        self.position += 1
        return token

    def take_word(self, *words: str) -> bool:
        return self.next.kind == "name" and self.next.value in words and bool(self.take("name"))

    def expect(self, *kinds: str) -> Token:
        if token := self.take(*kinds):
            return token
        raise self.unexpected()

    def unexpected(self) -> ScriptError:
        kind, value, line = self.next
        if kind == "unknown":
            return ScriptError(f"cannot read {value!r}", line)
        names = {"eof": "end of the file", "\n": "end of the line", "cells": "{", "row": "number"}
        return ScriptError(f"unexpected {names.get(kind) or repr(value[:40])}", line)

    def expression(self, depth: int, level: int = 0) -> Expression:
        """Operators that bind at least as tightly as that level."""
        require_depth(depth, self.next.line)
        first = self.operand(depth + 1, level)
        steps = []
        while (binding := PRECEDENCE.get(self.next.kind, -1)) >= level:
            operator = self.expect(self.next.kind).kind
            operands = [] if operator in ("'", ".'") else [self.expression(depth + 1, binding + 1)]
            if operator == ":" and self.take(":"):
                operands.append(self.expression(depth + 1, binding + 1))
            steps.append((operator, operands))
        return syntax.Chain(first, steps) if steps else first

    def operand(self, depth: int, level: int) -> Expression:
        if self.next.kind == "name":
            return self.reference(depth)
        token = self.expect("number", "string", "cells", "@", "(", "[", "+", "-", "~", "!")
        match token.kind:
            case "number":
                return syntax.Constant(scalar(float(token.value.lower().replace("d", "e"))))
            case "string":
                return syntax.Constant(token.value)
            case "cells":
                return syntax.Constant(Opaque("a cell array", filled=token.value))
            case "@":
                self.expect("name")
                return syntax.Constant(Opaque("a function"))
            case "(":
                inner = self.expression(depth)
                self.expect(")")
                return inner
            case "[":
                return self.brackets(depth)
        return syntax.Unary(token.kind, self.expression(depth, max(level, PRECEDENCE["^"])))  # -2^2 is -4

    def reference(self, depth: int) -> syntax.Reference:
        path = [self.expect("name").value]
        while self.take("."):
            path.append(self.expect("name").value)
        require_depth(len(path), self.next.line)
        if not self.take("("):
            return syntax.Reference(tuple(path), None)
        arguments: list[Expression] = []
        while not self.take(")"):
            if arguments:
                self.expect(",")
            arguments.append(syntax.Everything() if self.take(":") else self.expression(depth))
        if self.next.kind == ".":
            raise ScriptError(
                f"{'.'.join(path)} is an array of structs, which is not supported", self.next.line
            )
        return syntax.Reference(tuple(path), arguments)

    def brackets(self, depth: int) -> syntax.Brackets:
        rows: list[tuple[int, array[float] | list[Expression]]] = []
        while not self.take("]"):
            if plain := self.take("row"):
                rows.append((plain.line, plain.value))
            elif not self.take(";", "\n"):
                rows.append((self.next.line, self.cells(depth)))
        return syntax.Brackets(rows)

    def cells(self, depth: int) -> list[Expression]:
        cells = []
        while self.next.kind not in (";", "\n", "]"):
            cells.append(self.expression(depth))
            if self.next.kind not in (";", "\n", "]"):
                self.expect(",")
        return cells
