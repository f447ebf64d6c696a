"""The time that limits and reported seconds go by. It stands still while code is loaded or compiled."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

_lock = threading.Lock()
_depth = 0  # pauses nest, and may come from several threads
_paused_at = [0.0, 0.0]  # by each of the two clocks
_paused_for = [0.0, 0.0]


def now() -> float:
    """Seconds from an arbitrary start, like `time.monotonic`, less every pause."""
    return _read(0)


def cpu_now() -> float:
    """The same in processor time, of all this process's threads."""
    return _read(1)


def _clocks() -> tuple[float, float]:
    return time.monotonic(), time.process_time()


def _read(clock: int) -> float:
    with _lock:
        return (_paused_at[clock] if _depth else _clocks()[clock]) - _paused_for[clock]


def pause() -> None:
    """Stop the time until the matching `resume`."""
    global _depth
    with _lock:
        if not _depth:
            _paused_at[:] = _clocks()
        _depth += 1


def resume() -> None:
    """End the latest `pause`."""
    global _depth
    with _lock:
        _depth -= 1
        for clock, moment in enumerate(() if _depth else _clocks()):
            _paused_for[clock] += moment - _paused_at[clock]


@contextmanager
def paused() -> Iterator[None]:
    """Leave a block out of the time, such as a slow import."""
    pause()
    try:
        yield
    finally:
        resume()
