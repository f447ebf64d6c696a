"""The worker that a process's jobs share, so that a sweep loads the solvers only once."""

import gc
import os
import pickle
import signal
from collections.abc import Callable
from functools import partial
from multiprocessing.connection import Connection
from pathlib import Path
from threading import Lock

from noa_opf.cli import stop
from noa_opf.workers import Worker, run_in_a_copy

Send = Callable[[object], None]
Task = Callable[[Send], None]  # it must pickle

_idle: dict[bool, "SharedWorker"] = {}  # those that wait for the next job, by whether they isolate it


class SharedWorker(Worker):
    """Runs one task after another. It sends what the task sends, and None once that has ended.

    One that `isolates` runs each task in a copy of itself, so that no task can change the next.
    """

    def __init__(self, isolates: bool) -> None:
        self._environment, self._isolates = _environment(), isolates
        # A plug-in may end processes of its own with SIGTERM, and they would inherit the deafness.
        super().__init__(_serve, deaf_to={signal.SIGINT, *stop.left_to_submitit()})

    @staticmethod
    def take(isolates: bool) -> "SharedWorker":
        """The worker of the last such job if it is still fit, or else a new one."""
        if worker := _idle.pop(isolates, None):
            if worker.is_alive and worker._environment == _environment():
                return worker
            worker.kill()
        return SharedWorker(isolates)

    def keep(self) -> None:
        """Leave it for the next job. Its task must have ended."""
        _idle[self._isolates] = self

    def begin(self, task: Task, log: Path, warm_up: Callable[[], None]) -> None:
        """Have it run a task, which prints to `log`. `warm_up` loads what the worker's copies will share."""
        self.send((os.getcwd(), log.absolute(), pickle.dumps(task), warm_up if self._isolates else None))


def dismiss_worker() -> None:
    """End any worker that waits for another job."""
    while _idle:
        _idle.popitem()[1].kill()


def _environment() -> dict[str, str]:
    """The variables that may bear on a solve. `hydra.job.env_set` can differ from job to job."""
    return {name: value for name, value in os.environ.items() if "MLFLOW" not in name}


# The worker runs the rest.


def _serve(connection: Connection) -> None:
    sending = Lock()  # a plug-in may have threads

    def send(message: object) -> None:
        with sending:
            connection.send(message)

    while True:
        _print_to(os.devnull)
        directory, log, task, warm_up = connection.recv()
        _print_to(log)
        os.chdir(directory)
        if warm_up:
            warm_up()
            run_in_a_copy(partial(pickle.loads(task), send))
        else:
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
