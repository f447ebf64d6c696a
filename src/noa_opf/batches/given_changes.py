"""A user's table of changes: arrays, a DataFrame, or a CSV file as a spreadsheet may have saved it."""

import codecs
import csv
import os
import re
import reprlib
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import islice, zip_longest
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from noa_opf.arrays import Floats
from noa_opf.batches.bus_labels import in_bus_order
from noa_opf.batches.summary_rows import find_summary_row
from noa_opf.errors import InputError, described
from noa_opf.formats.table_faults import LARGEST
from noa_opf.grid.case import Case
from noa_opf.grid.change_tables import MOST_SAMPLES, OUTAGE_COLUMNS, SCALE, GivenChanges, kind_and_number
from noa_opf.grid.columns import Bus, Gen
from noa_opf.grid.loads import gross_loads
from noa_opf.reports.storage.batch_loads import RowFile
from noa_opf.reports.storage.disk import spaced

_NAME, _REMARKS = "name", "remarks"
_NO_CHANGE = {"", _NAME, _REMARKS}
_COLUMNS = (
    "scale, pd_BUS, qd_BUS, pd_area_N, pmax_ROW, pmin_ROW, cost_ROW, branch_out, generator_out and name"
)
_MOST_SHOWN = 8  # of a refused file's headers
_DELIMITERS = ";,\t|"  # a file of one column gets the first, so that its commas are decimal ones
_MOST_TITLE_ROWS = 100
# For a file that is not Unicode: Excel's plain CSV in western languages, and one that takes any byte.
_GUESSES = ("cp1252", "latin-1")
_UNITS = {"pd_area": "mw", "pd": "mw", "qd": "mvar", "pmax": "mw", "pmin": "mw", "cost": ""}
_NUMBERED = {
    kind: re.compile(rf"{kind.replace('_', '[ _-]*')}[ _-]*(\d{{1,16}})(?:[ _]*[(\[]?{unit}[)\]]?)?")
    for kind, unit in _UNITS.items()
}
_NUMBER = re.compile(r"[+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][+-]?\d+)?", re.ASCII)
_MAY_BE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


def array_loads(case: Case, pd: ArrayLike | None, qd: ArrayLike | None) -> GivenChanges:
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
    return GivenChanges(case, columns, _SideBySide(real, reactive), is_net=True)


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


def _require_count(count: int, holder: object, use: "Use | None" = None) -> None:
    if count > (use := use or BATCH).most:
        raise InputError(
            f"{holder} has more than {use.most:,} {use.noun}s, which is a {use.group}'s limit: split it"
        )


class Use(NamedTuple):
    """What a table is read for."""

    group: str  # of its settings
    noun: str  # for one row
    most: int


BATCH = Use("batch", "sample", MOST_SAMPLES)


def read_changes(
    table: Any, case: Case, headers: Mapping[Any, str | None] | None = None, use: Use = BATCH
) -> GivenChanges:
    """The changes in a CSV file, a DataFrame or a dict of columns. Every cell is checked.

    `headers` maps the table's own to ours. What is in doubt goes into the notes of the changes' case.
    """
    if isinstance(table, str | os.PathLike):
        return _Reader(path := Path(table), str(path), case, headers or {}, use).changes()
    with tempfile.TemporaryDirectory() as place:
        _write_frame(table, path := Path(place, "the table"), use)
        return _Reader(path, path.name, case, headers or {}, use).changes()


def _write_frame(table: Any, path: Path, use: Use) -> None:
    """As CSV, so that one reader checks every table. Labels of the rows become their names."""
    import pandas as pd  # it is slow to load

    try:
        frame = table.to_pandas() if hasattr(type(table), "to_pandas") else table
        frame = pd.DataFrame(frame if isinstance(frame, Mapping | pd.DataFrame | pd.Series) else 0)
    except ValueError:
        wanted = "a CSV file, a DataFrame, or a dict of columns of one length"
        raise InputError(f"a table of changes must be {wanted}, not {described(table)}") from None
    _require_count(len(frame), "the table", use)
    if frame.index.dtype.kind not in "iu" and _NAME not in frame:
        frame = frame.assign(**{_NAME: list(map(str, frame.index))})
    frame = frame.map(lambda cell: spaced(cell) if isinstance(cell, list | tuple | np.ndarray) else cell)
    frame.to_csv(path, index=False, quoting=csv.QUOTE_ALL, errors="backslashreplace")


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


