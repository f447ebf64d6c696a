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

from noa_opf.arrays import Floats, Integers
from noa_opf.errors import InputError
from noa_opf.grid.case import Case
from noa_opf.grid.fingerprint import fingerprint
from noa_opf.methods.answer import Iteration, StateListener
from noa_opf.methods.plugins import changed_plugins
from noa_opf.methods.settings import Settings
from noa_opf.relaxation.multipliers import Certificate

_FORMAT_VERSION = 5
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


class Checkpoint(StateListener):
    """Listens to a solve, and keeps its state in a file. With no path it keeps nothing."""

    def __init__(self, path: Path | None, case: Case, settings: Settings) -> None:
        self.path, self._next_save = path, 0.0
        self.identity = {} if path is None else {"case": fingerprint(case), **_fixed(settings)}
        if path and settings.secure and (case.circuits or case.windings):  # the fingerprint lacks them
            self.identity["reading of the outages"] = str((case.circuits, case.windings))
        self.forget()
        if path is None or not path.exists():
            return
        self.stored = self._state = read_checkpoint(path)
        # A setting that the checkpoint predates had its default.
        defaults, stored = _fixed(Settings().with_penalty("bad_bags")), self.stored.identity
        earlier = defaults | stored | {"method": defaults["method"] | stored["method"]}
        changed = [
            key for key, value in self.identity.items() if key != "plugins" and earlier.get(key) != value
        ]
        if changed := changed + changed_plugins(earlier["plugins"], self.identity["plugins"]):
            raise InputError(f"{path} is the checkpoint of a run with another {', '.join(changed)}")

    def forget(self) -> None:
        """Go on as if nothing were stored."""
        self.stored = self._state = Stored(self.identity, [], {}, {}, None)

    def turn_to(self, outages: Sequence[int]) -> None:
        """Keep the state of a secure run's model with these outages. That of another model is dropped."""
        self.identity = self.identity | {"outages": list(outages)}
        if self.stored.identity.get("outages") != list(outages):
            self.forget()

    def relaxation_built(self, bags: Sequence[Integers], extras: Mapping[str, Any]) -> None:
        self._state = self._state._replace(bags=bags, extras={**self._state.extras, **extras})

    def sdp_solved(self, row: Iteration, x: Floats, certificate: Certificate) -> None:
        if self.path and row.iteration == len(self._state.steps):  # not after a failed SDP, which is retried
            self._state = self._state._replace(
                steps=[*self._state.steps, Step(row, x)], certificate=certificate
            )
            self._write(self.path)

    def search_advanced(self, arrays: Callable[[], Mapping[str, Any]], is_urgent: bool) -> None:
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
        partial = path.with_name(path.name + ".partial")
        with partial.open("wb") as file:
            np.savez(file, header=json.dumps(header), **arrays)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)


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


def with_prefix(prefix: str, arrays: Mapping[str, Any]) -> dict[str, Any]:
    return {f"{prefix}.{name}": array for name, array in arrays.items() if array is not None}


def without_prefix(prefix: str, arrays: Mapping[str, Any]) -> dict[str, Any]:
    return {name.partition(".")[2]: arrays[name] for name in arrays if name.startswith(f"{prefix}.")}


def _fixed(settings: Settings) -> dict[str, Any]:
    values = {key: value for key, value in asdict(settings).items() if key not in FREE_TO_CHANGE}
    return dict(json.loads(json.dumps(values | {"plugins": settings.plugin_records}, default=float)))
