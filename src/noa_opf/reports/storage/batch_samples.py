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
from noa_opf.grid.loads import LOADS
from noa_opf.record.answer import FIGURES, STATUSES, Answer, figures_in
from noa_opf.record.fields import BATCH
from noa_opf.reports.storage.stored_point import is_auxiliary, point_in
from noa_opf.reports.tables import COLUMN_MAKERS

if TYPE_CHECKING:
    from pandas import DataFrame

_FIRST = ("status", "cost", "lower_bound", "gap", "optimal", "max_violation", "seconds", "reason")
_ARROW_TYPES = {str: "string", bool: "bool", int: "int64"}
# Those of samples.parquet after `sample` and `name`, with their types.
SAMPLE_COLUMNS = {name: _ARROW_TYPES.get(FIGURES[name].kind, "double") for name in figures_in(BATCH, _FIRST)}


class Sample(NamedTuple):
    """A finished sample. Its file is a line of JSON, its tables' bytes, its certificate and a checksum.

    One process reads those of all workers, and could not keep up with an .npz file for each.
    """

    number: int
    status: str
    content: bytes


def tables_of(case: Case, point: OperatingPoint | None, formulation: Formulation) -> dict[str, NDArray[Any]]:
    """The tables that this case has, as structured arrays. With no point, only the buses have rows."""
    tables, auxiliary = {}, is_auxiliary(case)
    loads = {"buses": case.bus[~auxiliary][:, LOADS], "auxiliary_buses": case.bus[auxiliary][:, LOADS]}
    shown = point or point_in(case, lambda table, keys, names: np.full((len(keys), len(names)), np.nan))
    for name, make in COLUMN_MAKERS.items():
        with np.errstate(invalid="ignore"):
            columns = make(case, shown, formulation)
        if columns is not None:
            if name in loads:
                columns |= {"pd": loads[name][:, 0], "qd": loads[name][:, 1]}
            kinds = [(column, values.dtype) for column, values in columns.items()]
            rows = np.rec.fromarrays(list(columns.values()), kinds).view(np.ndarray)
            tables[name] = rows if point or name in loads else rows[:0]
    return tables


def point_of(case: Case, tables: Mapping[str, Mapping[str, Any]]) -> OperatingPoint:
    """The point in a sample's rows, without prices. Raises KeyError or ValueError if they do not fit."""

    def columns(table: str, keys: Floats, names: Sequence[str]) -> Floats:
        return np.array([tables[table][name] for name in names], float).reshape(len(names), len(keys)).T

    return point_in(case, columns)


def pack(number: int, answer: Answer, case: Case, formulation: Formulation, certificates: bool) -> Sample:
    figures = {key: getattr(answer, key) for key in SAMPLE_COLUMNS} | {"seconds": answer.seconds.get("total")}
    figures |= {
        key: None for key, one in figures.items() if isinstance(one, float) and not math.isfinite(one)
    }
    figures["reason"] = answer.reason and answer.reason.encode(errors="backslashreplace").decode()
    if answer.point is not None and answer.point.shed is not None:
        figures["shed"] = float(answer.point.shed.sum())
    tables, certificate = tables_of(case, answer.point, formulation), io.BytesIO()
    if certificates and answer.certificate is not None:
        np.savez(certificate, allow_pickle=False, **answer.certificate)
    layout = {name: [len(table), table.dtype.descr] for name, table in tables.items()}
    header = json.dumps([figures | {"optimal": bool(answer.optimal)}, layout]).encode()
    body = b"".join([header, b"\n", *(table.tobytes() for table in tables.values()), certificate.getvalue()])
    return Sample(number, answer.status, body + _checksum(body))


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
