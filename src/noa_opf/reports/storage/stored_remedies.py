"""The remedies of a run with no solution: remedies.csv, and the point that backs each."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from noa_opf.ac_check.flows import Flows
from noa_opf.ac_check.limits import Limit, limits
from noa_opf.ac_check.verdict import FEASIBLE
from noa_opf.arrays import with_prefix, without_prefix
from noa_opf.grid.case import Case, OperatingPoint
from noa_opf.grid.easing import eased_problem
from noa_opf.record.answer import Remedy
from noa_opf.record.settings import Settings
from noa_opf.reports.storage.disk import read_arrays, reading, write_arrays, write_csv
from noa_opf.reports.tables import LIMITS, element_name

TABLE, POINTS = REMEDY_FILES = "remedies.csv", "remedy_points.npz"
COLUMNS = ("kind", "amount", "limits")
_MOST_NAMED = 5
_MINOR = 0.01  # of the highest price


def remedy_records(case: Case, settings: Settings, remedies: Sequence[Remedy]) -> list[dict[str, Any]]:
    """The rows of remedies.csv, which result.json also holds."""
    rows = ((one.kind, one.amount, _limits_at(case, settings, one)) for one in remedies)
    return [dict(zip(COLUMNS, row, strict=True)) for row in rows]


def write_remedies(folder: Path, records: Sequence[Mapping[str, Any]], remedies: Sequence[Remedy]) -> None:
    write_csv(folder / TABLE, COLUMNS, ([record[key] for key in COLUMNS] for record in records))
    if points := [with_prefix(one.kind, vars(one.point)) for one in remedies]:
        write_arrays(folder / POINTS, {name: array for point in points for name, array in point.items()})


def read_remedies(folder: Path, summary: Mapping[str, Any]) -> tuple[Remedy, ...] | None:
    """Those that result.json lists. None if none was sought, as before format 5."""
    if (records := summary.get("remedies")) is None:
        return None
    arrays = read_arrays(folder / POINTS) if records else {}
    with reading(folder / POINTS):
        return tuple(
            Remedy(one["kind"], float(one["amount"]), OperatingPoint(**without_prefix(one["kind"], arrays)))
            for one in records
        )


def _limits_at(case: Case, settings: Settings, remedy: Remedy) -> str:
    """The case's own limits that the point passes, the costliest first.

    A lower load passes none, so there they are the limits that keep it from being higher.
    """
    is_load = remedy.kind == "load"
    amount = remedy.amount if is_load else 0.0
    stated, formulation = eased_problem(case, settings.formulation, settings.secure, remedy.kind, amount)
    worths: dict[str, float] = {}
    for limit in limits(Flows(stated, remedy.point), formulation):
        worth = np.nan_to_num(limit.price * limit.base)
        counts = worth > 0 if is_load else np.maximum(limit.excess, limit.shortfall) > FEASIBLE
        for row in () if limit.is_equation else np.flatnonzero(counts).tolist():
            name = _name(case, limit, row)
            worths[name] = worths.get(name, 0.0) + worth[row]
    least = _MINOR * max(worths.values(), default=0.0) if is_load else 0.0
    names = sorted((name for name in worths if worths[name] >= least), key=lambda name: -worths[name])
    rest = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    return "; ".join(names[:_MOST_NAMED]) + rest


def _name(case: Case, limit: Limit, row: int) -> str:
    """A secure model's further rows are those of its copies, and the limits that tie them."""
    count = len(getattr(case, limit.table))
    if limit.table == "limits":
        return element_name(case, "limits", row) if row < count else "secure.redispatch"
    side = "upper" if limit.excess[row] > limit.shortfall[row] else "lower"
    quantity = "rating" if limit.kind == "flow" else f"{side} limit on {LIMITS[limit.kind][0]}"
    return f"{quantity} of {element_name(case, limit.table, row % count)}"
