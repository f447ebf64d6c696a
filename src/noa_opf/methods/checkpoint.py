"""The solved SDPs of a run, kept on disk.

A run is determined by its case, its settings and the answers to its SDPs. So to resume, it starts again and
takes each answer from here for as long as there is one. The cuts and the search keep their state in `extras`.
"""

import json
import os
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from noa_opf.arrays import Floats, Integers
from noa_opf.errors import InputError
from noa_opf.grid.case import Case
from noa_opf.grid.fingerprint import fingerprint
from noa_opf.methods.answer import Iteration
from noa_opf.methods.settings import Settings
from noa_opf.relaxation.multipliers import Certificate

_FORMAT_VERSION = 3
FREE_TO_CHANGE = ("time_limit", "max_iterations", "threads", "gap_tol")  # in a resumed run


class Step(NamedTuple):
    row: Iteration
    x: Floats


class Stored(NamedTuple):
    identity: dict[str, Any]
    steps: list[Step]
    certificate: Certificate
    extras: Mapping[str, Any]
    bags: Sequence[Integers] | None  # on which the iterates lie; if None, those of least fill-in
    version: int = _FORMAT_VERSION


class Checkpoint:
    def __init__(self, path: Path | None, case: Case, settings: Settings) -> None:
        self.path = path
        self.identity = {} if path is None else {"case": fingerprint(case), **_fixed(settings)}
        stored = read_checkpoint(path) if path and path.exists() else Stored(self.identity, [], {}, {}, None)
        _, self.steps, self.certificate, self.extras, self.bags, self.version = stored
        earlier = _fixed(Settings()) | stored.identity  # a setting that it predates had its default
        if changed := [key for key, value in self.identity.items() if earlier.get(key) != value]:
            raise InputError(f"{path} is the checkpoint of a run with another {', '.join(changed)}")

    def forget(self) -> None:
        """Go on as if nothing were stored."""
        self.steps, self.certificate, self.extras, self.bags = [], {}, {}, None

    def add(self, step: Step, certificate: Certificate) -> None:
        if step.row.iteration == len(self.steps):  # not after a failed SDP, which is retried
            self.steps.append(step)
            self.certificate = certificate
            self._write()

    def keep(self, extras: Mapping[str, Any]) -> None:
        self.extras = extras
        self._write()

    def _write(self) -> None:
        if self.path is None:
            return
        rows = [asdict(step.row) for step in self.steps]
        named = with_prefix("certificate", self.certificate) | with_prefix("extras", self.extras)
        arrays: dict[str, Any] = {}
        if self.bags is not None:
            arrays |= {"bags": np.concatenate(self.bags), "bag_sizes": [len(bag) for bag in self.bags]}
        arrays |= {"iterates": [step.x for step in self.steps], **named}
        header = {
            "format_version": _FORMAT_VERSION,
            "identity": self.identity,
            "rows": rows,
            "named": len(named),
        }
        partial = self.path.with_name(self.path.name + ".partial")
        with partial.open("wb") as file:
            np.savez(file, header=json.dumps(header), **arrays)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(self.path)


def writable_path(checkpoint: str | os.PathLike[str]) -> Path:
    """The checkpoint's path, with its folder made. A place that cannot hold it is refused."""
    path = Path(checkpoint).expanduser()
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=path.parent).close()
    except OSError as error:
        raise InputError(f"cannot keep a checkpoint in {path.parent}: {error.strerror}") from None
    return path


def read_checkpoint(path: Path) -> Stored:
    try:
        with path.open("rb") as file, np.lib.npyio.NpzFile(file) as saved:
            if damaged := saved.zip and saved.zip.testzip():  # NumPy may stop short of a checksum
                raise ValueError(f"{damaged} is damaged")
            header = json.loads(str(saved["header"]))
            if sum("." in name for name in saved) < header.get("named", 0):
                raise ValueError("arrays are missing")
            if header["format_version"] > _FORMAT_VERSION:
                raise InputError(f"{path} was written by a later release of noa-opf")
            steps = [Step(to_row(row), x) for row, x in zip(header["rows"], saved["iterates"], strict=True)]
            return Stored(
                header["identity"],
                steps,
                without_prefix("certificate", saved),
                without_prefix("extras", saved),
                np.split(saved["bags"], np.cumsum(saved["bag_sizes"])[:-1]) if "bags" in saved else None,
                header["format_version"],
            )
    except InputError:
        raise
    except Exception as error:  # a damaged archive makes zipfile and NumPy raise errors of any kind
        raise InputError(f"{path} is not a readable checkpoint ({error})") from None


def to_row(values: dict[str, Any]) -> Iteration:
    return replace(Iteration(**values), bad_bag_sizes=tuple(values["bad_bag_sizes"]))


def with_prefix(prefix: str, arrays: Mapping[str, Any]) -> dict[str, Any]:
    return {f"{prefix}.{name}": array for name, array in arrays.items() if array is not None}


def without_prefix(prefix: str, arrays: Mapping[str, Any]) -> dict[str, Any]:
    return {name.partition(".")[2]: arrays[name] for name in arrays if name.startswith(f"{prefix}.")}


def _fixed(settings: Settings) -> dict[str, Any]:
    values = {key: value for key, value in asdict(settings).items() if key not in FREE_TO_CHANGE}
    return dict(json.loads(json.dumps(values, default=float)))
