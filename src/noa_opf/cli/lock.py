"""One writer to a folder at a time."""

import os
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from noa_opf.errors import InputError


def is_read_only(folder: Path) -> bool:
    return folder.is_dir() and not os.access(folder, os.W_OK)


@contextmanager
def locked(folder: Path, name: str = ".lock") -> Iterator[None]:
    """Whoever finds the folder taken is told by which process.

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
