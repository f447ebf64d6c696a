"""Text as tokens, with comments dropped and the spaces that part a matrix's cells made into commas."""

import re
from array import array
from typing import Any, NamedTuple

from noa_opf.formats.matlab.budgets import DECIMAL_COMMA, MAX_TOKENS, Budget, ScriptError, require_depth
from noa_opf.formats.matlab.vocabulary import ACTING, KEYWORDS


class Token(NamedTuple):
    kind: str  # number, name, string, row (of numbers), cells (a {...}), stray, unknown, eof, or the symbol
    value: Any
    line: int


TOKEN = re.compile(
    r"""(?P<space>[ \t\f\v]*+)(?:
      (?P<comment>[%\#][^\n]*+)
    | (?P<continuation>\.\.\.[^\n]*+\n?)
    | (?P<number>(?:[0-9]++(?:\.(?!\.\.|[*/^'])[0-9]*+)?|\.[0-9]++)(?:[eEdD][-+]?[0-9]++)?(?!\w))
    | (?P<name>[A-Za-z][A-Za-z0-9_]*+)
    | (?P<symbol>\.[*/^']|[=~!<>+\-*/]=|&&|\|\||[-+*/^=<>&|~!:;,.@'"()\[\]{}\n])
    | (?P<eof>\Z)
    | (?P<unknown>\w{1,20}|.))""",
    re.VERBOSE,
)
STRINGS = {quote: re.compile(f"((?:[^{quote}\n]++|{quote}{quote})*+){quote}") for quote in "'\""}
BLOCK_COMMENT_MARK = re.compile(r"^[ \t]*+[%#]([{}])[ \t]*+$", re.MULTILINE)
PLAIN_ROW = re.compile(r"([-+.0-9eEIinfNa, \t]{1,10000}+)(?:;[ \t]*+(?:%[^\n]*+)?\n|;|(?=[\n%\]]))")
PLAIN_NAMES = re.compile(r"(?:[ \t]*+'[^'\n]*+'[ \t;,]*+\n)++")
STRAY_WORDS = re.compile(r"[ \t;,]*+(?P<first>[^\W\d]\w*+)[^\n=()\[\]{};%#]*+;?(?=[ \t]*+[\n%#]|\Z)")
TIGHT_COMMA = re.compile(r"[0-9],[0-9]")
SPACED_NUMBERS = re.compile(r"[0-9][ \t]++[-+.]?[0-9]")

CLOSERS = {"(": ")", "[": "]", "{": "}"}
ENDS_VALUE = {"number", "name", "string", "cells", ")", "]", "}", "'", ".'"}
STARTS_VALUE = {"number", "name", "string", "(", "[", "{", "~", "!", "@"}


def tokenize(text: str, budget: Budget) -> list[Token]:
    return _Scanner(text).scan(budget)


