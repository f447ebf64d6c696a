"""A net's tables of elements: their columns, which rows are in service, and faults named by index."""

from typing import Any

import numpy as np

from noa_opf.arrays import Floats, Integers, Mask
from noa_opf.errors import InputError
from noa_opf.grid.wording import listing

Net = Any  # pandapower is optional, and pandas is slow to load
Table = Any

ASYMMETRIC = ("asymmetric_load", "asymmetric_sgen")
AT_ONE_BUS = ("ext_grid", "gen", "sgen", "load", "storage", *ASYMMETRIC, "motor", "shunt", "ward", "xward")
BUS_COLUMNS = {
    **dict.fromkeys((*AT_ONE_BUS, "switch"), ("bus",)),
    **dict.fromkeys(("line", "impedance", "dcline"), ("from_bus", "to_bus")),
    "trafo": ("hv_bus", "lv_bus"),
    "trafo3w": ("hv_bus", "mv_bus", "lv_bus"),
}
SWITCHED = {"b": "bus", "l": "line", "t": "trafo", "t3": "trafo3w"}  # by a switch's `et`
NOT_MODELLED = (
    *("svc", "tcsc", "ssc"),
    *("vsc", "vsc_stacked", "vsc_bipolar", "b2b_vsc", "line_dc", "load_dc", "source_dc"),
)


def numbers(table: Table, column: str, default: float | Floats = np.nan) -> Floats:
    """The default stands in for an empty cell, and for a column that is absent."""
    try:
        cells = table.reindex(columns=[column])[column].to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError):
        raise InputError(f"the column {column} must hold numbers, or True and False") from None
    return np.where(np.isnan(cells), default, cells)


def flags(table: Table, column: str, default: bool = False) -> Mask:
    return numbers(table, column, default) != 0


def required(kind: str, table: Table, column: str, default: float = np.nan) -> Floats:
    cells = numbers(table, column, default)
    refuse(kind, table, ~np.isfinite(cells), f"{column} must be a finite number")
    return cells


def bus_rows(net: Net, table: Table, column: str = "bus") -> Integers:
    """Positions in net.bus, which are also rows of the case's bus table."""
    return net.bus.index.get_indexer(table[column]).astype(np.int64)


def in_service(net: Net, kind: str, bus_on: Mask) -> Mask:
    """An element is out with any of its buses."""
    at_ends = [bus_on[bus_rows(net, net[kind], column)] for column in BUS_COLUMNS[kind]]
    return flags(net[kind], "in_service") & np.all(at_ends, axis=0)


def named(kind: str, table: Table, which: Mask) -> str:
    """Such as `gen 3, 7`, by the net's own indices."""
    return listing(table.index.to_numpy()[which], kind, kind)


def refuse(kind: str, table: Table, faulty: Mask, fault: str) -> None:
    if faulty.any():
        raise InputError(f"{named(kind, table, faulty)}: {fault}")


def refuse_unusable(net: Net) -> None:
    if present := [kind for kind in NOT_MODELLED if kind in net and flags(net[kind], "in_service").any()]:
        raise InputError(f"not modelled: {', '.join(present)}. Set in_service to False to solve without")
    if net.bus.empty:
        raise InputError("it has no buses")
    for kind in ("bus", *BUS_COLUMNS):
        table = net[kind]
        if len(table) and table.index.dtype.kind not in "iu":
            raise InputError(f"the indices of net.{kind} must be integers")
        refuse(kind, table, table.index.duplicated(), "two rows have this index")
        required(kind, table, "closed" if kind == "switch" else "in_service")
        for column in BUS_COLUMNS.get(kind, ()):
            refuse(kind, table, bus_rows(net, table, column) < 0, f"its {column} is not in net.bus")
    _refuse_stray_switches(net)


def _refuse_stray_switches(net: Net) -> None:
    unknown = ~net.switch.et.isin(SWITCHED).to_numpy()
    refuse("switch", net.switch, unknown, f"et must be one of {', '.join(SWITCHED)}")
    for et, kind in SWITCHED.items():
        # A closed switch on a branch changes nothing, whatever it names.
        switches = net.switch[(net.switch.et == et).to_numpy() & (flags(net.switch, "closed") == (et == "b"))]
        rows = net[kind].index.get_indexer(switches.element)
        refuse("switch", switches, rows < 0, f"its element is not in net.{kind}")
        if kind != "bus":
            ends = net[kind][list(BUS_COLUMNS[kind])].to_numpy()[rows]
            astray = (ends != switches[["bus"]].to_numpy()).all(axis=1)
            refuse("switch", switches, astray, f"its bus is at no end of its {kind}")
