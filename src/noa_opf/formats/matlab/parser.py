"""Tokens as statements."""

from array import array

from noa_opf.formats.matlab import syntax
from noa_opf.formats.matlab.budgets import ScriptError, require_depth
from noa_opf.formats.matlab.syntax import Expression, Statement
from noa_opf.formats.matlab.tokens import Token
from noa_opf.formats.matlab.values import Opaque, scalar

LOOSEST_FIRST = ("||", "&&", "|", "&", "< <= > >= == ~= !=", ":", "+ -", "* / .* ./", "^ .^ ' .'")
PRECEDENCE = {operator: level for level, group in enumerate(LOOSEST_FIRST) for operator in group.split()}
SEPARATORS = ("\n", ";", ",")
BLOCK_ENDS = ("end", "endif", "endfunction", "else", "elseif", "function")
UNSUPPORTED = ("for", "parfor", "while", "do", "switch", "try", "global", "persistent")


def parse(tokens: list[Token]) -> syntax.Program:
    return _Parser(tokens).program()


class _Parser:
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
        names = {"eof": "end of the file", "\n": "end of the line", "cells": "{", "row": "number"}
        return ScriptError(f"unexpected {names.get(kind) or repr(value[:40])}", line)

    def skip_separators(self) -> None:
        while self.take(*SEPARATORS):
            pass

    def program(self) -> syntax.Program:
        self.skip_separators()
        outputs = self.header() if self.take_word("function") else []
        statements = self.block(depth=0)
        if outputs and self.take_word("end", "endfunction"):
            self.skip_separators()
        # A later function could only act through a call, and calls to it are refused.
        if self.next.kind != "eof" and not self.take_word("function"):
            raise self.unexpected()
        return syntax.Program(outputs, statements)

    def header(self) -> list[str]:
        outputs = self.names() if self.take("[") else [self.expect("name").value]
        self.expect("=")
        while self.next.kind not in ("\n", ";", "eof"):  # the function's own name does not matter
            self.expect("name", "number", "(", ")", ",", "-", ".")
        return outputs

    def names(self) -> list[str]:
        names = []
        while not self.take("]"):
            names.append(self.expect("name", "~").value)
            self.take(",")
        return names

    def block(self, depth: int) -> list[Statement]:
        require_depth(depth, self.next.line)
        statements: list[Statement] = []
        self.skip_separators()
        while self.next.kind != "eof" and not (self.next.kind == "name" and self.next.value in BLOCK_ENDS):
            statements.append(self.statement(depth))
            if self.next.kind not in (*SEPARATORS, "eof"):
                raise self.unexpected()
            self.skip_separators()
        return statements

    def statement(self, depth: int) -> Statement:
        kind, word, line = self.next
        if self.take_word(*UNSUPPORTED):
            raise ScriptError(f"`{word}` statements are not supported", line)
        if self.take_word("if"):
            return self.conditional(line, depth)
        if self.take_word("return"):
            return syntax.Return(line)
        if self.take_word("define_constants"):
            self.skip_empty_call()
            return syntax.ColumnNames(line, word, [])
        if kind != "[":
            return self.assignment(line, depth)
        self.expect("[")
        names = self.names()
        self.expect("=")
        function = self.expect("name").value
        if not function.startswith("idx_"):
            raise ScriptError(f"cannot take {len(names)} values from {function}", line)
        self.skip_empty_call()
        return syntax.ColumnNames(line, function, names)

    def skip_empty_call(self) -> None:
        if self.take("("):
            self.expect(")")

    def conditional(self, line: int, depth: int) -> syntax.Conditional:
        branches = [(self.expression(depth), self.block(depth + 1))]
        while self.take_word("elseif"):
            branches.append((self.expression(depth), self.block(depth + 1)))
        if self.take_word("else"):
            branches.append((syntax.Constant(scalar(1)), self.block(depth + 1)))
        if not self.take_word("end", "endif"):
            raise ScriptError("this `if` has no `end`", line)
        return syntax.Conditional(line, branches)

    def assignment(self, line: int, depth: int) -> syntax.Assignment:
        target = self.reference(depth)
        into_cell = self.take("cells")
        sign = self.take("=", "+=", "-=", "*=", "/=")
        if not sign:
            raise ScriptError("only assignments and `if` are understood; a case file is never run", line)
        value = self.expression(depth)
        if into_cell:
            value = syntax.Constant(Opaque("a cell array"))
        elif sign.kind != "=":
            value = syntax.Chain(target, [(sign.kind[0], [value])])
        return syntax.Assignment(line, target, value)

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
