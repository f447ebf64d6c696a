"""A folder of results: what it holds, one writer at a time, and earlier files set aside, never deleted."""

import os
import re
import socket
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import chain, count
from pathlib import Path
from typing import Literal, Self

from filelock import FileLock, Timeout

from noa_opf.errors import InputError
from noa_opf.reports.schedule_tables import OWN_TABLES
from noa_opf.reports.storage.batch_loads import LOADS_FILES
from noa_opf.reports.storage.stored_case import CASE_FILE
from noa_opf.reports.storage.stored_outages import OUTAGE_FILES
from noa_opf.reports.storage.stored_point import SHADOW_PRICES
from noa_opf.reports.storage.stored_remedies import REMEDY_FILES
from noa_opf.reports.tables import TABLE_MAKERS

PREVIOUS = re.compile(r"previous(-\d+)?")  # the names of the subfolders that hold earlier files
Kind = Literal["run", "batch", "sweep"]

RESULT, CHECKPOINT = "result.json", "checkpoint.npz"
OWN_POINT, OWN_PROOF, CODE = "noa_point.npz", "method_certificate.npz", "plugin_code"
RESULT_FILES = (
    *(RESULT, CASE_FILE, "history.csv", "metrics.csv", "bags.csv", "bag_sizes.csv", "certificate.npz"),
    *(f"{name}.csv" for name in (*TABLE_MAKERS, *OWN_TABLES)),
    *("solver.log", "solved.m", *OUTAGE_FILES, *REMEDY_FILES, SHADOW_PRICES, OWN_POINT, OWN_PROOF, CODE),
    *("convergence.png", "gap.png", "bag_sizes.png", "operating_point.png", "schedule.png"),
)
HEADER, FIGURE, PENDING = "batch.json", "batch.png", ".pending"
BATCH_FILES = (
    *(HEADER, CASE_FILE, *LOADS_FILES, FIGURE, PENDING),
    *(f"{name}.parquet" for name in ("samples", *TABLE_MAKERS, "shadow_prices", "certificates")),
)
PARTS = ".parts"  # the files of a launcher that shares a batch out, and a lock for each of its jobs
TABLE, SWEEP_CONFIG, TAG = "sweep.csv", "multirun.yaml", ".tag"
TRIALS, BEST = "trials.json", "best.json"  # of a sweep that tunes
SWEEP_PLOTS, HEAT_MAP = ("histories.png", "bag_sizes.png"), "heat_map.png"
UNFINISHED = ".unfinished"  # there until the files and MLflow both hold the whole job. It names the attempt
CONFIGS = ("config.yaml", "hydra.yaml", "overrides.yaml")

MAIN_FILES: dict[Kind, str] = {"run": RESULT, "batch": HEADER, "sweep": TABLE}
_NAMES = {"run": "a single run", "batch": "a batch", "sweep": "a sweep"}
_READERS = {
    "run": "read it with load_result",
    "batch": "read it with load_batch",
    "sweep": "read it with load_sweep, or give the folder of one of its runs",
}
_JOB_FILES = tuple(dict.fromkeys([*RESULT_FILES, CHECKPOINT, *BATCH_FILES]))


