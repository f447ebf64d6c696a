"""The processes that solve samples. Each prepares the network once, and one that crashes is replaced."""

import gc
import os
import pickle
import signal
import time
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from multiprocessing import Pipe
from multiprocessing.connection import Connection, wait
from threading import Thread
from typing import Any, NamedTuple

import psutil

from noa_opf.arrays import Floats
from noa_opf.errors import InputError
from noa_opf.grid.case import Case
from noa_opf.grid.loads import Loads, with_loads
from noa_opf.methods.answer import Answer
from noa_opf.methods.plugins import Plugin
from noa_opf.methods.settings import Settings
from noa_opf.reports.storage.batch_samples import Sample, pack

_PATIENCE = 0.1  # seconds between two looks at whether to stop
# A worker has one thread, lets no file of the working directory shadow a library, and prints at once.
_ENVIRONMENT = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "PYTHONSAFEPATH", "PYTHONUNBUFFERED"), "1"
)
# These reach every process of a terminal or of a SLURM job. What they mean is for the parent to decide.
_PARENTS_SIGNALS = ("SIGINT", "SIGTERM", "SIGUSR1", "SIGUSR2")


class WorkerFailed(RuntimeError):
    """A worker could not start, so that no sample is to blame."""


class Task(NamedTuple):
    """What all samples share."""

    case: Case
    settings: Settings
    plugins: bytes
    certificates: bool

    def pack(self, number: int, loads: Floats, answer: Answer) -> Sample:
        case = with_loads(self.case, loads)
        return pack(number, answer, case, self.settings.formulation, self.certificates)

    def fresh_settings(self) -> Settings:
        """With new copies of the plug-ins, so that no state passes from one sample to the next."""
        plugins: dict[str, Any] = {key: Plugin(*parts) for key, parts in pickle.loads(self.plugins).items()}
        if "method" in plugins:
            plugins["method"] = replace(self.settings.method, name=plugins["method"])
        return replace(self.settings, threads=1, **plugins)


def packed_plugins(settings: Settings) -> bytes:
    """The plug-ins for another process, also those of a script or a notebook."""
    from joblib.externals.loky.backend.reduction import dumps

    try:
        return bytes(dumps({key: plugin.with_code() for key, plugin in settings.plugins.items()}))
    except Exception as error:  # whatever an object's own pickling raises
        names = " or ".join(f"{key}={plugin}" for key, plugin in settings.plugins.items())
        raise InputError(
            f"{names} cannot be sent to a batch's processes ({error}): name it by its dotted path"
        ) from None


def solve_samples(
    task: Task, loads: Loads, numbers: Iterable[int], count: int, should_stop: Callable[[], bool]
) -> Generator[Sample | None, None, None]:
    """The samples as `count` workers finish them, and None now and then while none does."""
    queue, workers = iter(numbers), []

    def hire(number: int | None, is_retry: bool = False) -> None:
        if number is not None:
            workers.append(_Worker(number, is_retry))

    try:
        for _ in range(count):
            hire(next(queue, None))
        while workers and not should_stop():
            if not (ready := wait([worker.pipe for worker in workers], _PATIENCE)):
                yield None
            for worker in [worker for worker in workers if worker.pipe in ready]:
                try:
                    sample = worker.receive(task)
                except (EOFError, OSError):
                    workers.remove(worker)
                    crash = worker.cause_of_end()
                    if not worker.is_retry:  # the sample may not be the cause: memory may have run short
                        hire(worker.number, is_retry=True)
                        continue
                    if not worker.has_started:
                        raise WorkerFailed(f"a worker could not start: {crash}") from None
                    yield task.pack(worker.number, loads.of(worker.number), Answer("unsolved", crash))
                    hire(next(queue, None))
                    continue
                if (number := next(queue, None) if sample else worker.number) is None:
                    workers.remove(worker)
                    worker.end()
                else:
                    worker.assign(number, loads.of(number))
                yield sample
    finally:
        for worker in workers:
            worker.end()


class _Worker:
    """The parent's end of a worker, and the sample that it is to solve."""

    def __init__(self, number: int, is_retry: bool) -> None:
        # Unlike multiprocessing's own, joblib's processes do not run the user's script again.
        from joblib.externals.loky.backend.process import LokyProcess

        self.number, self.is_retry, self.has_started = number, is_retry, False
        self.pipe, theirs = Pipe()
        self._process = LokyProcess(target=_serve, args=(theirs, os.getpid()), env=_ENVIRONMENT)
        with theirs, _signals_blocked():
            self._process.start()

    def receive(self, task: Task) -> Sample | None:
        """Its sample. None if it has only started, and now has its task."""
        sample: Sample | None = self.pipe.recv()
        if not self.has_started:
            self.pipe.send(task)
            self.has_started = True
        return sample

    def assign(self, number: int, loads: Floats) -> None:
        self.number, self.is_retry = number, self.is_retry and number == self.number
        with suppress(OSError):  # if it has ended, `receive` finds out
            self.pipe.send((number, loads))

    def end(self) -> None:
        if self._process.exitcode is None:
            psutil.Process(self._process.pid).kill()
        self._process.join()
        self.pipe.close()

    def cause_of_end(self) -> str:
        self._process.join(5)
        self.end()
        if (code := self._process.exitcode) >= 0:
            return f"the solver crashed (exit code {code})"
        if -code == getattr(signal, "SIGKILL", None):
            return "the solver was killed, most likely for lack of memory"
        return f"the solver crashed ({signal.strsignal(-code)})"


@contextmanager
def _signals_blocked() -> Iterator[None]:
    """A process that starts within the block inherits the mask, so no solver takes Ctrl-C for a failure."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    from multiprocessing import resource_tracker

    from joblib.externals.loky.backend.resource_tracker import ensure_running

    for start_tracker in (ensure_running, resource_tracker.ensure_running):  # their start clears the mask
        start_tracker()
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.Signals[name] for name in _PARENTS_SIGNALS])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _serve(pipe: Connection, parent: int) -> None:
    """The worker itself. It writes no file, so it may be killed at any moment."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # where there are no masks
    os.dup2(2, 1)  # standard output may carry the command's result
    Thread(target=_end_with, args=(parent,), daemon=True).start()
    gc.set_threshold(100_000)  # the libraries' objects live to the end, and need not be searched often
    from noa_opf.batches.solving import SampleSolver  # the parent has no need of the solvers

    with suppress(EOFError, ConnectionError):
        pipe.send(None)
        task: Task = pipe.recv()
        solver = SampleSolver(task.case)
        while True:
            number, loads = pipe.recv()
            answer = solver.solve(with_loads(task.case, loads), task.fresh_settings())
            pipe.send(task.pack(number, loads, answer))


def _end_with(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(_PATIENCE)
    os._exit(1)
