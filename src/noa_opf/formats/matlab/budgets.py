"""How large a case file may be, and the fault that stops its reading. Real cases stay well below each."""

MAX_BYTES = 100_000_000
MAX_TOKENS = 1_000_000  # a table row of plain numbers counts as one
MAX_NESTING = 40  # of brackets, operators, `if` blocks and struct fields
MAX_CELLS = 10_000_000  # in one range or matrix
MAX_WORK = 100_000_000  # cells computed by all statements together

DECIMAL_COMMA = "a number seems to have a decimal comma; write 0.5, not 0,5"


class ScriptError(Exception):
    """Something that the reader does not understand. Without a line, it is that of the current statement."""

    def __init__(self, message: str, line: int | None = None) -> None:
        super().__init__(message)
        self.line = line


def require_cells(count: float) -> None:
    if not count <= MAX_CELLS:
        raise ScriptError(f"a range or matrix may hold at most {MAX_CELLS:,} numbers")


def require_depth(depth: int, line: int | None = None) -> None:
    if depth > MAX_NESTING:
        raise ScriptError(f"nested more than {MAX_NESTING} levels deep", line)
