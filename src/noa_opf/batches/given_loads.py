"""A user's loads, from arrays or from a CSV file as a spreadsheet may have saved it."""

import codecs
import csv
import re
import reprlib
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import islice, zip_longest
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from noa_opf.arrays import Floats
from noa_opf.batches.bus_labels import in_bus_order
from noa_opf.batches.summary_rows import find_summary_row
from noa_opf.errors import InputError, described
from noa_opf.formats.table_faults import LARGEST
from noa_opf.grid.case import Case
from noa_opf.grid.columns import Bus
from noa_opf.grid.loads import MOST_SAMPLES, SCALE, GivenLoads
from noa_opf.reports.storage.batch_loads import RowFile

_NAME, _REMARKS = "name", "remarks"
_NO_LOADS = {"", _NAME, _REMARKS}
_COLUMNS = "scale, or pd_BUS and qd_BUS, and optionally name and remarks"
_DELIMITERS = ";,\t|"  # a file of one column gets the first, so that its commas are decimal ones
_MOST_TITLE_ROWS = 100
# For a file that is not Unicode: Excel's plain CSV in western languages, and one that takes any byte.
_GUESSES = ("cp1252", "latin-1")
_LOAD = re.compile(r"pd[ _-]*(\d{1,16})(?:[ _]*[(\[]?mw[)\]]?)?|qd[ _-]*(\d{1,16})(?:[ _]*[(\[]?mvar[)\]]?)?")
_NUMBER = re.compile(r"[+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][+-]?\d+)?", re.ASCII)
_MAY_BE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


def array_loads(case: Case, pd: ArrayLike | None, qd: ArrayLike | None) -> GivenLoads:
    """Loads from arrays of (samples, buses). One that is None stays as it is in the case."""
    arrays = {
        name: _checked(name, given, case) for name, given in (("pd", pd), ("qd", qd)) if given is not None
    }
    if len({len(array) for array in arrays.values()}) > 1:
        raise InputError(f"pd has {len(arrays['pd']):,} samples, and qd has {len(arrays['qd']):,}")
    shape = next(iter(arrays.values())).shape
    real = arrays.get("pd", np.broadcast_to(case.bus[:, Bus.PD], shape))
    reactive = arrays.get("qd", np.broadcast_to(case.bus[:, Bus.QD], shape))
    columns = [f"{kind}_{int(number)}" for kind in ("pd", "qd") for number in case.bus[:, Bus.BUS_I]]
    return GivenLoads(case, columns, _SideBySide(real, reactive), is_net=True)


class _SideBySide:
    """Two arrays as one table, without a copy."""

    def __init__(self, left: Floats, right: Floats) -> None:
        self._left, self._right = left, right

    def __len__(self) -> int:
        return len(self._left)

    def __getitem__(self, row: int) -> Floats:
        return np.concatenate([self._left[row], self._right[row]], dtype=float)


def _checked(name: str, given: ArrayLike, case: Case) -> Floats:
    wanted = f"{name} must be numbers in the shape (samples, {len(case.bus)} buses)"
    ordered = in_bus_order(name, given, case)
    try:
        array = np.asarray(ordered)
    except ValueError:
        raise InputError(f"{wanted}, but its rows differ in length") from None
    if array.dtype.kind not in "iuf" or array.ndim != 2 or array.shape[1] != len(case.bus) or not len(array):
        raise InputError(f"{wanted}, not {described(array)}")
    _require_count(len(array), name)
    if not -LARGEST <= float(array.min()) <= float(array.max()) <= LARGEST:
        row, column = np.argwhere(~(abs(array.astype(float)) <= LARGEST))[0]
        where = f"{name}[{row}, {column}], of bus {int(case.bus[column, Bus.BUS_I])},"
        raise InputError(f"{where} is {array[row, column]}, which is no load")
    return array


def _require_count(count: int, holder: object) -> None:
    if count > MOST_SAMPLES:
        raise InputError(
            f"{holder} has more than {MOST_SAMPLES:,} samples, which is a batch's limit: split it"
        )


