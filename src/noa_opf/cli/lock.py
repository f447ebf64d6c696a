"""One writer to a folder at a time."""

import os
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from noa_opf.errors import InputError


@contextmanager
def locked(folder: Path, name: str = ".lock") -> Iterator[None]:
    """Whoever finds the folder taken is told by which process."""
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
