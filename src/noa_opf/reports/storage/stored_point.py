"""The operating point of a run folder: its CSV tables, and its shadow prices in full."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from noa_opf.arrays import Floats, Mask
from noa_opf.errors import InputError
from noa_opf.grid.case import Case, OperatingPoint
from noa_opf.grid.topology import dcline_rows
from noa_opf.reports.storage.disk import number_in, read_arrays, read_csv, write_arrays

PRICE_PARTS = ("price_energy", "price_loss", "price_congestion")
SHADOW_PRICES = "shadow_prices.npz"
# Of the table with a name, for these bus numbers or rows in turn, the columns with these names.
Reader = Callable[[str, Floats, Sequence[str]], Floats]


def shadow_prices(point: OperatingPoint) -> dict[str, Floats]:
    """By side and branch end. binding_limits.csv has only their sums."""
    return {key: value for key, value in vars(point).items() if key.startswith("mu_") and value is not None}


def store_shadow_prices(folder: Path, point: OperatingPoint) -> None:
    if prices := shadow_prices(point):
        write_arrays(folder / SHADOW_PRICES, prices)


def point_in(case: Case, read: Reader) -> OperatingPoint:
    """The operating point in the tables of a run or of a sample, without its prices."""
    vm, va, *shed = _by_bus(case, read, ["vm", "va"] if case.shed_cost is None else ["vm", "va", "shed"]).T
    pg, qg = read("generators", np.arange(1.0, len(case.gen) + 1), ("pg", "qg")).T
    lines = np.arange(1.0, len(dcline_rows(case)) + 1)
    dcline = read("dclines", lines, ("pf", "pt", "qf", "qt")) if len(lines) else np.zeros((0, 4))
    no_prices = np.full(len(vm), np.nan)
    return OperatingPoint(vm, va, pg, qg, dcline, no_prices, no_prices, shed=shed[0] if shed else None)


def read_point(folder: Path, case: Case) -> OperatingPoint:
    return point_in(case, partial(read_columns, folder))


def read_prices(folder: Path, case: Case) -> dict[str, Floats]:
    """A run's bus prices and shadow prices, by the names of the point's fields."""
    keys = ("price_p", "price_q", *PRICE_PARTS)
    columns = _by_bus(case, partial(read_columns, folder, optional=True), keys).T
    prices = {key: column for key, column in zip(keys, columns, strict=True) if not np.isnan(column).all()}
    return prices | (_read_shadow_prices(path, case) if (path := folder / SHADOW_PRICES).exists() else {})


def _read_shadow_prices(path: Path, case: Case) -> dict[str, Floats]:
    shapes = {
        "mu_vm": (len(case.bus), 2),
        **dict.fromkeys(("mu_pg", "mu_qg", "mu_curve"), (len(case.gen), 2)),
        **dict.fromkeys(("mu_flow", "mu_angle"), (len(case.branch), 2)),
        "mu_difference": (len(case.branch),),
        "mu_dcline": (len(dcline_rows(case)), 6),
        "mu_limits": (len(case.limits), 2),
    }
    arrays = read_arrays(path)
    if any(array.shape != shapes.get(name) or array.dtype.kind != "f" for name, array in arrays.items()):
        raise InputError(f"{path} does not fit the case's tables")
    return arrays


def is_auxiliary(case: Case) -> Mask:
    return np.isin(case.bus[:, 0], case.auxiliary_buses)


def _by_bus(case: Case, read: Reader, columns: Sequence[str]) -> Floats:
    values, auxiliary = np.empty((len(case.bus), len(columns))), is_auxiliary(case)
    for name, rows in (("buses", ~auxiliary), ("auxiliary_buses", auxiliary)):
        if rows.any():
            values[rows] = read(name, case.bus[rows, 0], columns)
    return values


def read_columns(
    folder: Path, name: str, keys: Floats, columns: Sequence[str], optional: bool = False
) -> Floats:
    """The `Reader` of a run's CSV files. An `optional` value that is absent is NaN."""
    path = folder / f"{name}.csv"
    return columns_of(read_csv(path), path, keys, columns, optional)


def columns_of(
    table: Sequence[Mapping[str, str]],
    path: Path,
    keys: Floats,
    columns: Sequence[str],
    optional: bool = False,
) -> Floats:
    """The same, from some rows of that file."""
    key = "bus" if path.stem.endswith("buses") else "row"
    try:
        rows = [[number_in(row.get(name)) for name in (key, *columns)] for row in table]
    except ValueError:
        raise InputError(f"{path} needs numbers under {key}, {', '.join(columns)}") from None
    by_key = {row[0]: row[1:] for row in rows}
    if len(by_key) == len(rows) and set(by_key) == set(keys):
        values = np.array([by_key[entry] for entry in keys], dtype=float).reshape(len(keys), len(columns))
        if optional or np.isfinite(values).all():
            return values
    raise InputError(
        f"{path} must have a row for each row of the case's table, with numbers under {', '.join(columns)}"
    )
