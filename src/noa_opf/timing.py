"""The time that limits and reported seconds go by. It stands still while code is loaded or compiled."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

_lock = threading.Lock()
_depth = 0  # pauses nest, and may come from several threads
_paused_at = 0.0
_paused_for = 0.0


def now() -> float:
    """Seconds from an arbitrary start, like `time.monotonic`, less every pause."""
    with _lock:
        return (_paused_at if _depth else time.monotonic()) - _paused_for


def pause() -> None:
    """Stop the time until the matching `resume`."""
    global _depth, _paused_at
    with _lock:
        if not _depth:
            _paused_at = time.monotonic()
        _depth += 1


def resume() -> None:
    """End the latest `pause`."""
    global _depth, _paused_for
    with _lock:
        _depth -= 1
        if not _depth:
            _paused_for += time.monotonic() - _paused_at


@contextmanager
def paused() -> Iterator[None]:
    """Leave a block out of the time, such as a slow import."""
    pause()
    try:
        yield
    finally:
        resume()
