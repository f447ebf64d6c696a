"""Files of arrays, JSON and CSV, and a message for one that cannot be read.

CSV is written so that text stays text, and read as a spreadsheet may have saved it.
"""

import codecs
import csv
import io
import json
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np

from noa_opf.atomic import replacing
from noa_opf.errors import InputError

FORMULA_STARTS = tuple("=+-@\t\r")
DAMAGE = (
    AttributeError,
    BadZipFile,
    EOFError,
    LookupError,
    MemoryError,
    RuntimeError,
    TypeError,
    ValueError,
    csv.Error,
    zlib.error,
)


def write_arrays(path: Path, arrays: Mapping[str, Any]) -> None:
    np.savez_compressed(path, allow_pickle=False, **arrays)


def write_json(path: Path, content: object) -> None:
    with replacing(path, sync=False) as file:
        file.write(json.dumps(content, indent=2).encode() + b"\n")


def read_arrays(path: Path) -> dict[str, Any]:
    with reading(path), path.open("rb") as file:
        return dict(np.load(file, allow_pickle=False))


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turns what goes wrong while a file is read into a message that names it."""
    try:
        yield
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from None
    except DAMAGE as error:
        cause = f": it has no {error}" if isinstance(error, KeyError) else ""
        raise InputError(f"{path} is damaged{cause}") from None


def write_csv(path: Path, columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    _write(path, "w", [columns, *rows])


def append_row(path: Path, row: Sequence[object]) -> None:
    _write(path, "a", [row])


def read_csv(path: Path) -> list[dict[str, str]]:
    with reading(path):
        data = path.read_bytes()
        is_wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        text = data.decode("utf-16" if is_wide else "utf-8-sig", "replace")
        delimiter = max(",;\t", key=text.partition("\n")[0].count)
        csv.field_size_limit(max(csv.field_size_limit(), len(text)))  # a cell may list every bad bag
        lines = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter)
        rows = [line for line in lines if "".join(line).strip()]
        names = list(map(_column, rows[0])) if rows else []
        return [dict(zip(names, row, strict=False)) for row in rows[1:]]


def number_in(cell: str | None) -> float | None:
    """A cell's number, or None if it is empty. A comma is a decimal one, as we write no other."""
    return float(cell.replace(",", ".")) if cell and cell.strip() else None


def unguarded(cell: str) -> str:
    """A cell's text, without the quote that keeps a spreadsheet from running it."""
    return cell[1:] if cell[:1] == "'" and cell[1:].startswith(FORMULA_STARTS) else cell


def spaced(numbers: Iterable[object]) -> str:
    return " ".join(map(str, numbers))


def _column(name: str) -> str:
    """A header as we wrote it. A dotted key may hold a name of the user's, whose capitals count."""
    group, dot, rest = name.strip().partition(".")
    return "_".join(group.lower().split()) + dot + rest


def _write(path: Path, mode: str, rows: Iterable[Sequence[object]]) -> None:
    with path.open(mode, newline="", encoding="utf-8", errors="backslashreplace") as file:
        csv.writer(file, lineterminator="\n").writerows(map(guarded, row) for row in rows)


def guarded(cell: object) -> object:
    """A cell with a quote in front if it begins like a formula, which a spreadsheet would run."""
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(FORMULA_STARTS) else cell
