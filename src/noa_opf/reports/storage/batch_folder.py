"""A batch's folder. docs/batches.md describes it; later releases must go on reading it.

A finished sample is first one file in `.pending`. Each table is a folder with a Parquet file for each block
of samples, written anew as its samples come. Only when a block is whole do their own files go. Every file
appears by a rename, so a process may end at any moment, and several may share the folder.
"""

from __future__ import annotations

import json
import shutil
import uuid
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, suppress
from functools import cached_property
from itertools import groupby, pairwise
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

import numpy as np
from filelock import FileLock

from noa_opf.atomic import replacing
from noa_opf.errors import InputError
from noa_opf.grid.case import Case
from noa_opf.grid.change_tables import MOST_SAMPLES, OUTAGE_COLUMNS, Changes
from noa_opf.record.settings import Settings
from noa_opf.reports.storage.batch_loads import read_stored_loads, store_loads
from noa_opf.reports.storage.batch_samples import SAMPLE_COLUMNS, Sample, Tables, tables_of, unpack
from noa_opf.reports.storage.disk import DAMAGE, reading
from noa_opf.reports.storage.folders import HEADER, PENDING
from noa_opf.reports.storage.result_json import RunRecord, summarise
from noa_opf.reports.storage.stored_case import CASE_FILE, find_case, store_case

if TYPE_CHECKING:  # both are slow to load
    import pyarrow as pa
    from pandas import DataFrame

FORMAT_VERSION = 2
_BLOCK_ROWS, _LARGEST_BLOCK = 200_000, 250  # of buses and branches, and in samples