def read_loads(path: Path, case: Case) -> GivenLoads:
    """The loads in a CSV file. Every cell is checked, and the numbers wait in a temporary file.

    What is in doubt goes into the notes of the loads' case.
    """
    try:
        if not path.is_file():
            raise InputError(
                f"batch.loads: {path} is not a file" if path.exists() else f"there is no file {path}"
            )
        for encoding in (_encoding(path), _GUESSES[0]):
            with suppress(UnicodeDecodeError):
                return _read(path, case, encoding)
        return _read(path, case, _GUESSES[1])
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except (UnicodeError, csv.Error) as error:
        raise InputError(f"{path} cannot be read as CSV: {error}") from None


def _encoding(path: Path) -> str:
    with path.open("rb") as file:
        start = file.read(4096)
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if b"\0" in start:
        raise InputError(f"{path} is not plain text: save it as CSV in UTF-8")
    return "utf-8-sig"


class _Header(NamedTuple):
    row: int  # as a spreadsheet counts them
    delimiter: str
    cells: list[str]


def _read(path: Path, case: Case, encoding: str) -> GivenLoads:
    header = _find_header(path, encoding)
    columns = _columns(path, header, case)

    def body() -> Iterator[tuple[int, list[str]]]:
        return _rows(path, encoding, header.delimiter, header.row)

    if not (count := sum(1 for _ in islice(body(), MOST_SAMPLES + 1))):
        raise InputError(f"{path} has no samples below its header")
    _require_count(count, path)
    # In a fixed order, so that the order of the file's columns does not make it another batch.
    numeric = sorted(set(columns) - _NO_LOADS, key=lambda column: (column[:2], len(column), column))
    numbers, names = _Numbers(header), []
    rows = RowFile(tempfile.TemporaryFile(), len(numeric))  # noqa: SIM115
    for row, cells in body():
        values = {}
        for place, (column, cell) in enumerate(zip_longest(columns, cells, fillvalue="")):
            try:
                if column in (_NAME, _REMARKS):
                    if header.delimiter in cell and len(cell.splitlines()) > 1:
                        raise ValueError("a quotation mark is left open, so the cell takes in the next rows")
                    if column == _NAME:
                        names.append(cell.strip())
                elif column:
                    values[column] = numbers.read(cell.strip(), row, column)
                elif cell.strip():
                    raise ValueError(f"{reprlib.repr(cell)} has no header above it")
            except ValueError as error:
                raise InputError(f"{path}, row {row}, column {column or place + 1}: {error}") from None
        rows.append(np.array([values[column] for column in numeric]))
    if doubt := numbers.doubt():
        raise InputError(f"{path}, {doubt}")
    notes, legible = [], names
    if encoding in _GUESSES and (guessed := next((name for name in names if not name.isascii()), None)):
        notes.append(
            f"{path.name} is not in UTF-8, so its encoding is a guess: {encoding}. If a name such as "
            f"{reprlib.repr(guessed)} is garbled, save the file as CSV in UTF-8"
        )
        legible = [name if name.isascii() else "" for name in names]
    if summary := find_summary_row(rows.mapped(), legible):
        row, _ = next(islice(body(), summary.sample, None))
        if summary.is_sure:
            raise InputError(
                f"{path}, row {row}: it adds up the rows {'above' if summary.sample else 'below'}, or "
                "is their mean or extreme: remove it. If it is a sample, give it a name such as "
                f"`sample {summary.sample}` in the column `{_NAME}`"
            )
        notes.append(f"{path.name}, row {row}, is solved as a sample, but is about the sum of the other rows")
    return GivenLoads(replace(case, notes=(*case.notes, *notes)), numeric, rows, names or None)


def _rows(path: Path, encoding: str, delimiter: str, after: int = 0) -> Iterator[tuple[int, list[str]]]:
    """The rows that are not blank, each with its number."""
    with path.open(encoding=encoding, newline="") as file:
        csv.field_size_limit(max(csv.field_size_limit(), 2**30))  # with the wrong delimiter a row is one cell
        lines = (line if line.strip() else "\n" for line in file)
        for row, cells in enumerate(csv.reader(lines, delimiter=delimiter, skipinitialspace=True), 1):
            if row > after and ("".join(cells).strip() or len(cells) == 1):  # a lone "" is an empty cell
                yield row, cells


