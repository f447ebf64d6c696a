"""A batch's samples: their rows of the tables, the file in which each waits for the others, and their sum."""

import io
import json
import math
import zlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from noa_opf.arrays import Floats
from noa_opf.grid.case import Case, Formulation, OperatingPoint
from noa_opf.grid.change import Change
from noa_opf.grid.change_tables import OUTAGE_COLUMNS
from noa_opf.grid.loads import LOADS
from noa_opf.record.answer import FIGURES, STATUSES, Answer, figures_in
from noa_opf.record.fields import BATCH
from noa_opf.reports.storage.disk import spaced
from noa_opf.reports.storage.stored_point import is_auxiliary, point_in, shadow_prices
from noa_opf.reports.tables import COLUMN_MAKERS, binding_rows

if TYPE_CHECKING:
    from pandas import DataFrame

_FIRST = ("status", "cost", "lower_bound", "gap", "optimal", "max_violation", "seconds", "reason")
_ARROW_TYPES = {str: "string", bool: "bool", int: "int64"}
# Those of samples.parquet after `sample` and `name`, with their types.
SAMPLE_COLUMNS = {name: _ARROW_TYPES.get(FIGURES[name].kind, "double") for name in figures_in(BATCH, _FIRST)}
Tables = dict[str, NDArray[Any]]  # as structured arrays, by name
PRICE_TABLES = {  # their rows differ from sample to sample
    "binding_limits": [
        *(("kind", "U20"), ("table", "U6"), ("row", "i8"), ("buses", "U33"), ("side", "U5")),
        *(("value", "f8"), ("limit", "f8"), ("price", "f8")),
    ],
    "shadow_prices": [("name", "U13"), ("row", "i8"), ("column", "i8"), ("price", "f8")],
}


class Sample(NamedTuple):
    """A finished sample. Its file is a line of JSON, its tables' bytes, its certificate and a checksum.

    One process reads those of all workers, and could not keep up with an .npz file for each.
    """

    number: int
    status: str
    content: bytes


def tables_of(
    case: Case, point: OperatingPoint | None, formulation: Formulation, change: Change, prices: bool = False
) -> Tables:
    """The tables of a case that has had this change. With no point, only the buses have rows."""
    tables, auxiliary = {}, is_auxiliary(case)
    given = {
        name: dict(zip(("pd", "qd"), case.bus[rows][:, LOADS].T, strict=True))
        for name, rows in (("buses", ~auxiliary), ("auxiliary_buses", auxiliary))
    }
    given["generators"] = {} if change.cost_factors is None else {"cost_factor": change.cost_factors}
    if change.ranges is not None:
        given["generators"] |= {"pmin": change.ranges[:, 0], "pmax": change.ranges[:, 1]}
    shown = point or point_in(case, lambda table, keys, names: np.full((len(keys), len(names)), np.nan))
    for name, make in COLUMN_MAKERS.items():
        with np.errstate(invalid="ignore"):
            columns = make(case, shown, formulation)
        if columns is not None:
            columns |= given.get(name, {})
            kinds = [(column, values.dtype) for column, values in columns.items()]
            rows = np.rec.fromarrays(list(columns.values()), kinds).view(np.ndarray)
            tables[name] = rows if point or name.endswith("buses") else rows[:0]
    return tables | (_price_tables(case, point, formulation) if prices else {})


def _price_tables(case: Case, point: OperatingPoint | None, formulation: Formulation) -> Tables:
    """binding_limits.csv, and the entries of shadow_prices.npz that are not zero."""
    prices = shadow_prices(point) if point else {}
    entries = [
        (name, row + 1, side, table[row, side])
        for name, table in ((name, np.column_stack([one])) for name, one in prices.items())
        for row, side in zip(*np.nonzero(table), strict=True)
    ]
    binding = [row[:-1] for row in binding_rows(case, point, formulation)] if point else []
    return {
        name: np.array(rows, kinds)
        for (name, kinds), rows in zip(PRICE_TABLES.items(), (binding, entries), strict=True)
    }


def point_of(case: Case, tables: Mapping[str, Mapping[str, Any]]) -> OperatingPoint:
    """The point in a sample's rows, without prices. Raises KeyError or ValueError if they do not fit."""

    def columns(table: str, keys: Floats, names: Sequence[str]) -> Floats:
        return np.array([tables[table][name] for name in names], float).reshape(len(names), len(keys)).T

    return point_in(case, columns)


def pack(number: int, answer: Answer, tables: Tables, change: Change, certificates: bool) -> Sample:
    figures = {key: getattr(answer, key) for key in SAMPLE_COLUMNS} | {"seconds": answer.seconds.get("total")}
    figures |= {
        key: None for key, one in figures.items() if isinstance(one, float) and not math.isfinite(one)
    }
    figures["reason"] = answer.reason and answer.reason.encode(errors="backslashreplace").decode()
    if answer.point is not None and answer.point.shed is not None:
        figures["shed"] = float(answer.point.shed.sum())
    figures |= outage_cells(change)
    certificate = io.BytesIO()
    if certificates and answer.certificate is not None:
        np.savez(certificate, allow_pickle=False, **answer.certificate)
    layout = {name: [len(table), table.dtype.descr] for name, table in tables.items()}
    header = json.dumps([figures | {"optimal": bool(answer.optimal)}, layout]).encode()
    body = b"".join([header, b"\n", *(table.tobytes() for table in tables.values()), certificate.getvalue()])
    return Sample(number, answer.status, body + _checksum(body))


def outage_cells(change: Change) -> dict[str, str]:
    return {column: spaced(getattr(change, column)) for column in OUTAGE_COLUMNS}


def unpack(path: Path) -> tuple[dict[str, Any], dict[str, NDArray[Any]], bytes | None]:
    """A waiting sample's figures, its tables, and its certificate as the bytes of an .npz file."""
    content = path.read_bytes()
    if _checksum(body := content[:-4]) != content[-4:]:
        raise ValueError("checksum")
    figures, layout = json.loads(body[: (start := body.index(b"\n") + 1)])
    tables = {}
    for name, (count, columns) in layout.items():
        tables[name] = np.frombuffer(body, list(map(tuple, columns)), count, start)
        start += tables[name].nbytes
    return figures, tables, body[start:] or None


def _checksum(body: bytes) -> bytes:
    return zlib.crc32(body).to_bytes(4, "little")


def read_certificate(content: bytes) -> dict[str, NDArray[Any]]:
    return dict(np.lib.npyio.NpzFile(io.BytesIO(content), allow_pickle=False))


def summarise_samples(samples: "DataFrame", count: int) -> dict[str, Any]:
    """The summary in batch.json, from samples.parquet. A figure that no sample has is None."""
    counts = {status: int((samples["status"] == status).sum()) for status in STATUSES}
    figures = {
        "least_cost": samples["cost"].min(),
        "mean_cost": samples["cost"].mean(),
        "greatest_cost": samples["cost"].max(),
        "greatest_gap": samples["gap"].max(),
        "max_violation": samples["max_violation"].max(),
        "seconds": samples["seconds"].sum(),
    }
    counts |= {"optimal": int(samples["optimal"].sum()), "missing": count - len(samples)}
    plain = {key: float(value) if math.isfinite(value) else None for key, value in figures.items()}
    return {"samples": count, **counts, **plain}
