"""Tokens as statements."""

from noa_opf.formats.matlab import syntax
from noa_opf.formats.matlab.budgets import LimitError, ScriptError, require_depth
from noa_opf.formats.matlab.expression_parser import ExpressionParser
from noa_opf.formats.matlab.syntax import Expression, Statement
from noa_opf.formats.matlab.tokens import Token
from noa_opf.formats.matlab.values import Opaque, scalar, unread
from noa_opf.formats.matlab.vocabulary import ACTING, BLOCK_ENDS, CASE_FIELDS, DISPLAYING, UNSUPPORTED

SEPARATORS = ("\n", ";", ",")
SIGNS = ("=", "+=", "-=", "*=", "/=")
BRACKETS = {"(": 1, "[": 1, ")": -1, "]": -1}


def parse(tokens: list[Token]) -> syntax.Program:
    return _Parser(tokens).program()


class _Parser(ExpressionParser):
    def require_end(self) -> None:
        if self.next.kind not in (*SEPARATORS, "eof"):
            raise self.unexpected()

    def ahead(self) -> list[Token]:
        """The rest of this statement."""
        end, depth = self.position, 0
        while (kind := self.tokens[end].kind) != "eof" and (depth or kind not in SEPARATORS):
            end, depth = end + 1, depth + BRACKETS.get(kind, 0)
        return self.tokens[self.position : end]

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
            self.require_end()
            self.skip_separators()
        return statements

    def statement(self, depth: int) -> Statement:
        kind, word, line = self.next
        if self.take_word(*UNSUPPORTED):
            raise ScriptError(f"`{word}` statements are not supported", line)
        if self.take_word("if"):
            return self.conditional(line, depth)
        if self.take_word("for"):
            return self.for_loop(line, depth)
        if self.take_word("while"):
            return syntax.While(line, self.expression(depth), self.loop_body("while", line, depth))
        if self.take_word("return", "break", "continue"):
            return syntax.Jump(line, word)
        if self.take_word("clear"):
            names = [self.expect("name").value for _ in self.ahead()]
            return syntax.Clear(line, [] if names in (["all"], ["variables"]) else names)
        if self.take_word("define_constants"):
            self.skip_empty_call()
            return syntax.ColumnNames(line, word, [])
        tokens = self.ahead()
        if not any(token.kind in SIGNS for token in tokens):
            return self.remark(tokens, depth)
        return self.column_names(line) if kind == "[" else self.assignment(tokens, depth)

    def remark(self, tokens: list[Token], depth: int) -> syntax.Remark:
        kind, word, line = self.next
        if self.take("stray"):
            return syntax.Remark(line, stray=word)
        if kind == "name" and word in DISPLAYING and not _acts(tokens):
            self.position += len(tokens)
            return syntax.Remark(line)
        if kind == "number" and self.tokens[self.position - 1].kind == ",":  # x = 1,5 would set x to 1
            raise self.unexpected()
        if _acts(tokens) or (kind == "name" and tokens[1:] and tokens[1].kind in ("name", "string")):
            raise ScriptError(syntax.NEVER_RUN, line)
        return syntax.Remark(line, self.expression(depth))

    def column_names(self, line: int) -> syntax.ColumnNames:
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

    def for_loop(self, line: int, depth: int) -> syntax.For:
        bracketed = self.take("(")
        name = self.expect("name").value
        self.expect("=")
        columns = self.expression(depth)
        if bracketed:
            self.expect(")")
        return syntax.For(line, name, columns, self.loop_body("for", line, depth))

    def loop_body(self, word: str, line: int, depth: int) -> list[Statement]:
        body = self.block(depth + 1)
        if not self.take_word("end", f"end{word}"):
            raise ScriptError(f"this `{word}` has no `end`", line)
        return body

    def assignment(self, tokens: list[Token], depth: int) -> syntax.Assignment:
        line, end, path = self.next.line, self.position + len(tokens), _leading_path(tokens)
        dispensable = len(path) > 1 and CASE_FIELDS.isdisjoint(path) and not _acts(tokens)
        try:
            target, value = self.sides(depth)
        except ScriptError as error:
            # A second = may be the next statement's, run into this one.
            if isinstance(error, LimitError) or not dispensable or _signs(tokens) > 1:
                raise
            self.position = end
            target, value = syntax.Reference(path, None), syntax.Constant(unread(error, line))
        return syntax.Assignment(line, target, value, dispensable)

    def sides(self, depth: int) -> tuple[syntax.Reference, Expression]:
        target = self.reference(depth)
        into_cell = self.take("cells")
        sign = self.expect(*SIGNS)
        value = self.expression(depth)
        self.require_end()
        if into_cell:
            return target, syntax.Constant(Opaque("a cell array"))
        return target, value if sign.kind == "=" else syntax.Chain(target, [(sign.kind[0], [value])])


def _acts(tokens: list[Token]) -> bool:
    """Whether the statement names such a function. A field may have the same name."""
    dotted = (False, *(token.kind == "." for token in tokens))
    pairs = zip(tokens, dotted, strict=False)
    return any(token.kind == "name" and token.value in ACTING and not is_field for token, is_field in pairs)


def _signs(tokens: list[Token]) -> int:
    return sum(token.kind in SIGNS for token in tokens)


def _leading_path(tokens: list[Token]) -> tuple[str, ...]:
    """The names in `a.b.c` at the start of a statement."""
    path = []
    for name, after in zip(tokens[::2], tokens[1::2], strict=False):
        if name.kind == "name":
            path.append(name.value)
        if name.kind != "name" or after.kind != ".":
            break
    return tuple(path)