def _column(cell: str) -> str | None:
    """A header's cell as we spell it: empty if it is, and None if it is no column of ours."""
    text = " ".join(cell.lower().split())
    if match := _LOAD.fullmatch(text):
        return f"{text[:2]}_{int(match[1] or match[2])}"
    if text.removesuffix("s") in ("remark", "comment", "note"):
        return _REMARKS
    return text if text in ("", _NAME, SCALE) else None


def _find_header(path: Path, encoding: str) -> _Header:
    """The first row that names loads and nothing foreign, or else the first that names any."""
    found = []
    for delimiter in _DELIMITERS:
        for row, cells in islice(_rows(path, encoding, delimiter), _MOST_TITLE_ROWS):
            if set(columns := list(map(_column, cells))) - {None, *_NO_LOADS}:
                found.append(((None in columns, row), _Header(row, delimiter, cells)))
                if None not in columns:
                    break
    if not found:
        raise InputError(f"{path} has no header that names loads: its columns must be {_COLUMNS}")
    return min(found, key=lambda entry: entry[0])[1]


def _columns(path: Path, header: _Header, case: Case) -> Sequence[str]:
    buses, columns, seen = set(case.bus[:, Bus.BUS_I].astype(int).tolist()), [], set()
    for place, cell in enumerate(header.cells, 1):
        where, column = f"{path}, row {header.row}, column {place}", _column(cell)
        if column is None:
            raise InputError(f"{where}: {reprlib.repr(cell)} is unknown; the columns are {_COLUMNS}")
        if column[2:3] == "_" and int(column[3:]) not in buses:
            raise InputError(f"{where}: {column} names bus {column[3:]}, and {case.name} has no such bus")
        if column and column in seen:
            raise InputError(f"{where}: {column} is there twice")
        columns.append(column)
        seen.add(column)
    if SCALE in seen and (loads := sorted(seen - {SCALE, *_NO_LOADS})):
        raise InputError(
            f"{path}, row {header.row}: it has both scale and {loads[0]}; give one kind of column"
        )
    return columns


class _Numbers:
    """Reads the cells of one file, which must agree on their decimal mark."""

    def __init__(self, header: _Header) -> None:
        # What such a file's mark is taken to be, unless a cell shows otherwise.
        self._usual = "," if header.delimiter == ";" and len(header.cells) > 1 else "."
        self._mark, self._first = "", ("", "")  # the first cell with a mark: its place, and its text
        self._is_sure = False

    def read(self, cell: str, row: int, column: str) -> float:
        """A cell's number. Raises ValueError with what is wrong."""
        is_percent = column == SCALE and cell.endswith("%")
        text = (cell[:-1].rstrip() if is_percent else cell).replace("\N{MINUS SIGN}", "-")
        if not _NUMBER.fullmatch(text):
            raise ValueError(f"{reprlib.repr(cell)} is not a plain number" if cell else "the cell is empty")
        if mark := "." if "." in text else "," if "," in text else "":
            if not self._mark:
                self._mark, self._first = mark, (f"row {row}, column {column}", cell)
            if mark != self._mark:
                place, other = self._first
                raise ValueError(
                    f"{cell} and {other} ({place}) differ in their mark: use one decimal mark, and no "
                    "separator of thousands"
                )
            self._is_sure = self._is_sure or column == SCALE or not _MAY_BE_THOUSANDS.fullmatch(text)
        value = float(text.replace(",", ".")) / (100 if is_percent else 1)
        if abs(value) > LARGEST or (column == SCALE and value < 0):
            raise ValueError(f"{reprlib.repr(cell)} is {'too large' if abs(value) > LARGEST else 'negative'}")
        return value

    def doubt(self) -> str | None:
        """Once all is read, a message if every mark may as well separate thousands."""
        if self._is_sure or self._mark in ("", self._usual):
            return None
        place, cell = self._first
        return (
            f"{place}: {cell} may have a decimal mark or a separator of thousands; write {cell}0 for the "
            f"one, or {cell.replace(self._mark, '')} for the other"
        )
