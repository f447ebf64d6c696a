"""The solved SDPs of a run, kept on disk.

A run is determined by its case, its settings and the answers to its SDPs. So to resume, it starts again and
takes each answer from here for as long as there is one. The cuts and the search keep their state in `extras`.
"""

import json
import os
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from noa_opf.arrays import Floats, Integers, with_prefix, without_prefix
from noa_opf.atomic import replacing
from noa_opf.errors import InputError
from noa_opf.grid.case import Case
from noa_opf.grid.fingerprint import fingerprint
from noa_opf.record.answer import Iteration
from noa_opf.record.settings import Settings
from noa_opf.record.spec import Spec
from noa_opf.relaxation.multipliers import Certificate

_FORMAT_VERSION = 6
_SAVING_SHARE = 0.05  # of a search's time, at most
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
    """Keeps the state of a solve in a file. With no path it keeps nothing."""

    def __init__(self, path: Path | None, case: Case, settings: Settings) -> None:
        self.path, self._next_save = path, 0.0
        self.identity: dict[str, Any] = {}
        self.forget()
        if path is None:
            return
        data = {"case": fingerprint(case)}
        if settings.secure and (case.circuits or case.windings):  # the fingerprint lacks them
            data["reading of the outages"] = str((case.circuits, case.windings))
        fixed = {key: value for key, value in asdict(settings).items() if key not in FREE_TO_CHANGE}
        self.identity = data | fixed | {"plugins": settings.plugin_records}
        if path.exists():
            self.stored = self._state = read_checkpoint(path)
            known = self.stored.identity
            earlier = Spec({key: known.get(key) for key in data}, known, known.get("plugins", {}))
            if changed := earlier.differences(Spec.of(data, settings), FREE_TO_CHANGE):
                raise InputError(f"{path} is the checkpoint of a run with another {', '.join(changed)}")

    def forget(self) -> None:
        """Go on as if nothing were stored."""
        self.stored = self._state = Stored({}, [], {}, {}, None)

    def select_contingencies(self, outages: Sequence[int]) -> None:
        """Keep the state of a secure run's model with these outages. That of another model is dropped."""
        self.identity = self.identity | {"outages": list(outages)}
        if self.stored.identity.get("outages") != list(outages):
            self.forget()

    def relaxation_built(self, bags: Sequence[Integers], extras: Mapping[str, Any]) -> None:
        """The SDPs to come lie on these bags. `extras` says which cuts they have."""
        self._state = self._state._replace(bags=bags, extras={**self._state.extras, **extras})

    def sdp_solved(self, row: Iteration, x: Floats, certificate: Certificate) -> None:
        if self.path and row.iteration == len(self._state.steps):  # not after a failed SDP, which is retried
            self._state = self._state._replace(
                steps=[*self._state.steps, Step(row, x)], certificate=certificate
            )
            self._write(self.path)

    def search_advanced(self, arrays: Callable[[], Mapping[str, Any]], is_urgent: bool) -> None:
        """Keep a search's state, unless that was done lately: `arrays` takes time to list it."""
        if self.path and (is_urgent or time.monotonic() >= self._next_save):
            started = time.monotonic()
            self._state = self._state._replace(extras=arrays())
            self._write(self.path)
            self._next_save = started + (time.monotonic() - started) / _SAVING_SHARE

    def _write(self, path: Path) -> None:
        _, steps, certificate, extras, bags, _ = self._state
        rows = [asdict(step.row) for step in steps]
        named = with_prefix("certificate", certificate) | with_prefix("extras", extras)
        arrays: dict[str, Any] = {}
        if bags is not None:
            arrays |= {"bags": np.concatenate(bags), "bag_sizes": [len(bag) for bag in bags]}
        arrays |= {"iterates": [step.x for step in steps], **named}
        header = {
            "format_version": _FORMAT_VERSION,
            "identity": self.identity,
            "rows": rows,
            "named": len(named),
        }
        with replacing(path) as file:
            np.savez(file, header=json.dumps(header, default=float), **arrays)


def penalty_in(path: Path | None) -> str | None:
    """The `method.penalty` of the run that a checkpoint is of, if there is one."""
    return read_checkpoint(path).identity["method"].get("penalty") if path and path.exists() else None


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
