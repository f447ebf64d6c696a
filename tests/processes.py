"""Processes that begin as copies of a server, which has loaded the libraries and the solvers.

A new process spends seconds on that. A copy is a real process all the same: it can be signalled and killed.
"""

import ctypes
import gc
import multiprocessing
import os
import resource
import runpy
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import partial
from multiprocessing import forkserver
from multiprocessing.connection import Connection
from pathlib import Path

import pytest

from noa_opf import workers

SERVER = multiprocessing.get_context("forkserver")
_IS_SERVER = "NOA_OPF_TESTS_SERVER"
_OWN_USERS, _OWN_MOUNTS = 0x10000000, 0x20000  # CLONE_NEWUSER and CLONE_NEWNS, from linux/sched.h


class Copy(SERVER.Process):
    """It inherits what a child would: the environment, the blocked signals, and the two output `streams`."""

    def __init__(self, streams=(1, 2), **options):
        super().__init__(**options)
        self._streams = [Connection(os.dup(descriptor)) for descriptor in streams]
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("PYTHONPATH", str(Path(__file__).parent), prepend=os.pathsep)
            patch.setenv(_IS_SERVER, "true")
            SERVER.set_forkserver_preload([__name__])
            forkserver.ensure_running()

    def start(self):
        self._environment, self._mask = dict(os.environ), signal.pthread_sigmask(signal.SIG_BLOCK, [])
        super().start()
        for stream in self._streams:
            stream.close()

    def run(self):
        os.environ.clear()
        os.environ.update(self._environment)
        signal.pthread_sigmask(signal.SIG_SETMASK, self._mask)
        for number, stream in enumerate(self._streams, 1):
            with stream:
                os.dup2(stream.fileno(), number)
        workers.Process = multiprocessing.get_context("fork").Process  # its own workers are copies of it
        super().run()


@contextmanager
def script(directory, path, *arguments, fresh=False, before=None, **variables):
    """A Python script, in a process group of its own. The process has futures of its two `output`s.

    A `fresh` one is a new process, and no copy. `before` is called in the process, ahead of the script.
    The `variables` are added to its environment.
    """
    readers, writers = zip(os.pipe(), os.pipe(), strict=True)
    process = Copy(writers, target=_run, args=(directory, [str(path), *arguments], variables, fresh, before))
    process.start()
    for descriptor in writers:
        os.close(descriptor)
    with ThreadPoolExecutor() as pool:
        process.output = [pool.submit(_read, descriptor) for descriptor in readers]
        try:
            yield process
        finally:
            process.kill()
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def file_limit(room):
    """A `before` that limits the size of each file, in bytes."""
    return partial(resource.setrlimit, resource.RLIMIT_FSIZE, (room, room))


def mount_privately(command, stderr=None):
    """Run `mount` so that only this process and its children see it. `stderr` is a file for its errors."""
    user, group = os.getuid(), os.getgid()
    assert ctypes.CDLL(None).unshare(_OWN_USERS | _OWN_MOUNTS) == 0
    for name, text in {"setgroups": "deny", "uid_map": f"0 {user} 1", "gid_map": f"0 {group} 1"}.items():
        Path("/proc/self", name).write_text(text)
    subprocess.run(command, shell=True, check=True)
    if stderr:
        os.dup2(os.open(stderr, os.O_WRONLY), 2)


def _run(directory, words, variables, fresh, before):
    os.environ.update(variables)
    os.setsid()
    os.chdir(directory)
    if before:
        before()
    if fresh:
        os.execv(sys.executable, [sys.executable, *words])
    sys.argv, sys.dont_write_bytecode = words, True  # a full disk would leave it cut short
    runpy.run_path(words[0], run_name="__main__")


def _read(descriptor):
    with open(descriptor) as pipe:
        return pipe.read()


def _load():
    """Without starting a thread, which a copy would lack."""
    import mlflow.store.tracking.sqlalchemy_store  # noqa: F401
    from hydra.core.plugins import Plugins

    import noa_opf
    import noa_opf.cli.main
    from noa_opf.reports.storage.files import draw_plots

    Plugins.instance()
    for solver in ("native", "clarabel"):
        result = noa_opf.solve(noa_opf.load_case("case30"), solver=solver, threads=1, max_iterations=1)
    draw_plots(result)
    gc.freeze()


if os.environ.pop(_IS_SERVER, None):
    workers.collect_seldom()
    _load()
