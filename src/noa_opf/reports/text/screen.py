"""Text and numbers on a screen."""

import math
import os
import sys
from decimal import MAX_PREC, ROUND_HALF_EVEN, Context, Decimal
from typing import Any, TextIO

_LOG_INTERVAL = 10.0  # seconds between two updates of a bar that goes to a file


def show(text: str, stream: TextIO | None = None) -> None:
    """Print a line, even if the terminal cannot encode it or the pipe has closed.

    A full disk raises OSError only for standard output, which may carry the result.
    """
    stream = stream or sys.stdout
    encoding = stream.encoding or "utf-8"
    try:
        stream.write(text.encode(encoding, "backslashreplace").decode(encoding) + "\n")
        stream.flush()
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
        if not isinstance(error, BrokenPipeError) and stream is not sys.stderr:
            raise OSError(error.errno, error.strerror, "standard output") from None


def printable(text: str) -> str:
    """A name on one line, with nothing in it that a terminal would obey or a font would choke on."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def complain(message: str) -> None:
    show(f"error: {message}", sys.stderr)


def number(value: float | None, form: str) -> str:
    return "-" if value is None else format(value, form)


def money(value: float, rounding: str = ROUND_HALF_EVEN) -> str:
    """A cost as text: to the cent, or to six digits if that is finer."""
    if not math.isfinite(value):
        return str(value)
    exact = Decimal(value)
    places = min(max(2, 5 - exact.adjusted()), 9)
    return f"{exact.quantize(Decimal(10) ** -places, rounding, Context(prec=MAX_PREC)):,f}"


def counted(count: int, one: str, several: str | None = None) -> str:
    return f"{count:,} {one if count == 1 else several or one + 's'}"


def progress_bar(total: int, unit: str, is_hidden: bool, **options: Any) -> Any:
    """A tqdm bar on standard error. Where that is a file, it is redrawn seldom."""
    from tqdm import tqdm

    interval = 0.1 if sys.stderr.isatty() or "ipykernel" in sys.modules else _LOG_INTERVAL
    return tqdm(total=total, unit=unit, mininterval=interval, miniters=1, disable=is_hidden, **options)