class _Reader:
    """Reads one file. Its numbers wait in a temporary one."""

    def __init__(self, path: Path, label: str, case: Case, headers: Mapping[Any, Any], use: Use) -> None:
        self._path, self._label, self._case, self._use = path, label, case, use
        self._encoding, self._headers = "", {}
        for header, column in headers.items():
            if (ours := _REMARKS if column is None else _column(str(column))) in (None, ""):
                raise InputError(
                    f"{use.group}.columns maps {header} to {column!r}; the columns are {_COLUMNS}"
                )
            self._headers[_bare(str(header))] = ours

    def changes(self) -> GivenChanges:
        path = self._path
        try:
            if not path.is_file():
                raise InputError(f"{path} is not a file" if path.exists() else f"there is no file {path}")
            for encoding in (_encoding(path), _GUESSES[0]):
                self._encoding = encoding
                with suppress(UnicodeDecodeError):
                    return self._read()
            self._encoding = _GUESSES[1]
            return self._read()
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}") from None
        except (UnicodeError, csv.Error) as error:
            raise InputError(f"{path} cannot be read as CSV: {error}") from None

    def _read(self) -> GivenChanges:
        header, label, case = self._find_header(), self._label, self._case
        columns = self._columns(header)

        def body() -> Iterator[tuple[int, list[str]]]:
            return _rows(self._path, self._encoding, header.delimiter, header.row)

        if not (count := sum(1 for _ in islice(body(), self._use.most + 1))):
            raise InputError(f"{label} has no {self._use.noun}s below its header")
        _require_count(count, label, self._use)
        # In a fixed order, so that the order of the file's columns does not make it another batch.
        numeric = sorted(
            {*columns} - {*_NO_CHANGE, *OUTAGE_COLUMNS}, key=lambda one: (one[:2], len(one), one)
        )
        outages: dict[str, list[list[int]]] = {column: [] for column in OUTAGE_COLUMNS if column in columns}
        numbers, names = _Numbers(header), []
        rows = RowFile(tempfile.TemporaryFile(), len(numeric) or 1)  # noqa: SIM115
        limited = sorted({row for kind, row in map(kind_and_number, numeric) if kind in ("pmin", "pmax")})
        for row, cells in body():
            values, words = {}, []
            for place, (column, cell) in enumerate(zip_longest(columns, cells, fillvalue="")):
                try:
                    if column in (_NAME, _REMARKS):
                        if header.delimiter in cell and len(cell.splitlines()) > 1:
                            raise ValueError(
                                "a quotation mark is left open, so the cell takes in the next rows"
                            )
                        words += [cell.strip()] if column == _NAME else []
                    elif column in outages:
                        outages[column].append(_listed_rows(cell, getattr(case, OUTAGE_COLUMNS[column])))
                    elif column:
                        values[column] = numbers.read(cell.strip(), row, column)
                    elif cell.strip():
                        raise ValueError(f"{reprlib.repr(cell)} has no header above it")
                except ValueError as error:
                    raise InputError(f"{label}, row {row}, column {column or place + 1}: {error}") from None
            for gen in limited:
                low = values.get(f"pmin_{gen}", case.gen[gen - 1, Gen.PMIN])
                if low > (high := values.get(f"pmax_{gen}", case.gen[gen - 1, Gen.PMAX])):
                    fault = (
                        f"a PMIN of {low:g} above its PMAX of {high:g}; give both pmin_{gen} and pmax_{gen}"
                    )
                    raise InputError(f"{label}, row {row}: generator {gen} would have {fault}")
            names += [" ".join(words)] if words else []
            rows.append(np.array([values[column] for column in numeric] or [1.0]))
        if doubt := numbers.doubt():
            raise InputError(f"{label}, {doubt}")
        notes = (*case.notes, *self._doubts(rows, names, body))
        return GivenChanges(
            replace(case, notes=notes), numeric or [SCALE], rows, names or None, False, outages
        )

    def _doubts(self, rows: RowFile, names: list[str], body: Callable[[], Iterator[Any]]) -> Iterator[str]:
        """Notes on garbled names, and on a row that may be a total. One that surely is gets refused."""
        file, noun, encoding = self._path.name, self._use.noun, self._encoding
        if encoding in _GUESSES and (guessed := next((name for name in names if not name.isascii()), None)):
            yield (
                f"{file} is not in UTF-8, so its encoding is a guess: {encoding}. If a name such as "
                f"{reprlib.repr(guessed)} is garbled, save the file as CSV in UTF-8"
            )
            names = [name if name.isascii() else "" for name in names]
        if summary := find_summary_row(rows.mapped(), names):
            row, _ = next(islice(body(), summary.sample, None))
            if summary.is_sure:
                side = "above" if summary.sample else "below"
                raise InputError(
                    f"{self._label}, row {row}: it adds up the rows {side}, or is their mean or extreme: "
                    f"remove it. If it is a {noun}, give it a name such as `{noun} {summary.sample}` in the "
                    f"column `{_NAME}`"
                )
            yield f"{file}, row {row}, is solved as a {noun}, but is about the sum of the other rows"

    def _column(self, cell: str) -> str | None:
        return self._headers.get(_bare(cell)) or _column(cell)

    def _find_header(self) -> _Header:
        """The first row that names changes and nothing foreign, or else the first that names any."""
        found, widest = [], list[str]()
        for delimiter in _DELIMITERS:
            for row, cells in islice(_rows(self._path, self._encoding, delimiter), _MOST_TITLE_ROWS):
                columns = list(map(self._column, cells))
                if set(columns) - {None, *_NO_CHANGE}:
                    found.append(((None in columns, row), _Header(row, delimiter, cells)))
                    if None not in columns:
                        break
                words = sum(any(map(str.isalpha, cell)) for cell in cells)
                widest = cells if words and len(cells) > len(widest) else widest
        if not found:
            raise InputError(f"{self._label} has no header that names loads. {self._advice(widest)}")
        return min(found, key=lambda entry: entry[0])[1]

    def _advice(self, cells: Sequence[str]) -> str:
        """The file's headers, and the setting that gives them a meaning."""
        if not (foreign := [cell for cell in cells if self._column(cell) is None]):
            return f"The columns are {_COLUMNS}"
        has = ", ".join(map(reprlib.repr, cells[:_MOST_SHOWN])) + (" ..." if len(cells) > _MOST_SHOWN else "")
        keys = [re.sub(r"[\W_]+", "_", cell).strip("_")[:40] for cell in foreign[:_MOST_SHOWN]]
        entries = ",".join(f"{key}:null" for key in keys)
        return (
            f"Its headers are {has}. Say what they mean with '{self._use.group}.columns={{{entries}}}', "
            f"where null leaves one out. In place of null, the columns are {_COLUMNS}"
        )

    def _columns(self, header: _Header) -> Sequence[str]:
        case, columns, seen = self._case, [], set[str]()
        numbers, areas = case.bus[:, Bus.BUS_I].astype(int).tolist(), case.bus[:, Bus.BUS_AREA]
        area_of, loads = dict(zip(numbers, areas.tolist(), strict=True)), gross_loads(case)[:, 0]
        for place, cell in enumerate(header.cells, 1):
            where, column = f"{self._label}, row {header.row}, column {place}", self._column(cell)
            if column is None:
                raise InputError(f"{where}: {reprlib.repr(cell)} is unknown. {self._advice(header.cells)}")
            kind, number = kind_and_number(column)
            if kind in ("pd", "qd") and number not in area_of:
                raise InputError(f"{where}: {column} names bus {number}, and {case.name} has no such bus")
            if kind == "pd_area" and not loads[areas == number].sum() > 0:
                raise InputError(f"{where}: {column} names area {number}, and {case.name} has no load there")
            if kind in ("pmax", "pmin", "cost") and not 1 <= number <= len(case.gen):
                rows = f"the gen table has rows 1 to {len(case.gen)}"
                raise InputError(f"{where}: {column} names generator {number}, but {rows}")
            if column in seen - _NO_CHANGE or (column == _NAME in seen and _bare(cell) not in self._headers):
                raise InputError(f"{where}: {column} is there twice")
            columns.append(column)
            seen.add(column)
        for column in sorted(seen):
            kind, number = kind_and_number(column)
            wider = [SCALE, *([f"pd_area_{area_of[number]:.0f}"] if kind in ("pd", "qd") else [])]
            for other in seen.intersection(wider if kind in ("pd", "qd", "pd_area") else ()):
                where = f"{self._label}, row {header.row}"
                raise InputError(f"{where}: it has both {other} and {column}; give one kind of column")
        return columns


