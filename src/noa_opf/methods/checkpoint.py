"""The solved SDPs of a run, kept on disk.

A run is determined by its case, its settings and the answers to its SDPs. So to resume, it starts again and
takes each answer from here for as long as there is one.
"""

import json
import os
import zipfile
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from noa_opf.arrays import Floats
from noa_opf.errors import InputError
from noa_opf.grid.case import Case
from noa_opf.grid.fingerprint import fingerprint
from noa_opf.methods.answer import Iteration
from noa_opf.methods.settings import Settings
from noa_opf.relaxation.certificate import Certificate

_FORMAT_VERSION = 1
_FREE_TO_CHANGE = ("time_limit", "max_iterations", "threads")


class Step(NamedTuple):
    row: Iteration
    x: Floats


class Checkpoint:
    def __init__(self, path: Path | None, case: Case, settings: Settings) -> None:
        self.path = path
        self.identity = {} if path is None else _identity(case, settings)
        self.steps: list[Step] = []
        self.certificate: Certificate = {}
        if path is not None and path.exists():
            try:
                self._read(path)
            except (OSError, EOFError, KeyError, json.JSONDecodeError, zipfile.BadZipFile) as error:
                raise InputError(f"{path} is not a readable checkpoint ({error})") from None

    def add(self, step: Step, certificate: Certificate) -> None:
        if self.path is None or step.row.iteration != len(self.steps):  # after a failed SDP, which is retried
            return
        self.steps.append(step)
        rows = [asdict(step.row) for step in self.steps]
        header = json.dumps({"format_version": _FORMAT_VERSION, "identity": self.identity, "rows": rows})
        arrays: dict[str, Any] = {f"certificate.{name}": array for name, array in certificate.items()}
        partial = self.path.with_name(self.path.name + ".partial")
        with partial.open("wb") as file:
            np.savez(file, header=header, iterates=[step.x for step in self.steps], **arrays)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(self.path)

    def _read(self, path: Path) -> None:
        with path.open("rb") as file, np.lib.npyio.NpzFile(file) as saved:
            header = json.loads(str(saved["header"]))
            if header["format_version"] > _FORMAT_VERSION:
                raise InputError(f"{path} was written by a later release of noa-opf")
            changed = [key for key, value in header["identity"].items() if self.identity.get(key) != value]
            if changed:
                raise InputError(f"{path} is the checkpoint of a run with another {', '.join(changed)}")
            for row, x in zip(header["rows"], saved["iterates"], strict=True):
                self.steps.append(Step(Iteration(**row | {"bad_bag_sizes": tuple(row["bad_bag_sizes"])}), x))
            self.certificate = {
                key.removeprefix("certificate."): saved[key]
                for key in saved
                if key.startswith("certificate.")
            }


def _identity(case: Case, settings: Settings) -> dict[str, Any]:
    fixed = {key: value for key, value in asdict(settings).items() if key not in _FREE_TO_CHANGE}
    return dict(json.loads(json.dumps({"case": fingerprint(case), **fixed}, default=float)))