def create_batch(
    folder: Path, case: Case, settings: Settings, loads: Changes, certificates: bool, notes: tuple[str, ...]
) -> StoredBatch:
    """Begin a batch in a folder that holds none."""
    store_case(folder, case)
    store_loads(folder, loads)
    run = summarise(RunRecord("unsolved", case=case, settings=settings))
    header = {
        "format_version": FORMAT_VERSION,
        "summary": None,
        "notes": notes,
        **{key: run[key] for key in ("case", "settings", "plugins", "noa_opf_version")},
        "loads": loads.record,
        "certificates": certificates,
        "block_size": min(max(_BLOCK_ROWS // (len(case.bus) + len(case.branch)), 1), _LARGEST_BLOCK),
    }
    _write_header(folder, header)
    return StoredBatch(folder)


class StoredBatch:
    """A batch in its folder, finished or not. One that cannot be read raises InputError."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        with reading(path := folder / HEADER):
            self.header: dict[str, Any] = json.loads(path.read_bytes())
            if (version := int(self.header["format_version"])) > FORMAT_VERSION:
                raise InputError(f"{path} has format {version}, which needs a newer noa-opf")
            self.count: int = self.header["loads"]["samples"]
            self.block_size: int = self.header["block_size"]
            if not all(
                type(size) is int and 1 <= size <= MOST_SAMPLES for size in (self.count, self.block_size)
            ):
                raise ValueError
            self.has_certificates = bool(self.header["certificates"])
            self.has_prices = version > 1
            self.summary: dict[str, Any] | None = self.header["summary"] and dict(self.header["summary"])
            self.notes = tuple(map(str, self.header["notes"]))
            self.settings = Settings.from_summary(self.header)  # its plug-ins are only records
            if self.settings.secure:  # a batch stores nothing that would bear such a claim out
                raise InputError(f"{path} is damaged: it has secure.outages, which no batch has")

    @property
    def identity(self) -> dict[str, Any]:
        """What tells it from another batch, finished or not."""
        return self.header | {"summary": None}

    @cached_property
    def case(self) -> Case:
        with reading(self.folder / HEADER):
            if not (self.folder / CASE_FILE).exists():
                raise InputError(f"{self.folder / CASE_FILE} is missing")
            found = find_case(self.folder, self.header)
        if not found.matches:
            raise InputError(f"{self.folder / CASE_FILE} does not hold the case that {HEADER} describes")
        return found.case

    @cached_property
    def loads(self) -> Changes:
        with reading(self.folder / HEADER):
            return read_stored_loads(self.folder, self.case, self.header["loads"])

    @cached_property
    def tables(self) -> list[str]:
        """The names of its tables. `samples` is the last, as its file is the last to be written."""
        return [*self._empty_tables, *(["certificates"] if self.has_certificates else []), "samples"]

    @cached_property
    def _empty_tables(self) -> Tables:
        tables = tables_of(self.case, None, self.settings.formulation, self.loads.of(0), self.has_prices)
        return {name: table[:0] for name, table in tables.items()}

    def block_of(self, sample: int) -> range:
        first = sample - sample % self.block_size
        return range(first, min(first + self.block_size, self.count))

    def blocks(self, samples: range | None = None) -> Iterator[range]:
        """Those that hold any of these samples. None is all of them."""
        samples = range(self.count) if samples is None else samples
        return map(self.block_of, range(self.block_of(samples.start).start, samples.stop, self.block_size))

    def part(self, table: str, block: range) -> Path:
        return self.folder / f"{table}.parquet" / f"{block.start:07}.parquet"

    def missing(self, samples: range | None = None) -> list[int]:
        """Those of these samples that are yet to be solved. None is all of them."""
        if self.summary is not None and any(
            (self.folder / f"{name}.parquet").is_file() for name in self.tables
        ):
            return []  # its user has joined the parts
        samples, missing = range(self.count) if samples is None else samples, []
        waiting = self._waiting()
        for block in self.blocks(samples):
            if not self._is_whole(block):
                for number in range(max(block.start, samples.start), min(block.stop, samples.stop)):
                    if number not in waiting or self._unpacked(number) is None:
                        missing.append(number)
        return missing

    def add(self, sample: Sample) -> None:
        """Keep a finished sample. The tables have it after the next `write_block`."""
        with _replacing(self._pending(sample.number), self.folder, sync=False) as file:
            file.write(sample.content)

    def write_block(self, block: range) -> None:
        """Bring a block's part of each table up to date."""
        (self.folder / PENDING).mkdir(exist_ok=True)
        with FileLock(self.folder / PENDING / f"{block.start:07}.lock"):
            if not self._is_whole(block) and any(self._pending(number).exists() for number in block):
                self._write_parts(block)
            if self._is_whole(block):
                for number in block:
                    self._pending(number).unlink(missing_ok=True)

    def write_blocks(self) -> None:
        """Bring every table up to date."""
        for block in set(map(self.block_of, self._waiting())):
            self.write_block(block)

    def set_summary(self, summary: Mapping[str, Any] | None) -> None:
        """Mark the batch as finished, or with None as unfinished."""
        self.summary = self.header["summary"] = None if summary is None else dict(summary)
        _write_header(self.folder, self.header)
        if summary is not None:
            shutil.rmtree(self.folder / PENDING, ignore_errors=True)

    def read_table(self, name: str) -> DataFrame:
        """A whole table, as far as it has been written."""
        import pyarrow.parquet as pq

        path = self.folder / f"{name}.parquet"
        if self.summary is not None or path.is_file() or any(path.glob("*.parquet")):
            if not path.exists():
                raise InputError(f"{path} is missing")
            with reading(path):
                return pq.read_table(path).to_pandas()
        if name == "samples":
            return self._samples_schema().empty_table().to_pandas()
        return _stacked([0], [self._empty_tables[name]]).to_pandas()

    def by_sample(self, name: str) -> Iterator[tuple[int, dict[str, Any]]]:
        """Each run of a table's rows that belong to one sample, as arrays by column."""
        import pyarrow.dataset as ds
        import pyarrow.parquet as pq

        def pieces() -> Iterator[tuple[int, dict[str, Any]]]:
            for file in sorted(ds.dataset(path).files):
                with pq.ParquetFile(file) as reader:
                    for rows in reader.iter_batches(1 if name == "certificates" else _BLOCK_ROWS):
                        columns = {key: rows[key].to_numpy(zero_copy_only=False) for key in rows.column_names}
                        numbers = columns["sample"]
                        starts = np.flatnonzero(np.r_[True, numbers[1:] != numbers[:-1]])
                        for start, end in pairwise([*starts, len(numbers)] if len(numbers) else []):
                            yield int(numbers[start]), {key: one[start:end] for key, one in columns.items()}

        if not (path := self.folder / f"{name}.parquet").exists():
            raise InputError(f"{path} is missing")
        with reading(path):
            for sample, group in groupby(pieces(), key=lambda piece: piece[0]):
                parts = [columns for _, columns in group]
                yield sample, {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}

    def _samples_schema(self) -> pa.Schema:
        import pyarrow as pa

        name = {"name": "string"} if self.loads.names else {}
        shed = {} if self.case.shed_cost is None else {"shed": "double"}
        outages = dict.fromkeys(OUTAGE_COLUMNS if self.loads.outages else (), "string")
        return pa.schema({"sample": "int64"} | name | SAMPLE_COLUMNS | shed | outages)

    def _pending(self, sample: int) -> Path:
        return self.folder / PENDING / f"{sample:07}.sample"

    def _waiting(self) -> set[int]:
        """The samples that have a file of their own."""
        return {int(path.stem) for path in (self.folder / PENDING).glob(f"{'[0-9]' * 7}.sample")}

    def _unpacked(self, sample: int) -> tuple[dict[str, Any], dict[str, Any], bytes | None] | None:
        """None if it is not there, or a power cut has damaged it."""
        with suppress(FileNotFoundError, *DAMAGE):
            return unpack(self._pending(sample))
        return None

    def _is_whole(self, block: range) -> bool:
        return self._listed(block) == len(block) and None not in (
            self._listed(block, name) for name in self.tables
        )

    def _listed(self, block: range, table: str = "samples") -> int | None:
        """The number of rows in a part. None if it is missing or damaged."""
        import pyarrow.parquet as pq

        with suppress(FileNotFoundError, ValueError), self.part(table, block).open("rb") as file:
            return int(pq.read_metadata(file).num_rows)
        return None

    def _write_parts(self, block: range) -> None:
        import pyarrow as pa

        rows: list[dict[str, Any]] = []
        pieces, names = defaultdict(list), self.loads.names
        if self._listed(block) == len(block):  # another part was lost, and its return must not seem the end
            self.part("samples", block).unlink()
        of_certificates = pa.schema({"sample": "int64", "certificate": "large_binary"})
        # They are written one by one, as they may be large.
        with self._writer("certificates", block, of_certificates) as write:
            for number in block:
                if unpacked := self._unpacked(number):
                    figures, tables, certificate = unpacked
                    rows.append(figures | {"sample": number, "name": names and names[number]})
                    for name, table in tables.items():
                        pieces[name].append(table)
                    if certificate is not None:
                        write(pa.table([[number], [certificate]], schema=of_certificates))
        parts = {name: _stacked([row["sample"] for row in rows], tables) for name, tables in pieces.items()}
        parts["samples"] = pa.Table.from_pylist(rows, self._samples_schema())
        for name, part in parts.items():
            with self._writer(name, block, part.schema) as write:
                write(part)

    @contextmanager
    def _writer(self, table: str, block: range, schema: pa.Schema) -> Iterator[Any]:
        import pyarrow.parquet as pq

        if table not in self.tables:
            yield None
            return
        labels = [entry.name for entry in schema if entry.type not in ("double", "large_binary")]
        options = {"compression": "zstd", "use_dictionary": labels, "write_statistics": labels}
        with (
            _replacing(self.part(table, block), self.folder) as file,
            pq.ParquetWriter(file, schema, **options) as writer,
        ):
            yield writer.write_table


def _stacked(samples: list[int], tables: list[Any]) -> pa.Table:
    import pyarrow as pa

    rows = np.concatenate(tables)
    # NaN becomes null: SQL and polars take NaN for a number, and the greatest of all.
    columns = {name: pa.array(rows[name], from_pandas=True) for name in rows.dtype.names or ()}
    return pa.table({"sample": np.repeat(np.array(samples, np.int64), list(map(len, tables)))} | columns)


def _write_header(folder: Path, header: Mapping[str, Any]) -> None:
    with _replacing(folder / HEADER, folder) as file:
        file.write(json.dumps(header, indent=2).encode() + b"\n")


def _replacing(path: Path, folder: Path, sync: bool = True) -> AbstractContextManager[IO[bytes]]:
    """Its draft lies apart, where no reader of a table finds it."""
    for parent in (folder / PENDING, path.parent):
        parent.mkdir(exist_ok=True)
    return replacing(path, folder / PENDING / f".{uuid.uuid4().hex}", sync)
