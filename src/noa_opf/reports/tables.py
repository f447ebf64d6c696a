"""A solved point as tables, with the file's bus numbers, rows counted from 1, MW, MVAr and degrees."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from noa_opf.ac_check.flows import Flows
from noa_opf.ac_check.limits import BINDING, limits
from noa_opf.arrays import Floats, Integers, Mask
from noa_opf.grid.case import Case, Formulation, OperatingPoint
from noa_opf.grid.columns import Branch, Bus, DcLine, Gen
from noa_opf.grid.own_limits import SIDES
from noa_opf.reports.storage.stored_point import PRICE_PARTS, is_auxiliary

if TYPE_CHECKING:
    import pandas as pd

Columns = dict[str, NDArray[Any]]

DEFAULT = Formulation()
BINDING_COLUMNS = ["kind", "table", "row", "buses", "side", "value", "limit", "price"]
DEAREST = 3
NEGLIGIBLE = 1e-6  # $/h per p.u.: what Ipopt leaves on a limit that costs nothing
LIMITS = {  # what each kind limits, and in what unit
    "voltage": ("voltage", "p.u."),
    "real_output": ("P", "MW"),
    "reactive_output": ("Q", "MVAr"),
    "capability_curve": ("Q on its capability curve", "MVAr"),
    "flow": ("flow", "MVA"),
    "angle": ("angle", "degree"),
    "voltage_difference": ("voltage difference", "p.u."),
    "dcline_flow": ("P", "MW"),
    "dcline_reactive": ("Q", "MVAr"),
    "limit": ("its sum", "unit"),
}
ELEMENTS = {
    "bus": "bus {buses}",
    "gen": "generator {row} (bus {buses})",
    "branch": "branch {row} ({buses})",
    "dcline": "DC line {row} ({buses})",
    "limits": "limit {name!r}",
}


def _buses(case: Case, point: OperatingPoint, rows: Mask) -> Columns:
    columns = {"bus": _numbers(case.bus, Bus.BUS_I), "vm": point.vm, "va": point.va}
    columns |= {key: getattr(point, key) for key in ("price_p", "price_q", *PRICE_PARTS)}
    columns |= {} if point.shed is None else {"shed": point.shed}
    return {key: (np.full(len(rows), np.nan) if row is None else row)[rows] for key, row in columns.items()}


def _auxiliary_buses(case: Case, point: OperatingPoint) -> Columns | None:
    """The buses inside a pandapower net's elements, which the net itself does not list."""
    return _buses(case, point, rows) if (rows := is_auxiliary(case)).any() else None


def _generators(case: Case, point: OperatingPoint) -> Columns:
    return {"row": _rows(case.gen), "bus": _numbers(case.gen, Gen.GEN_BUS), "pg": point.pg, "qg": point.qg}


def _branches(case: Case, point: OperatingPoint, formulation: Formulation) -> Columns:
    """branches.csv. Flows go in at both ends. `loading` is the share of the rating in use, or NaN."""
    flows = Flows(case, point)
    at_from, at_to = flows.powers.T
    rating = np.where(np.isfinite(flows.ratings), flows.ratings, np.nan)
    return {
        "row": _rows(case.branch),
        "from_bus": _numbers(case.branch, Branch.F_BUS),
        "to_bus": _numbers(case.branch, Branch.T_BUS),
        "in_service": flows.branch_on,
        "pf": at_from.real,
        "qf": at_from.imag,
        "pt": at_to.real,
        "qt": at_to.imag,
        "loss": (at_from + at_to).real,
        "rating": rating,
        "loading": flows.rated_flow(formulation.flow_limit) / rating,
    }


def _dclines(case: Case, point: OperatingPoint) -> Columns | None:
    """dclines.csv. `pf` is drawn from the from bus; `pt`, `qf` and `qt` are injected into their buses."""
    if case.dcline is None:
        return None
    ends = {"from_bus": _numbers(case.dcline, DcLine.F_BUS), "to_bus": _numbers(case.dcline, DcLine.T_BUS)}
    flows = dict(zip(("pf", "pt", "qf", "qt"), point.dcline.T, strict=True))
    return {"row": _rows(case.dcline), **ends, **flows}


