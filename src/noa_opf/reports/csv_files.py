"""CSV files: written so that text stays text, and read as a spreadsheet may have saved them."""

import codecs
import csv
import io
from collections.abc import Iterable, Sequence
from pathlib import Path

from noa_opf.reports.disk import reading

FORMULA_STARTS = tuple("=+-@\t\r")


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
    """None for an empty cell. We write no thousands separators, so a comma is a decimal one."""
    return float(cell.replace(",", ".")) if cell and cell.strip() else None


def unguarded(cell: str) -> str:
    """A text as it was before it was written."""
    return cell[1:] if cell[:1] == "'" and cell[1:].startswith(FORMULA_STARTS) else cell


def spaced(numbers: Iterable[object]) -> str:
    return " ".join(map(str, numbers))


def _column(name: str) -> str:
    """A header as we wrote it. A dotted key may hold a name of the user's, whose capitals count."""
    group, dot, rest = name.strip().partition(".")
    return "_".join(group.lower().split()) + dot + rest


def _write(path: Path, mode: str, rows: Iterable[Sequence[object]]) -> None:
    with path.open(mode, newline="", encoding="utf-8", errors="backslashreplace") as file:
        csv.writer(file, lineterminator="\n").writerows(map(_guarded, row) for row in rows)


def _guarded(cell: object) -> object:
    """A spreadsheet would run text that begins like a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(FORMULA_STARTS) else cell
