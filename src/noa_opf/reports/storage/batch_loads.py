"""A batch's loads on disk. Random ones need only their settings, and given ones are stored as they came."""

import json
import os
import weakref
from collections.abc import Mapping
from pathlib import Path
from typing import IO, Any

import numpy as np

from noa_opf.arrays import Floats
from noa_opf.grid.case import Case
from noa_opf.grid.change_tables import Changes, GivenChanges, RandomChanges
from noa_opf.reports.storage.disk import reading

LOADS_FILES = NUMBERS, LABELS = "loads.npy", "loads.json"
_FLOAT = np.dtype("<f8")


class RowFile:
    """Rows of numbers in an open file, from its present position on. The file is closed with this object."""

    def __init__(self, file: IO[bytes], width: int, count: int = 0) -> None:
        self._file, self._start, self._size, self._count = file, file.tell(), width * _FLOAT.itemsize, count
        weakref.finalize(self, file.close)

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, row: int) -> Floats:
        self._file.seek(self._start + row * self._size)
        return np.frombuffer(self._file.read(self._size), _FLOAT)

    def mapped(self) -> Floats:
        """All the rows as one array, which stays on disk."""
        self._file.flush()
        shape = (self._count, self._size // _FLOAT.itemsize)
        return np.asarray(np.memmap(self._file, _FLOAT, "r", self._start, shape))

    def append(self, values: Floats) -> None:
        """Add a row, before any is read."""
        self._file.write(values.astype(_FLOAT).tobytes())
        self._count += 1


def store_loads(folder: Path, loads: Changes) -> None:
    if isinstance(loads, RandomChanges):
        return
    header = {"descr": _FLOAT.str, "fortran_order": False, "shape": (loads.count, len(loads.columns))}
    with (folder / NUMBERS).open("wb") as file:
        np.lib.format.write_array_header_1_0(file, header)
        file.writelines(loads.rows[sample].astype(_FLOAT).tobytes() for sample in range(loads.count))
        file.flush()
        os.fsync(file.fileno())
    labels = {"columns": loads.columns, "names": loads.names, "outages": loads.outages}
    (folder / LABELS).write_text(json.dumps(labels) + "\n")


def read_stored_loads(folder: Path, case: Case, record: Mapping[str, Any]) -> Changes:
    """The loads that batch.json describes with this record."""
    if "digest" not in record:
        low, high = map(float, record["scale"])
        more = (float(record.get(key, 0)) for key in ("cost_noise", "outage_rate"))
        return RandomChanges(
            case, record["samples"], (low, high), float(record["noise"]), int(record["seed"]), *more
        )
    with reading(folder / LABELS):
        labels = json.loads((folder / LABELS).read_bytes())
        columns, names, outages = labels["columns"], labels["names"], labels.get("outages", {})
    with reading(folder / NUMBERS):
        file = (folder / NUMBERS).open("rb")
        np.lib.format.read_magic(file)
        count = np.lib.format.read_array_header_1_0(file)[0][0]
        loads = GivenChanges(
            case, columns, RowFile(file, len(columns), count), names, "infeed" not in record, outages
        )
        loads.of(count - 1)  # it fails if the file is cut short, or names no bus of the case
    return loads
