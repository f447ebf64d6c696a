"""Child processes: one that ends with its parent however that ends, and a map over several."""

import atexit
import ctypes
import gc
import multiprocessing
import os
import signal
import sys
import traceback
from collections.abc import Callable, Collection, Generator, Iterable, Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from copy import copy
from dataclasses import dataclass
from functools import partial
from itertools import chain
from multiprocessing import resource_tracker
from multiprocessing.connection import Connection, wait
from multiprocessing.util import Finalize
from operator import length_hint
from threading import Lock, Thread
from types import ModuleType
from typing import Any, Generic, TypeVar

from noa_opf import timing

T = TypeVar("T")
R = TypeVar("R")

POLL_SECONDS = 0.1
_WORTH_WORKERS = 4.0  # seconds of work, beside the second or two that it takes to start them
CAN_COPY = sys.platform == "linux"  # elsewhere, system libraries do not survive a fork
ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
# The working directory shadows no library, and what a solver prints is out before it can crash.
_PYTHON_OPTIONS = {"PYTHONSAFEPATH": "1", "PYTHONUNBUFFERED": "1"}
# These reach every process of a terminal or of a SLURM job. What they mean is for the parent to decide.
_PARENTS_SIGNALS = [one for one in signal.Signals if one.name in ("SIGINT", "SIGTERM", "SIGUSR1", "SIGUSR2")]
_PR_SET_PDEATHSIG, _KILL = 1, 9  # from linux/prctl.h; the number of SIGKILL

Process = multiprocessing.get_context("spawn").Process  # a fork would lack its parent's threads
_starting = Lock()


class WorkerDied(Exception):
    """A worker's process has ended. A negative `code` is the signal that ended it."""

    def __init__(self, code: int) -> None:
        self.code = code

    def __str__(self) -> str:
        if self.was_killed:
            return "the solver was killed, most likely for lack of memory"
        cause = signal.strsignal(-self.code) if self.code < 0 else f"exit code {self.code}"
        return f"the solver crashed ({cause})"

    @property
    def was_killed(self) -> bool:
        return self.code == -_KILL


class WorkerFailed(RuntimeError):
    """A worker could not start, so that no item is to blame."""


class Worker:
    """A child process, which starts at once. What it prints goes to standard error.

    Args:
        serve: What it runs, with its end of the connection. A module's own function.
        environment: Variables that it has in place of this process's.
        deaf_to: The signals that it leaves to its parent.
    """

    def __init__(
        self,
        serve: Callable[[Connection], None],
        environment: Mapping[str, str] | None = None,
        deaf_to: Collection[int] = _PARENTS_SIGNALS,
    ) -> None:
        self.connection, theirs = multiprocessing.Pipe()
        options = {name: value for name, value in _PYTHON_OPTIONS.items() if name not in os.environ}
        self._process = Process(target=_run, args=(serve, theirs, list(options)), daemon=False)
        with theirs, _starting, _as_a_plain_parent({**options, **(environment or {})}), _blocking(deaf_to):
            self._process.start()
        self._kill = Finalize(self, self._process.kill, exitpriority=0)  # or Python would wait for it at exit

    @property
    def is_alive(self) -> bool:
        return self._process.is_alive()

    def send(self, message: object) -> None:
        with suppress(OSError):  # `receive` will find that it has died
            self.connection.send(message)

    def receive(self, seconds: float) -> Any:
        """Its next message.

        Raises:
            TimeoutError: If none comes within that time.
            WorkerDied: If the process has ended, and all that it sent has been received.
        """
        was_alive = self.is_alive  # a process that it started may keep the connection open
        try:
            if self.connection.poll(seconds if was_alive else 0):
                return self.connection.recv()
        except (EOFError, OSError):
            was_alive = False
        if was_alive:
            raise TimeoutError
        self._process.join()
        raise WorkerDied(self._process.exitcode or 0)

    def kill(self) -> None:
        self._kill()
        self._process.join()


def map_in_workers(
    prepare: Callable[[], Callable[[T], R]],
    items: Iterable[T],
    count: int,
    should_stop: Callable[[], bool] = lambda: False,
) -> Generator[tuple[T, R | WorkerDied] | None, None, None]:
    """Apply a function to items, in workers of one thread each. Closing the generator ends the workers.

    Args:
        prepare: Gives the function. Each worker calls it once. It must pickle, as must items and answers.
        items: Each is taken only when a worker is free.
        count: The most workers.
        should_stop: Is asked ten times a second. If it says so, the items under way are given up.

    Yields:
        Each item with its answer, as it is finished, and None now and then while none is. An item whose
        worker dies is tried once more in a new one. If that dies too, the answer is the `WorkerDied`.

    Raises:
        WorkerFailed: If a worker dies twice before it is prepared.
    """
    queue, busy = iter(items), list[_Assignment[T]]()

    def assign(worker: Worker | None = None) -> None:
        """Give the next item to this worker, or else to a new one."""
        for item in queue:
            busy.append(_Assignment(worker or Worker(_serve_map, ONE_THREAD), item, is_prepared=bool(worker)))
            if worker:
                worker.send(item)
            return
        if worker:
            worker.kill()

    try:
        for _ in range(count):
            assign()
        while busy and not should_stop():
            if not wait([one.worker.connection for one in busy], POLL_SECONDS):
                yield None
            for one in list(busy):
                try:
                    is_finished, answer = one.advance(prepare)
                except WorkerDied as death:
                    if not one.is_retry:  # the item may not be the cause: memory may have run short
                        busy[busy.index(one)] = _Assignment(Worker(_serve_map, ONE_THREAD), one.item, True)
                        continue
                    if not one.is_prepared:
                        raise WorkerFailed(f"a worker could not start: {death}") from None
                    is_finished, answer = True, death
                if is_finished:
                    assign(None if isinstance(answer, WorkerDied) else one.worker)
                    busy.remove(one)
                    yield one.item, answer
    finally:
        for one in busy:
            one.worker.kill()


