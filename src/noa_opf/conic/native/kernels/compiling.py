"""How the solver's kernels are compiled and cached, and how the user hears of it.

Only this module uses Numba's private API, for which pyproject.toml caps Numba's version.
"""

import hashlib
import pickle
import secrets
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numba
from llvmlite.binding import Linkage
from numba import njit
from numba.core import event, serialize
from numba.core.caching import FunctionCache
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys

from noa_opf import timing
from noa_opf.atomic import replacing
from noa_opf.conic.problem import Say

_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "fastmath": {"contract"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}
_COMPILING, _NOT_CACHED = "numba:compile", "noa_opf:not_cached"  # kinds of event


def _fingerprint() -> str:
    """A checksum of the files whose code is compiled into other files' kernels, and of this one."""
    sources = [path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))]
    shared = [source for source in sources if b"@subroutine" in source or b"@intrinsic" in source]
    return f"{zlib.crc32(b''.join(shared)):08x}"


_FINGERPRINT = _fingerprint()


def cpu_features() -> list[str]:
    """The features that Numba compiles for, such as `+avx512f`. The cache keeps each set's code apart."""
    return str(cpu_target.target_context.codegen().magic_tuple()[-1]).split(",")


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls. It releases the GIL, and is cached wherever Numba may write."""
    function.__qualname__ += _FINGERPRINT  # names the cache's files; Numba only watches the kernel's own
    options: dict[str, Any] = _OPTIONS | {"pipeline_class": _KernelCompiler}
    dispatcher = njit(**options)(function)
    with suppress(RuntimeError):  # neither the package's folder nor the user's cache is writable
        dispatcher._cache = _OptionalCache(function)
    return dispatcher


def subroutine(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call."""
    options: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True}
    return njit(**options)(function)


class _SelfContainedLibrary(JITCodeLibrary):
    """A kernel's machine code, which calls only its own copies of the subroutines.

    Numba compiles a subroutine alone, and then optimises a copy again within each kernel. The copies fuse
    different multiplications and additions, so they round differently. As weak symbols, all would resolve to
    the first one loaded, which differs between a run that compiles and a run that reads the cache.
    """

    def _optimize_final_module(self) -> None:
        super()._optimize_final_module()
        for function in self.get_defined_functions():
            if function.linkage == Linkage.linkonce_odr:
                function.linkage = Linkage.internal


class _KernelCompiler(Compiler):
    def compile_extra(self, function: Callable[..., Any]) -> Any:
        self.state.library = _SelfContainedLibrary(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


class _CacheFiles:
    """A kernel's cache: one file for each signature and kind of processor, which says what it holds.

    Numba's own is an index and numbered files, written without a lock. Two processes that save at once can
    leave the one's code under the other's entry.
    """

    def __init__(self, stem: Path, source_stamp: object) -> None:
        self._stem, self._source_stamp = stem, source_stamp

    def load(self, key: object) -> Any:
        label, code = pickle.loads(self._path(key).read_bytes())
        return code if label == (key, self._source_stamp) else None

    def save(self, key: object, code: object) -> None:
        path = self._path(key)
        with replacing(path, path.with_suffix(f".{secrets.token_hex(8)}.tmp"), sync=False) as file:
            file.write(serialize.dumps(((key, self._source_stamp), code)))

    def _path(self, key: object) -> Path:
        digest = hashlib.sha256(f"{numba.__version__} {key}".encode()).hexdigest()
        return Path(f"{self._stem}.{digest[:16]}.nbc")


class _OptionalCache(FunctionCache):
    """Numba's cache in those files. A full disk or a damaged file costs only the time to compile."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stem = Path(self.cache_path, self._impl.filename_base)
        self._cache_file = _CacheFiles(stem, self._impl.locator.get_source_stamp())

    def load_overload(self, signature: Any, context: Any) -> Any:
        # Numba's own would first import and register all that it can compile, which takes half a second.
        rtsys.initialize(context)
        try:
            return self._load_overload(signature, context)
        except Exception:  # there is no file yet, or it is damaged and unpickling may raise anything
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        except Exception as error:
            cause = getattr(error, "strerror", None) or error
            event.start_event(_NOT_CACHED, f"{self.cache_path}: {cause}")


class _PauseWhileCompiling(event.Listener):
    """Keeps compiling, and loading from the cache, out of time limits and reported seconds."""

    def on_start(self, event: event.Event) -> None:
        timing.pause()

    def on_end(self, event: event.Event) -> None:
        timing.resume()


event.register("numba:compiler_lock", _PauseWhileCompiling())


class CompilationNotice(event.Listener):
    """Tells the user, once each, if Numba finds no cached code and if it cannot save any."""

    def __init__(self, say: Say, solver: str = "native") -> None:
        self._say, self._solver = say, solver
        self._said: set[str] = set()

    @contextmanager
    def listening(self) -> Iterator[None]:
        with event.install_listener(_COMPILING, self), event.install_listener(_NOT_CACHED, self):
            yield

    def on_start(self, event: event.Event) -> None:
        if event.kind in self._said:
            return
        self._said.add(event.kind)
        if event.kind == _COMPILING:
            self._say(f"Compiling the {self._solver} solver. The result is cached for later runs.")
        else:
            self._say(f"Going on without the cache in {event.data}. NUMBA_CACHE_DIR names another folder.")

    def on_end(self, event: event.Event) -> None:
        pass
