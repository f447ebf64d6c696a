"""A file's variables, with those of the cases that it loads: the catalogue's, or files in its own folder."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from noa_opf.errors import InputError
from noa_opf.formats import catalogue, foreign
from noa_opf.formats.fields import case_struct, is_version_1, version_2_tables
from noa_opf.formats.matlab.budgets import MAX_BYTES, MAX_LOADS, Budget, LimitError
from noa_opf.formats.matlab.m_file import NOTES, read_m
from noa_opf.formats.matlab.mat_file import is_mat, read_mat
from noa_opf.formats.matlab.values import Opaque
from noa_opf.grid.columns import Branch


def read_case_file(path: Path) -> dict[str, Any]:
    try:
        return _read(path, Budget(), ())
    except RecursionError:
        raise InputError("its blocks and the cases that it loads are nested too deeply") from None


def read_catalogue_case(name: str, budget: Budget | None = None) -> dict[str, Any]:
    fields = read_m(catalogue.files()[name].read_bytes(), budget)
    if name in catalogue.PAPER_CASES:
        fields["branch"][:, Branch.SHIFT] = 0.0 - fields["branch"][:, Branch.SHIFT]
    return fields


def _read(path: Path, budget: Budget, readers: tuple[Path, ...]) -> dict[str, Any]:
    data = file_content(path, budget)
    neighbours = _Neighbours((*readers, path.resolve()), budget)
    try:
        is_binary = path.suffix.lower() == ".mat" or is_mat(data)
        variables = read_mat(data, budget) if is_binary else read_m(data, budget, neighbours)
        case_struct(variables)
    except InputError as error:
        raise InputError(foreign.diagnosis(path.suffix, data) or str(error)) from None
    return variables | {NOTES: (*neighbours.notes, *(() if is_binary else variables.get(NOTES, ())))}


def file_content(path: Path, budget: Budget) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(budget.file_bytes + 1)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    budget.file_bytes -= len(data)
    if budget.file_bytes < 0:
        raise InputError(f"a case file, with those that it loads, may be at most {MAX_BYTES // 10**6} MB")
    if not data.strip():
        raise InputError("the file is empty")
    return data


@dataclass
class _Neighbours:
    """As on MATLAB's path, a file in the folder comes before the catalogue's case of that name."""

    readers: tuple[Path, ...]  # the files being read, each loading the next
    budget: Budget
    notes: list[str] = field(default_factory=list)

    @property
    def folder(self) -> Path:
        return self.readers[0].parent

    @cached_property
    def known(self) -> list[str]:
        return catalogue.names()

    def defines(self, name: str) -> bool:
        return name in self.known or os.path.isfile(self.folder / f"{name}.m")

    def call(self, name: str) -> dict[str, Any]:
        return self.load(f"{name}.m")

    def load(self, file: str) -> dict[str, Any]:
        name = file.removeprefix("./").removeprefix(".\\")
        if any(letter in name for letter in "/\\:\0"):
            raise LimitError(f"{file[:100]!r} is a path; only a case in this file's own folder can be loaded")
        names = [name] if name.lower().endswith((".m", ".mat")) else [f"{name}.mat", f"{name}.m"]
        found = [candidate for candidate in names if os.path.isfile(self.folder / candidate)]
        self.notes += [f"loadcase read {found[0]}, not {other}, as MATPOWER does" for other in found[1:]]
        if found:
            path = self.inside(found[0])
            return self.loaded(found[0], lambda: _read(path, self.budget, self.readers))
        if (stem := name.removesuffix(".m")) in self.known:
            return self.loaded(stem, lambda: read_catalogue_case(stem, self.budget))
        raise LimitError(f"there is no case {file[:100]!r} in this file's folder or in the catalogue")

    def inside(self, name: str) -> Path:
        path = self.folder / name
        if path.resolve().parent != self.folder:
            raise LimitError(f"{name} is a link that leaves this file's folder")
        if path.resolve() in self.readers:
            cycle = " -> ".join(reader.name for reader in (*self.readers, path))
            raise LimitError(f"the files load each other in a cycle: {cycle}")
        return path

    def loaded(self, name: str, read: Callable[[], Mapping[str, Any]]) -> dict[str, Any]:
        self.budget.loads -= 1
        if self.budget.loads < 0:
            raise LimitError(f"a file may load other cases at most {MAX_LOADS} times")
        try:
            variables = read()
            struct = _as_version_2(case_struct(variables))
        except InputError as error:
            raise LimitError(f"{name}: {error}") from None
        self.notes += [f"{name}: {note}" for note in variables.get(NOTES, ())]
        return _as_value(struct)


def _as_version_2(struct: Mapping[str, Any]) -> dict[str, Any]:
    """As MATPOWER's loadcase returns it, so that edits find their columns."""
    fields = {key: value for key, value in struct.items() if key != NOTES}
    if is_version_1(fields):
        fields["gen"], fields["branch"] = version_2_tables(fields)
    return fields | {"version": "2"}


def _as_value(value: Any) -> Any:
    """A .mat file's arrays may be of any type and shape. Statements work on tables of floats."""
    if isinstance(value, dict):
        return {name: _as_value(inner) for name, inner in value.items()}
    if not isinstance(value, np.ndarray) or value.dtype == bool:
        return value
    if value.ndim != 2 or value.imag.any():
        return Opaque("an array that is not a table of real numbers", filled=value.size > 0)
    return value.real.astype(float)
