"""The worker that a process's jobs share, so that a sweep loads the solvers only once."""

import gc
import os
import pickle
import signal
from collections.abc import Callable
from multiprocessing.connection import Connection
from pathlib import Path
from threading import Lock

from noa_opf.cli import stop
from noa_opf.workers import Worker

Send = Callable[[object], None]
Task = Callable[[Send], None]  # it must pickle

_idle: list["SharedWorker"] = []  # the one that waits for the next job


class SharedWorker(Worker):
    """Runs one task after another. It sends what the task sends, and None once that has ended."""

    def __init__(self) -> None:
        self._environment = _environment()
        # A plug-in may end processes of its own with SIGTERM, and they would inherit the deafness.
        super().__init__(_serve, deaf_to={signal.SIGINT, *stop.left_to_submitit()})

    @staticmethod
    def take(fresh: bool = False) -> "SharedWorker":
        """The worker of the last job if it is still fit, or else a new one. A `fresh` one is always new."""
        if _idle and not fresh and _idle[0].is_alive and _idle[0]._environment == _environment():
            return _idle.pop()
        dismiss_worker()
        return SharedWorker()

    def keep(self) -> None:
        """Leave it for the next job. Its task must have ended."""
        _idle.append(self)

    def begin(self, task: Task, log: Path) -> None:
        """Have it run a task, which prints to `log`."""
        self.send((os.getcwd(), log.absolute(), pickle.dumps(task)))


def dismiss_worker() -> None:
    """End the worker that waits for another job, if there is one."""
    while _idle:
        _idle.pop().kill()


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
        directory, log, task = connection.recv()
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
