"""Keeps every import out of the reported seconds, also those that a library makes when it is first used."""

import builtins
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from noa_opf import timing

_lock = threading.Lock()
_threads: list[int] = []  # those within `imports_not_timed`, once for each block
_plain_import = builtins.__import__


@contextmanager
def imports_not_timed() -> Iterator[None]:
    """Within the block, `timing.now` stands still while this thread imports a module."""
    global _plain_import
    with _lock:
        if not _threads:
            _plain_import, builtins.__import__ = builtins.__import__, _import
        _threads.append(threading.get_ident())
    try:
        yield
    finally:
        with _lock:
            _threads.remove(threading.get_ident())
            if not _threads:
                builtins.__import__ = _plain_import


def _import(*arguments: Any, **options: Any) -> Any:
    if threading.get_ident() not in _threads:
        return _plain_import(*arguments, **options)
    with timing.paused():
        return _plain_import(*arguments, **options)
