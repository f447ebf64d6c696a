"""The columns of a run's tables that follow from its case and its point, worked out again."""

import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from noa_opf.ac_check.verdict import FEASIBLE
from noa_opf.methods.settings import Settings
from noa_opf.reports.storage.disk import number_in, read_csv, reading, unguarded
from noa_opf.reports.storage.result_json import read_summary
from noa_opf.reports.storage.stored_case import find_case
from noa_opf.reports.storage.stored_outages import outage_records, read_outages
from noa_opf.reports.storage.stored_point import read_point
from noa_opf.reports.tables import TABLE_MAKERS
from noa_opf.reports.verifying.claims import FLOW_COLUMNS
from noa_opf.reports.verifying.finding import ROUNDING, Finding

_KEYS = {  # the columns that tell a table's rows apart
    "generators": ("row",),
    "branches": ("row",),
    "dclines": ("row",),
    "limits": ("row",),
    "outages": ("row",),
    "binding_limits": ("kind", "table", "row"),
}
# A price or a reason is no claim, and the flows have a finding of their own.
_ELSEWHERE = ("price", "reason", *FLOW_COLUMNS)


def false_columns(folder: Path, source: str | None) -> Iterator[Finding]:
    """A failed finding for each table that contradicts the point, which must itself have been verified.

    A table or a column that is absent claims nothing: older formats have fewer.
    """
    summary = read_summary(folder)
    case, settings = find_case(folder, summary, source).case, Settings.from_summary(summary)
    point = read_point(folder, case)

    def true_rows(name: str) -> list[Any] | None:
        if name == "outages":
            return outage_records(case, read_outages(folder, case)) if settings.secure else None
        table = TABLE_MAKERS[name](case, point, settings.formulation)
        return None if table is None else table.to_dict("records")

    for name, keys in _KEYS.items():
        path = folder / f"{name}.csv"
        if path.exists() and (rows := true_rows(name)) is not None:
            with reading(path):
                wrong = _differences(read_csv(path), rows, keys, case.base_mva)
            if wrong:
                detail = f"{path.name} differs from the case and the point in {', '.join(wrong)}"
                yield Finding("flows" if name == "branches" else "tables", False, detail)


def _differences(stored: list[Any], actual: list[Any], keys: tuple[str, ...], base_mva: float) -> list[str]:
    def identity(row: Any) -> list[Any]:
        return [number_in(str(row[key])) if key == "row" else row[key].strip() for key in keys]

    stored, actual = sorted(stored, key=identity), sorted(actual, key=identity)
    if list(map(identity, stored)) != list(map(identity, actual)):
        return ["its rows"]
    wrong = (
        column
        for stated, true in zip(stored, actual, strict=True)
        for column, cell in stated.items()
        if column in true and column not in _ELSEWHERE
        if not _agrees(column, cell.strip(), true[column], FEASIBLE * (base_mva if column == "loss" else 1))
    )
    return list(dict.fromkeys(wrong))


def _agrees(column: str, cell: str, value: Any, tolerance: float) -> bool:
    if column == "buses" and not re.fullmatch(r"\d+(-\d+)?", cell):
        return True  # a spreadsheet turns 1-2 into a date
    if column == "name":  # the row's number tells which limit it is, and a spreadsheet may rewrite the text
        return unguarded(cell) == value.strip() or not re.fullmatch(r"[A-Za-z_][\w ]*", value, re.ASCII)
    if isinstance(value, str | bool):
        return cell.lower() == str(value).lower()
    if (number := number_in(cell)) is None or math.isnan(value):
        return number is None and math.isnan(value)
    return math.isclose(number, value, rel_tol=ROUNDING, abs_tol=tolerance)
