"""The columns of a run's or a sample's tables that follow from its case and its point, worked out again."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from noa_opf.ac_check.verdict import FEASIBLE
from noa_opf.reports.storage.disk import number_in, read_csv, reading, unguarded
from noa_opf.reports.storage.result_json import RunRecord
from noa_opf.reports.storage.stored_outages import outage_table
from noa_opf.reports.storage.stored_point import read_columns
from noa_opf.reports.tables import TABLE_MAKERS
from noa_opf.reports.verifying.finding import ROUNDING, Finding

_FLOWS = ("pf", "qf", "pt", "qt")
_SAME_LOAD = 1e-12  # as a share
_KEYS = {  # the columns that tell a table's rows apart, where those are not `row`
    **dict.fromkeys(("buses", "auxiliary_buses"), ("bus",)),
    "periods": (),
    "outages": ("element", "row"),
    "binding_limits": ("kind", "table", "row"),
}


def mismatched_columns(
    stored: Mapping[str, Any], actual: Mapping[str, Any], base_mva: float
) -> Iterator[str]:
    """The names of the arrays that differ. A price or a reason is no claim."""
    for column, true in actual.items():
        if column.startswith(("price", "reason")):
            continue
        if true.dtype.kind != "f":
            agrees = list(stored[column]) == true.tolist()
        elif column in ("pd", "qd"):
            agrees = np.allclose(stored[column], true, _SAME_LOAD, 0)
        else:
            slack = FEASIBLE * (base_mva if column in (*_FLOWS, "loss") else 1)
            agrees = np.allclose(stored[column], true, ROUNDING, slack, equal_nan=True)
        if not agrees:
            yield column


def of_tables(folder: Path, claimed: RunRecord) -> Iterator[Finding]:
    """A finding on a run's flows, and a failed one for each other table that contradicts its point.

    A table or a column that is absent claims nothing: older formats have fewer.
    """
    if (case := claimed.case) is None or (point := claimed.point) is None:
        return
    for name in ("branches", "generators", "dclines", "limits", "outages", "binding_limits"):
        if not (path := folder / f"{name}.csv").exists():
            continue
        if name == "branches":  # every format has the flows
            read_columns(folder, name, np.arange(1.0, len(case.branch) + 1), _FLOWS)
        if name == "outages":
            table = outage_table(case, claimed.contingencies) if claimed.settings.secure else None
        else:
            table = TABLE_MAKERS[name](case, point, claimed.settings.formulation)
        if table is not None and (wrong := differences(path, table, case.base_mva)):
            detail = f"{path.name} differs from the case and the point in {', '.join(wrong)}"
            yield Finding("flows" if name == "branches" else "tables", False, detail)
        elif name == "branches":
            yield Finding("flows", True, "branches.csv has the point's flows")


def differences(path: Path, table: Any, base_mva: float) -> list[str]:
    """The columns in which a stored table is not this one."""
    keys = [key for key in ("period", *_KEYS.get(path.stem, ["row"])) if key in table]
    with reading(path):
        return _differences(read_csv(path), table, keys, base_mva)


def _differences(rows: list[Any], table: Any, keys: list[str], base_mva: float) -> list[str]:
    def identity(row: Any) -> list[Any]:
        return [
            number_in(str(row[key])) if key in ("period", "row", "bus") else row[key].strip().lower()
            for key in keys
        ]

    keys = [key for key in keys if key != "element" or any(key in row for row in rows)]  # not before format 6
    rows, table = sorted(rows, key=identity), table.sort_values(keys, kind="stable")
    if list(map(identity, rows)) != list(map(identity, table[keys].to_dict("records"))):
        return ["its rows"]
    actual = {column: table[column].to_numpy() for column in table if any(column in row for row in rows)}
    stored = {
        column: [_value(column, row.get(column), one) for row, one in zip(rows, true.tolist(), strict=True)]
        for column, true in actual.items()
    }
    return list(mismatched_columns(stored, actual, base_mva))


def _value(column: str, cell: str | None, true: Any) -> Any:
    """What a cell holds. It is the true value wherever a spreadsheet may have made this cell of that."""
    if cell is None or column in ("price", "reason"):
        return true
    if not isinstance(true, str | bool):
        return np.nan if (number := number_in(cell)) is None else number
    if column == "name":  # the row's number tells which limit it is
        is_plain = re.fullmatch(r"[A-Za-z_][\w ]*", str(true), re.ASCII)
        fits = not is_plain or unguarded(cell.strip()) == str(true).strip()
    else:
        is_a_date = column == "buses" and not re.fullmatch(r"\d+(-\d+)?", cell.strip())  # as 1-2 becomes
        fits = is_a_date or cell.strip().lower() == str(true).lower()
    return true if fits else cell
