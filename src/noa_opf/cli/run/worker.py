"""A child process that runs one task after another, so that a sweep loads the solvers only once."""

import atexit
import ctypes
import gc
import multiprocessing
import os
import pickle
import signal
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from multiprocessing import resource_tracker
from multiprocessing.connection import Connection
from multiprocessing.util import Finalize
from pathlib import Path
from threading import Lock, Thread
from types import ModuleType
from typing import Any

from noa_opf.cli import stop

Send = Callable[[object], None]
Task = Callable[[Send], None]  # it must pickle

# The working directory shadows no library, and what a solver prints is in the log before it can crash.
PYTHON_OPTIONS = {"PYTHONSAFEPATH": "1", "PYTHONUNBUFFERED": "1"}
PR_SET_PDEATHSIG, KILL = 1, 9  # from linux/prctl.h; the number of SIGKILL

_idle: list["Worker"] = []  # the one that waits for this process's next job


class WorkerDied(Exception):
    """The process has ended. A negative `code` is the signal that ended it."""

    def __init__(self, code: int) -> None:
        self.code = code


class Worker:
    """The child process. It ends with its parent, however that ends."""

    def __init__(self) -> None:
        self._environment = _environment()
        context = multiprocessing.get_context("spawn")
        self._connection, theirs = context.Pipe()
        self._process = context.Process(target=_serve, args=(theirs, dict(os.environ)))
        with theirs, _starting_plainly(), _deaf_to_signals():
            self._process.start()
        self._kill = Finalize(self, self._process.kill, exitpriority=0)  # or Python would wait for it at exit

    @staticmethod
    def take(fresh: bool = False) -> "Worker":
        """The worker of the last job if it is still fit, or else a new one. A `fresh` one is always new."""
        if _idle and not fresh and _idle[0]._process.is_alive() and _idle[0]._environment == _environment():
            return _idle.pop()
        dismiss_worker()
        return Worker()

    def keep(self) -> None:
        """Leave it for the next job. Its task must have ended."""
        _idle.append(self)

    def begin(self, task: Task, log: Path) -> None:
        """Have it run a task, which prints to `log`."""
        with suppress(OSError):  # `receive` will find that it has died
            self._connection.send((os.getcwd(), log.absolute(), pickle.dumps(task)))

    def receive(self, seconds: float) -> Any:
        """What the task sends next, and None once it has ended.

        Raises:
            TimeoutError: If nothing comes within that time.
            WorkerDied: If the process has ended, and all that it sent has been received.
        """
        was_alive = self._process.is_alive()  # a process that it started may keep the pipe open
        try:
            if self._connection.poll(seconds if was_alive else 0):
                return self._connection.recv()
        except (EOFError, OSError):
            was_alive = False
        if was_alive:
            raise TimeoutError
        self._process.join()
        raise WorkerDied(self._process.exitcode or 0)

    def kill(self) -> None:
        self._kill()
        self._process.join()


def dismiss_worker() -> None:
    """End the process that waits for another job, if there is one."""
    while _idle:
        _idle.pop().kill()


def collect_seldom() -> None:
    """Make the garbage collector run seldom, in one of the command's own processes.

    The libraries' objects live to the end, and a small run would spend seconds searching them.
    """
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)


def _environment() -> dict[str, str]:
    """The variables that may bear on a solve. `hydra.job.env_set` can differ from job to job."""
    return {name: value for name, value in os.environ.items() if "MLFLOW" not in name}


@contextmanager
def _starting_plainly() -> Iterator[None]:
    """Start a child with our options, and not with the caller's script, which it would run again."""
    if multiprocessing.get_start_method() not in multiprocessing.get_all_start_methods():
        multiprocessing.set_start_method("spawn", force=True)  # the child would not know joblib's
    main, added = sys.modules["__main__"], PYTHON_OPTIONS.keys() - os.environ.keys()
    sys.modules["__main__"] = ModuleType("__main__")
    os.environ.update({name: PYTHON_OPTIONS[name] for name in added})
    try:
        yield
    finally:
        sys.modules["__main__"] = main
        for name in added:
            del os.environ[name]


@contextmanager
def _deaf_to_signals() -> Iterator[None]:
    """Where the system has signal masks, have a child inherit one that blocks Ctrl-C and SLURM's warnings.

    Ignoring them is not enough: SCS takes over Ctrl-C, which would then pass for a failed solve.
    """
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    resource_tracker.ensure_running()  # starting it would lift the mask
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT, *stop.left_to_submitit()})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


# The child runs the rest.


def _serve(connection: Connection, environment: Mapping[str, str]) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    _end_with_parent()
    collect_seldom()
    for name in PYTHON_OPTIONS.keys() - environment.keys():
        del os.environ[name]
    sending = Lock()  # a plug-in may have threads

    def send(message: object) -> None:
        with sending:
            connection.send(message)

    while True:
        _print_to(os.devnull)
        try:
            directory, log, task = connection.recv()
        except (EOFError, OSError):
            return
        _print_to(log)
        os.chdir(directory)
        pickle.loads(task)(send)
        send(None)
        del task
        gc.collect()  # a solve's arrays must not add up over the jobs
        gc.freeze()  # or each collection would search the libraries' objects again


def _print_to(path: str | Path) -> None:
    """Redirect standard output and error, those of compiled code too."""
    with open(path, "ab") as file:
        os.dup2(file.fileno(), 1)
        os.dup2(file.fileno(), 2)


def _end_with_parent() -> None:
    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    Thread(target=watch, daemon=True).start()
    if sys.platform == "linux":  # at once, even within compiled code that keeps that thread waiting
        ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, KILL)