def map_side_by_side(
    function: Callable[[T], R], items: Iterable[T], cores: int, timed: int = 1, count: int | None = None
) -> Generator[tuple[T, R], None, None]:
    """Each item with its answer. After the first few, workers take over if the rest is worth their start.

    `count` is the number of items, for those that have no length.
    """
    count, queue, started = length_hint(items) if count is None else count, iter(items), timing.now()
    for done, item in enumerate(queue):
        spent = timing.now() - started
        if cores > 1 and done >= timed and spent * (count - done) > _WORTH_WORKERS * done:
            with closing(map_in_workers(partial(copy, function), chain([item], queue), cores)) as finished:
                for item, answer in filter(None, finished):
                    yield (
                        item,
                        function(item) if isinstance(answer, WorkerDied) else answer,
                    )  # shows the fault
            return
        yield item, function(item)


@dataclass(eq=False)
class _Assignment(Generic[T]):
    worker: Worker
    item: T
    is_retry: bool = False
    is_prepared: bool = False

    def advance(self, prepare: object) -> tuple[bool, Any]:
        """Act on the worker's message, if it has one. Returns whether that is the answer, and the answer."""
        try:
            kind, content = self.worker.receive(0)
        except TimeoutError:
            return False, None
        if kind == "started":  # sent any sooner, a large message would hold up the other workers' start
            self.worker.send(prepare)
        elif kind == "prepared":
            self.is_prepared = True
            self.worker.send(self.item)
        return kind == "answer", content


def collect_seldom() -> None:
    """Make the garbage collector run seldom, in a process of our own.

    The libraries' objects live to the end, and a small run would spend seconds searching them.
    """
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)


@contextmanager
def _as_a_plain_parent(environment: Mapping[str, str]) -> Iterator[None]:
    """Hide from `multiprocessing` what this process is, and set the variables that a child is to inherit."""
    me, main = multiprocessing.current_process(), sys.modules["__main__"]
    is_daemon, method = me.daemon, multiprocessing.get_start_method(allow_none=True)
    before = {name: os.environ[name] for name in environment if name in os.environ}
    me.daemon = False  # a daemon may have no children lest they outlive it, which ours do not
    sys.modules["__main__"] = ModuleType("__main__")  # or the child would run the user's script again
    if method not in multiprocessing.get_all_start_methods():  # the child would not know joblib's
        multiprocessing.set_start_method(None, force=True)
    os.environ.update(environment)
    try:
        yield
    finally:
        me.daemon, sys.modules["__main__"] = is_daemon, main
        multiprocessing.set_start_method(method, force=True)
        os.environ.update(before)
        for name in environment.keys() - before.keys():
            del os.environ[name]


@contextmanager
def _blocking(signals: Collection[int]) -> Iterator[None]:
    """Where the system has signal masks, have a child inherit one that blocks these.

    Ignoring them is not enough: SCS takes over Ctrl-C, which would then pass for a failed solve.
    """
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    resource_tracker.ensure_running()  # starting it would lift the mask
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, signals)
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


# The child runs the rest.


def unblock_signals(hear: Callable[[int], object], but: Collection[int] = ()) -> None:
    """Have `hear` take the signals that this worker leaves to its parent, in place of blocking them.

    A process that the worker starts would inherit the block, and could not be terminated.
    """
    if not hasattr(signal, "pthread_sigmask"):
        return
    numbers = [number for number in _PARENTS_SIGNALS if number not in but]
    block, unblock = (
        partial(signal.pthread_sigmask, how, numbers) for how in (signal.SIG_BLOCK, signal.SIG_UNBLOCK)
    )

    def handle_with(handler: Any) -> None:
        for number in numbers:
            signal.signal(number, handler)
        unblock()

    handle_with(lambda number, frame: hear(number))
    # A fork keeps the handlers, so a signal must wait until it has the usual ones again.
    os.register_at_fork(
        before=block, after_in_parent=unblock, after_in_child=partial(handle_with, signal.SIG_DFL)
    )


def run_in_a_copy(task: Callable[[], object]) -> None:
    """Run a task in a fork of this worker, if `CAN_COPY`, and wait. If it dies, so does the worker."""
    if not CAN_COPY:
        task()
    elif child := os.fork():
        if code := os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]):
            if code < 0:
                os.kill(os.getpid(), -code)
            os._exit(abs(code))
    else:
        try:
            _end_at_once_with_parent()
            task()
            os._exit(0)
        except BaseException:
            traceback.print_exc()
        finally:
            os._exit(1)


def _run(serve: Callable[[Connection], None], connection: Connection, own_options: list[str]) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.dup2(2, 1)  # standard output may carry the command's result
    Thread(target=_end_with_parent, daemon=True).start()
    _end_at_once_with_parent()
    collect_seldom()
    for name in own_options:  # they are not meant for what a plug-in starts
        del os.environ[name]
    with suppress(EOFError, BrokenPipeError, ConnectionResetError):  # the parent has gone
        serve(connection)


def _end_at_once_with_parent() -> None:
    """Even within compiled code, which would keep the thread of `_end_with_parent` waiting."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, _KILL)


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _serve_map(connection: Connection) -> None:
    connection.send(("started", None))
    function = connection.recv()()
    connection.send(("prepared", None))
    while True:
        connection.send(("answer", function(connection.recv())))