class _Scanner:
    def __init__(self, text: str) -> None:
        self.text = text
        self.position = 0
        self.line = 1
        self.tokens = [Token("\n", None, 1)]
        self.open: list[int] = []  # where the brackets not yet closed stand in `tokens`

    def scan(self, budget: Budget) -> list[Token]:
        while budget.tokens > 0:
            budget.tokens -= 1
            if self.tokens[-1].kind == "eof":
                return self.tokens
            if not (self.plain_row() or self.plain_names()):
                self.token()
        raise ScriptError(f"the file has more than {MAX_TOKENS:,} table rows and symbols", self.line)

    @property
    def bracket(self) -> str:
        return self.tokens[self.open[-1]].kind if self.open else ""

    def advance(self, position: int) -> None:
        self.line += self.text.count("\n", self.position, position)
        self.position = position

    def plain_row(self) -> bool:
        """Take a whole row of plain numbers at once, which is what makes large files quick to read."""
        if self.tokens[-1].kind not in ("row", "[", ";", "\n") or self.bracket != "[":
            return False
        match = PLAIN_ROW.match(self.text, self.position)
        if not match or match[1].isspace():
            return False
        row = match[1]
        if "," in row and TIGHT_COMMA.search(row) and SPACED_NUMBERS.search(row):
            # MATLAB would take `1 0,5` for three numbers, and shift every later column.
            raise ScriptError(DECIMAL_COMMA, self.line)
        try:
            numbers = array("d", map(float, row.split(",") if "," in row else row.split()))
        except ValueError:
            return False
        self.tokens.append(Token("row", numbers, self.line))
        self.advance(match.end())
        return True

    def plain_names(self) -> bool:
        """Likewise, take any number of lines of a cell array that hold one name each."""
        if self.tokens[-1].kind != "\n" or self.bracket != "{":
            return False
        match = PLAIN_NAMES.match(self.text, self.position)
        if match:
            self.tokens += [Token("string", "", self.line), Token("\n", "\n", self.line)]
            self.advance(match.end())
        return bool(match)

    def token(self) -> None:
        match = TOKEN.match(self.text, self.position)
        assert match and match.lastgroup  # the last two alternatives match anything
        kind, word, line = match.lastgroup, match[match.lastgroup], self.line
        self.advance(match.end())
        if kind == "comment":
            self.skip_block_comment(match.start())
        elif kind != "continuation":
            spaced = bool(match["space"]) or self.text[match.start() - 1 : match.start()] == "\n"
            self.add(Token(word if kind == "symbol" else kind, word, line), spaced)

    def add(self, token: Token, spaced: bool) -> None:
        after_value = self.tokens[-1].kind in ENDS_VALUE
        may_start_cell = after_value and spaced and self.bracket in ("[", "{")
        if token.kind == '"' or (token.kind == "'" and (may_start_cell or not after_value)):
            token = self.string(token.kind)
        is_sign = token.kind in ("+", "-") and not self.text[self.position : self.position + 1].isspace()
        if may_start_cell and (is_sign or token.kind in STARTS_VALUE):
            self.tokens.append(Token(",", ",", token.line))
        self.tokens.append(token)
        if token.kind in CLOSERS:
            self.open.append(len(self.tokens) - 1)
            require_depth(len(self.open), token.line)
        elif token.kind in (")", "]", "}", "eof"):
            self.close(token)

    def close(self, token: Token) -> None:
        if not self.open:
            if token.kind != "eof":
                raise ScriptError(f"this {token.kind} closes nothing", token.line)
            return
        start = self.open.pop()
        opener = self.tokens[start]
        if CLOSERS[opener.kind] != token.kind:
            hint = "; is the file cut short?" if token.kind == "eof" else ""
            raise ScriptError(f"this {opener.kind} is never closed{hint}", opener.line)
        if opener.kind == "{":  # cell arrays hold names, which the OPF does not need
            filled = any(inner.kind not in ("\n", ";") for inner in self.tokens[start + 1 : -1])
            self.tokens[start:] = [Token("cells", filled, opener.line)]
        if not self.open and opener.kind != "(" and opener.line < token.line:
            self.stray_words()

    def stray_words(self) -> None:
        """Words on a table's last line are a comment that lacks its %, unless they are a statement."""
        match = STRAY_WORDS.match(self.text, self.position)
        if match and match["first"] not in KEYWORDS | ACTING and "..." not in match[0]:
            self.tokens += [Token(";", ";", self.line), Token("stray", match["first"], self.line)]
            self.advance(match.end())

    def string(self, quote: str) -> Token:
        match = STRINGS[quote].match(self.text, self.position)
        if not match:
            raise ScriptError("a quotation is never closed", self.line)
        self.advance(match.end())
        return Token("string", match[1].replace(quote * 2, quote), self.line)

    def skip_block_comment(self, start: int) -> None:
        """A line that holds only %{ opens a block comment. Such blocks nest."""
        first = BLOCK_COMMENT_MARK.match(self.text, start)
        if not first or first[1] != "{":
            return
        depth = 0
        for mark in BLOCK_COMMENT_MARK.finditer(self.text, start):
            depth += 1 if mark[1] == "{" else -1
            if depth == 0:
                self.advance(mark.end())
                return
        raise ScriptError("this block comment is never closed", self.line)
