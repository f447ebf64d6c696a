"""A net that pandapower's `to_json` saved, read as data.

pandapower's own reader imports the modules that a file names. Here only tables and plain values are taken.
"""

import json
import logging
import re
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from noa_opf import timing
from noa_opf.errors import InputError
from noa_opf.formats.matlab.budgets import MAX_BYTES
from noa_opf.formats.matlab.text import decode
from noa_opf.formats.nets.elements import Net, Table, flags, refuse

START = re.compile(r'\s*\{\s*"_(module|class|object)"')
MARK = re.compile(r'"_class"\s*:\s*"pandapowerNet"')
LOOKED_AT = 4000  # bytes
VALUES = ("name", "sn_mva", "f_hz", "version", "format_version")
CHARACTERISTICS = ("trafo_characteristic_table", "shunt_characteristic_table", "q_capability_curve_table")
UNUSED = re.compile(r"res_.*|_.*|.*_geodata|controller|group|measurement|characteristic")
DTYPE = re.compile(r"bool(ean)?|([uU]?[iI]nt|[fF]loat)(8|16|32|64)")


def is_saved_net(path: str | Path) -> bool:
    """By its content, so that other JSON, such as result.json, is not taken for a net."""
    try:
        with open(path, "rb") as file:
            start = file.read(LOOKED_AT)
            return bool(START.match(decode(start)) and MARK.search(decode(start + file.read(MAX_BYTES))))
    except OSError:
        return False


def read_net(data: bytes, results: Iterable[str] = ()) -> Net:
    """The net, with only those of its result tables that are named."""
    entries = _entries(decode(data))
    with _quietly():
        net = _net(entries)
    net.update({key: _table(key, entries[key]) for key in results if key in entries})
    return net


@contextmanager
def _quietly() -> Iterator[None]:
    """pandapower logs and warns of what does not matter here, such as a plotting library that is missing."""
    before = logging.root.manager.disable
    logging.disable(max(before, logging.WARNING))
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logging.disable(before)


def _net(entries: Mapping[str, Any]) -> Net:
    try:
        with timing.paused():
            import pandapower
            from pandapower.convert_format import convert_format
    except ImportError:
        raise InputError(
            "a pandapower net needs pandapower: pip install pandapower, or install the `pandapower` extra"
        ) from None
    net = pandapower.create_empty_network(add_stdtypes=False)
    for key, entry in entries.items():
        is_table = key in CHARACTERISTICS or hasattr(net.get(key), "columns")
        if is_table and not UNUSED.fullmatch(key):
            net[key] = _table(key, entry)
        elif key in VALUES:
            net[key] = _value(key, entry)
    for kind in ("trafo", "trafo3w"):
        fault = "tap_dependent_impedance needs objects that are not read; give load_case the net itself"
        refuse(kind, net[kind], flags(net[kind], "tap_dependent_impedance"), fault)
    try:
        convert_format(net)  # from that of an older pandapower
    except Exception as error:  # pandapower has no class of its own for this
        raise InputError(f"pandapower cannot read it ({type(error).__name__}: {error})") from error
    if "controller" in entries:  # whether there are any, for a note
        net.controller = _table("controller", entries["controller"]).filter(["in_service"])
    return net


def _entries(text: str) -> Mapping[str, Any]:
    try:
        entries = json.loads(text).get("_object")
        entries = json.loads(entries) if isinstance(entries, str) else entries
    except (ValueError, RecursionError) as error:
        raise InputError(f"this pandapower net is damaged or cut short ({error})") from None
    if not isinstance(entries, dict) or not {"bus", "version"} <= entries.keys():
        raise InputError("this is not a whole pandapower net: it lacks the bus table or the version")
    return entries


def _value(key: str, entry: Any) -> Any:
    value = entry.get("_object") if isinstance(entry, dict) else entry  # NumPy's numbers are wrapped
    try:
        return float(value) if key in ("sn_mva", "f_hz") else str(value or "")  # type: ignore[arg-type]
    except (TypeError, ValueError):
        raise InputError(f"{key} must be a number") from None


def _table(key: str, entry: Any) -> Table:
    import pandas as pd

    try:
        cells = json.loads(entry["_object"])
        if entry.get("orient") == "columns":
            table = pd.DataFrame(cells, dtype=object)
        else:
            table = pd.DataFrame(cells["data"], cells["index"], cells["columns"], dtype=object)
        if table.index.dtype.kind != "i" and key not in CHARACTERISTICS:
            table.index = table.index.astype("int64")
        for column, dtype in entry.get("dtype", {}).items():
            if column in table and DTYPE.fullmatch(dtype):
                table[column] = _typed(table[column], dtype)
    except (AttributeError, KeyError, TypeError, ValueError, OverflowError, RecursionError):
        raise InputError(f"net.{key} is not a table as to_json writes it") from None
    if "geo" in table:
        table["geo"] = None  # of no use here, and pandapower would refuse a faulty one
    return table.infer_objects()


def _typed(column: Any, dtype: str) -> Any:
    """A cast must change no value: `bool` would turn an empty cell to False, and the text "false" to True."""
    if dtype.lower().startswith("float"):
        return column.astype(float)
    if column.empty or dtype[0] in "IU" or dtype == "boolean":
        return column.astype(dtype)
    return column