class Folder:
    """The folder of a run, a batch or a sweep. Only the holder of its lock may change it."""

    def __init__(self, path: Path, config_folder: str | None = ".hydra") -> None:
        self.path, self.config_folder = path, config_folder

    @classmethod
    def holding(cls, kind: Kind, given: str | os.PathLike[str]) -> Self:
        """The folder that a user gave to be read, by its path or its main file's. Another kind is refused."""
        path = Path(given).expanduser()
        folder = cls(path.parent if path.name == MAIN_FILES[kind] else path)
        for other in filter(folder.holds, () if folder.holds(kind) else MAIN_FILES):
            raise InputError(f"{folder.path} holds {_NAMES[other]}; {_READERS[other]}")
        return folder

    def has(self, *names: str) -> bool:
        """Whether any of these files is here."""
        return any((self.path / name).exists() for name in names)

    def holds(self, kind: Kind) -> bool:
        """Whether one of that kind is here, finished or not."""
        begun = {"run": [CHECKPOINT], "sweep": [SWEEP_CONFIG, TAG]}.get(kind)
        return self.has(MAIN_FILES[kind]) or bool(begun and all(map(self.has, begun)))

    @property
    def holds_a_job(self) -> bool:
        """Whether there is any file that a run or a batch would write."""
        return self.has(*_JOB_FILES)

    def refuse(self, *kinds: Kind) -> None:
        """Raise InputError if it holds one of these kinds, which the writer must not replace."""
        for kind in filter(self.holds, kinds):
            raise InputError(f"{self.path} holds {_NAMES[kind]}; choose another folder")

    def require_resumable(self, kind: Kind) -> None:
        """Raise InputError if a run is to resume a batch, or a batch a run."""
        held: Kind = "batch" if self.holds("batch") else "run"
        if held != kind and self.holds(held):
            raise InputError(f"cannot resume: {self.path} holds {_NAMES[held]}, and not {_NAMES[kind]}")

    def refuse_to_move(self, sources: Iterable[str | None]) -> None:
        """Raise InputError if a launcher's job still writes here, or a case file is among a job's files."""
        for source in sorted({str((self.path / name).resolve()) for name in _JOB_FILES} & {*sources}):
            raise InputError(f"this run would replace its own case file, {source}")
        self._refuse_while_parts_run()

    def _refuse_while_parts_run(self) -> None:
        for lock in (self.path / PARTS).glob("*.lock"):  # a launcher's job may outlive its command
            with locked(lock.parent, lock.name):
                pass

    @contextmanager
    def claimed(self, *refused: Kind) -> Iterator[None]:
        """Make the folder and hold its lock, for a writer in Python. A write that fails raises InputError."""
        try:
            self.refuse(*refused)
            self.path.mkdir(parents=True, exist_ok=True)
            with locked(self.path):
                self._refuse_while_parts_run()
                yield
        except OSError as error:
            cause = "it is a file" if self.path.is_file() else error.strerror or error
            raise InputError(f"cannot write to {self.path}: {cause}") from None

    def job_files(self, with_configs: bool = True) -> list[str]:
        """The files of a run or a batch, with those that describe it."""
        place = Path(self.config_folder or "..")
        is_within = with_configs and not place.is_absolute() and ".." not in place.parts
        return [*_JOB_FILES, UNFINISHED, *(str(place / name) for name in CONFIGS if is_within)]

    def set_aside(self, but: str | None = None) -> Path | None:
        """Move an earlier run's or batch's files to a new subfolder, and return that. None if none moved."""
        previous = next_previous(self.path)
        if self.holds_a_job:
            move((name for name in self.job_files() if name != but), self.path, previous)
        return previous if previous.exists() else None


def warn_of_move(previous: Path | None, what: str = "earlier files", stacklevel: int = 3) -> None:
    if previous:
        warnings.warn(f"{what} were moved to {previous}", stacklevel=stacklevel)


def next_previous(folder: Path) -> Path:
    """The first of the subfolders `previous`, `previous-2` and so on that does not exist yet."""
    names = chain(["previous"], (f"previous-{number}" for number in count(2)))
    return next(folder / name for name in names if not os.path.lexists(folder / name))


def move(names: Iterable[str | Path], source: Path, target: Path) -> None:
    """Move those of the files that exist. A folder that is left empty is removed."""
    for name in names:
        if (source / name).exists():
            (target / name).parent.mkdir(parents=True, exist_ok=True)
            (source / name).replace(target / name)
            with suppress(OSError):
                (source / name).parent.rmdir()
                source.rmdir()


def is_read_only(folder: Path) -> bool:
    return folder.is_dir() and not os.access(folder, os.W_OK)


@contextmanager
def locked(folder: Path, name: str = ".lock") -> Iterator[None]:
    """Hold a folder's lock. If another process has it, raise InputError and name that process.

    A read-only folder needs no lock: its finished run can be read, and any write fails by itself.
    """
    if is_read_only(folder):
        yield
        return
    lock, owner = FileLock(folder / name, timeout=0), folder / f"{name}.owner"
    try:
        lock.acquire()
    except Timeout:
        who = ""
        with suppress(OSError):
            who = owner.read_text(errors="replace")
        raise InputError(f"another run is writing to {folder}{who and ': '}{who}") from None
    try:
        with suppress(OSError):
            owner.write_text(f"process {os.getpid()} on {socket.gethostname()}")
        yield
    finally:
        with suppress(OSError):
            owner.unlink()
        lock.release()
