"""How the solver's kernels are compiled and cached, and how the user hears of it."""

import zlib
from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

from numba import njit
from numba.core import event

from noa_opf.conic.problem import Say

_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "fastmath": {"contract"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}


def _fingerprint() -> str:
    """A checksum of the files whose code is compiled into other files' kernels."""
    sources = [path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))]
    shared = [source for source in sources if b"@subroutine" in source or b"@intrinsic" in source]
    return f"{zlib.crc32(b''.join(shared)):08x}"


_FINGERPRINT = _fingerprint()


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls. It releases the GIL, and is cached wherever Numba may write."""
    function.__qualname__ += _FINGERPRINT  # names the cache's files; Numba only watches the kernel's own
    try:
        return njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # neither the package's folder nor the user's cache is writable
        return njit(**_OPTIONS)(function)


def subroutine(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call."""
    options: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True}
    return njit(**options)(function)


class CompilationNotice(event.Listener):
    """Tells the user, once, if Numba finds no cached code."""

    def __init__(self, say: Say) -> None:
        self._say = say
        self._said = False

    def listening(self) -> AbstractContextManager[None]:
        return event.install_listener("numba:compile", self)

    def on_start(self, event: event.Event) -> None:
        if not self._said:
            self._said = True
            self._say("Compiling the native solver. The result is cached for later runs.")

    def on_end(self, event: event.Event) -> None:
        pass
