"""The outages of a secure run: outages.csv, the state after each, and the proofs of the infeasible ones."""

import math
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, get_args

import numpy as np

from noa_opf.arrays import with_prefix, without_prefix
from noa_opf.errors import InputError
from noa_opf.grid.case import Case, OperatingPoint
from noa_opf.grid.copies import STATE, unpriced
from noa_opf.grid.outages import buses_at
from noa_opf.grid.topology import dcline_rows
from noa_opf.record.answer import Outage, OutageStatus
from noa_opf.reports.storage.disk import number_in, read_arrays, read_csv, reading, write_arrays, write_csv

if TYPE_CHECKING:
    from pandas import DataFrame

TABLE, STATES, PROOFS = OUTAGE_FILES = "outages.csv", "outage_states.npz", "outage_proofs.npz"
COLUMNS = ("row", "from_bus", "to_bus", "status", "in_model", "binding", "price", "reason", "element")
STATUSES = get_args(OutageStatus)
_SUFFIXES = {"branch": "rows", "generator": "generator_rows"}  # of the lists in result.json


def outage_rows(case: Case, outages: Sequence[Outage]) -> Iterator[tuple[Any, ...]]:
    """The rows of outages.csv."""
    for outage in outages:
        state = outage.status, outage.in_model, outage.price is not None, outage.price, outage.reason
        yield outage.row, *buses_at(case, outage.key), *state, outage.element


def outage_table(case: Case, outages: Sequence[Outage]) -> "DataFrame":
    from pandas import DataFrame  # it is slow to load

    return DataFrame(outage_rows(case, outages), columns=COLUMNS).astype({"price": float})


def outage_figures(case: Case, outages: Sequence[Outage]) -> dict[str, Any]:
    """What result.json says of them. The binding ones come by their price, the highest first."""
    rows = [dict(zip(COLUMNS, row, strict=True)) for row in outage_rows(case, outages)]
    binding = sorted((row for row in rows if row["binding"]), key=lambda row: -row["price"])
    figures: dict[str, Any] = {status: sum(one.status == status for one in outages) for status in STATUSES}
    has_generators = any(one.element == "generator" for one in outages)
    for element, suffix in list(_SUFFIXES.items())[: 1 + has_generators]:
        own = [one for one in outages if one.element == element]
        for status in ("infeasible", "unsolved"):
            figures[f"{status}_{suffix}"] = [one.row for one in own if one.status == status]
        figures[f"model_{suffix}"] = [one.row for one in own if one.in_model]
    shown = ("row", "from_bus", "to_bus", "price", *(["element"] if has_generators else []))
    return figures | {"binding": [{key: row[key] for key in shown} for row in binding]}


def keys_in(figures: Mapping[str, Any], group: str) -> list[int]:
    """The outages that result.json lists as `infeasible` or `unsolved`, or as in the `model`."""
    branches, generators = (figures.get(f"{group}_{suffix}", ()) for suffix in _SUFFIXES.values())
    return [*branches, *(-row for row in generators)]


def not_covered(summary: Mapping[str, Any]) -> int | None:
    """How many of a result.json's outages its cost and its bound leave out. None if it has no such figure."""
    if not (figures := summary.get("outages")) or summary["status"] not in ("solved", "bounded"):
        return None
    return sum(figures[status] for status in STATUSES if status != "secure")


def write_outages(folder: Path, case: Case, outages: Sequence[Outage]) -> None:
    write_csv(folder / TABLE, COLUMNS, outage_rows(case, outages))
    if states := {outage.key: outage.state for outage in outages if outage.state is not None}:
        arrays = {key: [getattr(state, key) for state in states.values()] for key in STATE}
        write_arrays(folder / STATES, {"row": list(states), **arrays})
    proofs = [with_prefix(str(outage.key), outage.certificate) for outage in outages if outage.certificate]
    if proofs:
        write_arrays(folder / PROOFS, {name: array for proof in proofs for name, array in proof.items()})


def read_outages(folder: Path, case: Case) -> tuple[Outage, ...]:
    """The outages, by row. One whose state or proof is not there has none."""
    states = _read_states(folder / STATES, case) if (folder / STATES).exists() else {}
    proofs = read_arrays(folder / PROOFS) if (folder / PROOFS).exists() else {}
    outages = []
    with reading(path := folder / TABLE):
        for cells in read_csv(path):
            row, status = number_in(cells["row"]), cells["status"].strip().lower()
            element = cells.get("element", "branch").strip().lower()
            table = {"branch": case.branch, "generator": case.gen}.get(element, ())
            if row is None or row not in range(1, len(table) + 1) or status not in STATUSES:
                raise InputError(
                    f"{path} needs a row of the {element} table and a status in each of its rows"
                )
            key, reason = int(row if element == "branch" else -row), cells.get("reason") or None
            in_model, price = cells["in_model"].strip().lower() == "true", number_in(cells.get("price"))
            if not math.isfinite(price or 0.0):
                raise InputError(f"{path} needs a finite price, or none, in each of its rows")
            proof = without_prefix(str(key), proofs) or None if status == "infeasible" else None
            outages.append(Outage(int(row), status, reason, in_model, price, states.get(key), proof, element))  # type: ignore[arg-type]
    return tuple(sorted(outages, key=lambda outage: (outage.element, outage.row)))


def _read_states(path: Path, case: Case) -> dict[int, OperatingPoint]:
    arrays, buses, gens = read_arrays(path), (len(case.bus),), (len(case.gen),)
    with reading(path):
        rows = arrays["row"].tolist()
        shapes = [(len(rows), *shape) for shape in (buses, buses, gens, gens, (len(dcline_rows(case)), 4))]
        columns = [arrays[key].astype(np.float64, casting="safe", copy=False) for key in STATE]
        if [column.shape for column in columns] != shapes:
            raise InputError(f"{path} does not fit the case's tables")
        return {row: unpriced(*state) for row, *state in zip(rows, *columns, strict=True)}
