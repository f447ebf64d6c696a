"""Ctrl-C and SIGTERM as a request that jobs poll for, so that no file or database is left half written.

A sweep passes the request to its workers, wherever they run, as a file in its folder.

Within a submitit job SIGTERM is no such request. SLURM sends it ahead of a pre-emption, and submitit ignores
it so that the job lives to be requeued.
"""

import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

SIGNALS = frozenset({signal.SIGINT, signal.SIGTERM})
# Wrappers such as `timeout` deliver one signal twice. Only a later one means "quit now".
ECHO_SECONDS = 1.0

_first: tuple[int, float] | None = None  # the signal's number, and when it came


def left_to_submitit() -> set[signal.Signals]:
    """The signals that submitit handles in this process. None outside its jobs."""
    modules = {number: getattr(signal.getsignal(number), "__module__", "") for number in signal.Signals}
    return {number for number, module in modules.items() if module.startswith("submitit.")}


def listen(stop_file: Path | None = None) -> None:
    def handle(number: int, frame: object) -> None:
        global _first
        if _first and time.monotonic() - _first[1] > ECHO_SECONDS:
            raise KeyboardInterrupt
        _first = _first or (number, time.monotonic())
        if stop_file:
            with suppress(OSError):
                stop_file.touch()

    for number in SIGNALS - left_to_submitit():
        signal.signal(number, handle)


@contextmanager
def listening(stop_file: Path | None = None) -> Iterator[None]:
    """Listen, then give the signals back. After a forced exit `stop_file` stays, for the workers."""
    previous = {number: signal.getsignal(number) for number in SIGNALS}
    _withdraw(stop_file)
    listen(stop_file)
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler or signal.SIG_DFL)
    _withdraw(stop_file)


def _withdraw(stop_file: Path | None) -> None:
    if stop_file and stop_file.exists():  # a read-only mount refuses to unlink even what is not there
        stop_file.unlink(missing_ok=True)


def requested(stop_file: Path | None) -> bool:
    return _first is not None or (stop_file is not None and stop_file.exists())


def exit_code() -> int:
    """The shell's code for the signal that came, or 0."""
    return 128 + _first[0] if _first else 0
