"""How large a case file may be, and the faults that stop its reading. Real cases stay well below each."""

from dataclasses import dataclass

MAX_BYTES = 100_000_000
MAX_TOKENS = 1_000_000  # a table row of plain numbers counts as one
MAX_NESTING = 40  # of brackets, operators, blocks and struct fields
MAX_CELLS = 10_000_000  # in one range or matrix
MAX_WORK = 100_000_000  # cells computed by all statements together
MAX_LOADS = 20  # of other cases

DECIMAL_COMMA = "a number seems to have a decimal comma; write 0.5, not 0,5"


class ScriptError(Exception):
    """Something that the reader does not understand. Without a line, it is that of the current statement."""

    def __init__(self, message: str, line: int | None = None) -> None:
        super().__init__(message)
        self.line = line


class LimitError(ScriptError):
    """Stops the reading even in a statement that the OPF has no use for."""


@dataclass
class Budget:
    """What is left for a file and all the cases that it loads, together."""

    file_bytes: int = MAX_BYTES
    unpacked_bytes: int = MAX_BYTES
    tokens: int = MAX_TOKENS
    work: int = MAX_WORK
    loads: int = MAX_LOADS

    def spend(self, cells: int) -> None:
        self.work -= cells
        if self.work < 0:
            raise LimitError(f"the file's statements and loops compute more than {MAX_WORK:,} numbers")


def require_cells(count: float) -> None:
    if not count <= MAX_CELLS:
        raise LimitError(f"a range or matrix may hold at most {MAX_CELLS:,} numbers")


def require_depth(depth: int, line: int | None = None) -> None:
    if depth > MAX_NESTING:
        raise LimitError(f"nested more than {MAX_NESTING} levels deep", line)
