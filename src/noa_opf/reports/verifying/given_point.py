"""Another tool's point as an `OperatingPoint`: from the user's arrays, or as the case stores it."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from noa_opf.arrays import Floats, Mask
from noa_opf.errors import InputError, described
from noa_opf.grid.case import Case, OperatingPoint
from noa_opf.grid.columns import Bus, DcLine, Gen
from noa_opf.grid.topology import Topology, dcline_rows
from noa_opf.grid.wording import listing


class Stored(NamedTuple):
    """One of a point's arrays, as the case holds it."""

    table: str
    values: Floats
    on: Mask  # by row: in service


def stored_arrays(case: Case) -> dict[str, Stored]:
    """By the names of `OperatingPoint`."""
    topology = Topology.of(case)
    return {
        "vm": Stored("bus", case.bus[:, Bus.VM], topology.bus_on),
        "va": Stored("bus", case.bus[:, Bus.VA], topology.bus_on),
        "pg": Stored("gen", case.gen[:, Gen.PG], topology.gen_on),
        "qg": Stored("gen", case.gen[:, Gen.QG], topology.gen_on),
        "dcline": Stored("dcline", dcline_rows(case)[:, DcLine.PF : DcLine.QT + 1], topology.dcline_on),
    }


def given_point(case: Case, given: Mapping[str, ArrayLike | None]) -> tuple[OperatingPoint, list[str]]:
    """The point, and notes on how it was read. An array that is not given is the case's own."""
    arrays, notes, own = {}, [], []
    stale: dict[str, set[int]] = {}
    for name, stored in stored_arrays(case).items():
        if given.get(name) is None and stored.on.any():
            own.append(name)
        values = _numbers(case, name, given.get(name), stored)
        if stored.table == "bus":
            values[~stored.on] = 1.0 if name == "vm" else 0.0
        else:
            # MATPOWER leaves a unit's last output in its row. Any other value there is a violation.
            ignored = (((values == stored.values) | np.isnan(values)).T & ~stored.on).T
            stale.setdefault(stored.table, set()).update(np.nonzero(ignored & (abs(values) > 0))[0] + 1)
            values[ignored] = 0.0
        arrays[name] = values
    if own and any(values is not None for values in given.values()):
        notes.append(f"not given, so taken from the case: {', '.join(own)}")
    for table, rows in stale.items():
        if rows:
            named = listing(np.array(sorted(rows)), "row", "rows")
            notes.append(f"{table} {named}: out of service, so the stored output counts as 0")
    no_prices = np.full(len(case.bus), np.nan)
    return OperatingPoint(**arrays, price_p=no_prices, price_q=no_prices), notes


def _numbers(case: Case, name: str, given: ArrayLike | None, stored: Stored) -> Floats:
    """A copy, with a finite number on every row in service."""
    shape = stored.values.shape
    try:
        values = np.asarray(stored.values if given is None else given)
    except ValueError:  # rows of unequal length
        values = np.array(None)
    if len(shape) == 1 and values.shape in ((*shape, 1), (1, *shape)):  # as MATLAB keeps a vector
        values = values.ravel()
    if values.shape != shape or values.dtype.kind not in "iuf":
        each = "PF, PT, QF and QT" if name == "dcline" else "a real number"
        raise InputError(
            f"{name} must have {each} for each of the {shape[0]} rows of the {stored.table} table, "
            f"in service or not, but is {described(given)}"
        )
    values = values.astype(float)
    if len(rows := np.unique(np.nonzero((~np.isfinite(values).T & stored.on).T)[0])):
        named = listing(rows + 1, "row", "rows")
        raise InputError(f"{case.name}: {name} is NaN or infinite in {stored.table} {named}")
    return values