def _own_limits(case: Case, point: OperatingPoint) -> Columns | None:
    """limits.csv: each of the case's own limits, with the $/h that easing it by one would save."""
    if not case.limits:
        return None
    limits = case.limits.values()
    return {
        "row": np.arange(1, len(limits) + 1),
        "name": np.array(list(case.limits)),
        "value": Flows(case, point).own_sums,
        **{side: np.array([limit.get(side, np.nan) for limit in limits], float) for side in SIDES},
        "price": np.full(len(limits), np.nan) if point.mu_limits is None else point.mu_limits.sum(axis=1),
    }


def binding_limits(case: Case, point: OperatingPoint, formulation: Formulation = DEFAULT) -> pd.DataFrame:
    """A row for each limit that the point is at. A quantity whose two limits are equal is `fixed`."""
    kinds = dict.fromkeys(("value", "limit", "price"), float) | {"row": np.int64}
    rows = [row[:-1] for row in binding_rows(case, point, formulation)]
    return _frame(rows, columns=BINDING_COLUMNS).astype(kinds)


def dearest_limits(case: Case, point: OperatingPoint, formulation: Formulation) -> list[dict[str, Any]]:
    """The most expensive binding limits, ranked by their price per p.u. or radian so that kinds compare."""
    worths = []
    for *cells, base in binding_rows(case, point, formulation):
        limit = dict(zip(BINDING_COLUMNS, cells, strict=True))
        if limit["side"] != "fixed" and (worth := limit["price"] * base) > NEGLIGIBLE:
            worths.append((worth, limit))
    return [limit for _, limit in sorted(worths, key=lambda pair: -pair[0])[:DEAREST]]


def buses_of(case: Case, table: str, row: int) -> str:
    """The numbers of the buses that a row of a table stands at, such as `4-5`. An own limit has none."""
    if table == "limits":
        return ""
    numbers = getattr(case, table)[row, : 2 if table in ("branch", "dcline") else 1]
    return "-".join(str(int(number)) for number in numbers)


def element_name(case: Case, table: str, row: int) -> str:
    """A row of a table, counted from 0, as in `branch 3 (4-5)`."""
    name = list(case.limits)[row] if table == "limits" else None
    return ELEMENTS[table].format(row=row + 1, buses=buses_of(case, table, row), name=name)


def binding_rows(case: Case, point: OperatingPoint, formulation: Formulation) -> list[tuple[Any, ...]]:
    """Those of `binding_limits`, each followed by the case's units in one p.u."""
    flows = Flows(case, point)
    found = []
    for limit in limits(flows, formulation):
        lower, upper, base, price = np.broadcast_arrays(limit.lower, limit.upper, limit.base, limit.price)
        at_upper = limit.excess > limit.shortfall
        binds = (np.maximum(limit.excess, limit.shortfall) > -BINDING) & (not limit.is_equation)
        for row in np.flatnonzero(binds).tolist():
            side = "fixed" if lower[row] == upper[row] else "upper" if at_upper[row] else "lower"
            place = buses_of(case, limit.table, row)
            figures = (limit.value[row], upper[row] if at_upper[row] else lower[row], price[row], base[row])
            found.append((limit.kind, limit.table, row + 1, place, side, *map(float, figures)))
    return found


def _table(name: str, case: Case, point: OperatingPoint, formulation: Formulation) -> pd.DataFrame | None:
    columns = COLUMN_MAKERS[name](case, point, formulation)
    return None if columns is None else _frame(columns)


def _frame(*data: Any, **options: Any) -> pd.DataFrame:
    import pandas as pd  # it is slow to load, and a batch's workers need only the columns

    return pd.DataFrame(*data, **options)


COLUMN_MAKERS: dict[str, Callable[[Case, OperatingPoint, Formulation], Columns | None]] = {
    "buses": lambda case, point, _: _buses(case, point, ~is_auxiliary(case)),
    "auxiliary_buses": lambda case, point, _: _auxiliary_buses(case, point),
    "generators": lambda case, point, _: _generators(case, point),
    "branches": _branches,
    "dclines": lambda case, point, _: _dclines(case, point),
    "limits": lambda case, point, _: _own_limits(case, point),
}
TABLE_MAKERS: dict[str, Callable[[Case, OperatingPoint, Formulation], pd.DataFrame | None]] = {
    **{name: partial(_table, name) for name in COLUMN_MAKERS},
    "binding_limits": binding_limits,
}


def _rows(table: Floats) -> Integers:
    return np.arange(1, len(table) + 1)


def _numbers(table: Floats, column: int) -> Integers:
    return table[:, column].astype(np.int64)
