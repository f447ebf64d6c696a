"""A folder of results: one writer at a time, and an earlier run's files set aside, never deleted."""

import os
import re
import socket
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import chain, count
from pathlib import Path

from filelock import FileLock, Timeout

from noa_opf.errors import InputError

PREVIOUS = re.compile(r"previous(-\d+)?")  # the names of the subfolders that hold earlier files


def next_previous(folder: Path) -> Path:
    """The first of the subfolders `previous`, `previous-2` and so on that does not exist yet."""
    names = chain(["previous"], (f"previous-{number}" for number in count(2)))
    return next(folder / name for name in names if not os.path.lexists(folder / name))


def set_aside(folder: Path, names: Iterable[str]) -> Path | None:
    """Move these files of a folder to a new subfolder, and return that. None if it had none of them."""
    move(names, folder, previous := next_previous(folder))
    return previous if previous.exists() else None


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