def _listed_rows(cell: str, table: Floats) -> list[int]:
    """The rows that a cell lists, with spaces between. A spreadsheet may have saved 4 as 4.0."""
    words = [re.fullmatch(r"(\d{1,9})(?:[.,]0{1,2})?", word, re.ASCII) for word in cell.split()]
    rows = sorted({int(word[1]) if word else 0 for word in words})
    if rows and not 1 <= rows[0] <= rows[-1] <= len(table):
        raise ValueError(f"{reprlib.repr(cell)} must list rows from 1 to {len(table)}, with spaces between")
    return rows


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
    for kind, pattern in _NUMBERED.items():
        if match := pattern.fullmatch(text):
            return f"{kind}_{int(match[1])}"
    if text.removesuffix("s") in ("remark", "comment", "note"):
        return _REMARKS
    text = re.sub("[ -]", "_", text)
    return text if text in ("", _NAME, SCALE, *OUTAGE_COLUMNS) else None


def _bare(header: str) -> str:
    """Its letters and digits, so that `Load_MW` on the command line stands for `Load (MW)`."""
    return re.sub(r"[\W_]", "", header.casefold())


class _Numbers:
    """Reads the cells of one file, which must agree on their decimal mark."""

    def __init__(self, header: _Header) -> None:
        # What such a file's mark is taken to be, unless a cell shows otherwise.
        self._usual = "," if header.delimiter == ";" and len(header.cells) > 1 else "."
        self._mark, self._first = "", ("", "")  # the first cell with a mark: its place, and its text
        self._is_sure = False

    def read(self, cell: str, row: int, column: str) -> float:
        """A cell's number. Raises ValueError with what is wrong."""
        is_factor = column == SCALE or column.startswith("cost")
        is_percent = is_factor and cell.endswith("%")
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
            self._is_sure = self._is_sure or is_factor or not _MAY_BE_THOUSANDS.fullmatch(text)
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
