"""The solve, in a process of its own.

A solver may spend minutes in compiled code, take over Ctrl-C, or crash. From outside, the run can still
show a sign of life, stop at once, and keep what it has. The process also draws the figures, while the run
waits for MLflow.
"""

import json
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache, partial
from importlib import import_module
from pathlib import Path
from typing import Self, cast

import numpy as np

from noa_opf import timing
from noa_opf.cli.outcome import NO_ROOM
from noa_opf.cli.run.shared_worker import Send, SharedWorker
from noa_opf.errors import InputError
from noa_opf.formats.loading import load_case
from noa_opf.grid.case import Case
from noa_opf.record.answer import Answer
from noa_opf.record.plugins.blame import blame_plugin
from noa_opf.record.progress import Progress
from noa_opf.record.settings import Settings
from noa_opf.reports.storage.files import draw_plots
from noa_opf.reports.storage.result_json import RunRecord
from noa_opf.workers import CAN_COPY, WorkerDied

POLL_SECONDS = 0.2
_WARM_UP_CASE = "case30"


class SolverCrashed(Exception):
    """The process ended without a result."""


class PluginRaised(SolverCrashed):
    """A user's plug-in raised an exception. Its traceback is in the log."""


class SolverProcess:
    """One solve in a worker, which prints to `log`.

    On leaving the `with`, a worker that has finished is kept for the next job, and any other is killed.
    A plug-in runs in a copy of the worker, as there is no telling what it changes in its process.
    """

    def __init__(self, case: Case, settings: Settings, checkpoint: Path, log: Path, plots: bool) -> None:
        self._log, self._log_read = log, 0
        self._task = partial(_solve, case, settings, checkpoint, plots)
        self._times: list[float] = []  # of its first and its latest message, by its own `timing.now`
        plain = {"solver": vars(settings.solver), "local_solver": settings.local_solver}
        self._warm_up = partial(_warm_up, json.dumps(plain), plots, "cvxpy" in sys.modules)
        self._is_shared, self._has_finished = CAN_COPY or not settings.plugins, False
        self._worker = SharedWorker.take(isolates=bool(settings.plugins))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        if self._is_shared and self._has_finished:
            self._worker.keep()
        else:
            self.kill()
        if self._log.exists() and self._log.stat().st_size == 0:
            self._log.unlink()

    @property
    def seconds(self) -> float:
        """How long it had been solving when it last reported, without loading or compiling code."""
        return self._times[-1] - self._times[0] if self._times else 0.0

    def start(self) -> None:
        self._log.write_bytes(b"")
        self._worker.begin(self._task, self._log, self._warm_up)

    def kill(self) -> None:
        self._worker.kill()

    def relay(self, listeners: Sequence[Progress], seconds: float) -> Answer | None:
        """Pass the news on to the listeners for that long. Returns the result once there is one."""
        deadline = time.monotonic() + seconds
        while (left := deadline - time.monotonic()) > 0:
            try:
                kind, content, moment = self._worker.receive(left)
            except TimeoutError:
                break
            except WorkerDied as death:
                raise SolverCrashed(self._describe_exit(death)) from None
            self._times = [*self._times[:1], moment]
            if isinstance(content, Answer):
                return content
            if isinstance(content, Exception):
                raise content
            for listener in listeners:
                getattr(listener, kind)(*content)
        return None

    def new_output(self, has_ended: bool) -> list[str]:
        """The lines that it has printed since the last call. An unfinished one waits for the solve's end."""
        with self._log.open("rb") as log:
            log.seek(self._log_read)
            text = log.read()
        text = text if has_ended else text[: text.rfind(b"\n") + 1]
        self._log_read += len(text)
        return text.decode(errors="replace").splitlines()

    def finish(self, should_stop: Callable[[], bool]) -> dict[str, bytes] | None:
        """After the result, wait for the task to end. Returns the figures, or None if none came."""
        figures: dict[str, bytes] | None = None
        with suppress(WorkerDied):
            while not self._has_finished and not should_stop():
                with suppress(TimeoutError):
                    if message := self._worker.receive(POLL_SECONDS):
                        figures = message[1] if message[0] == "figures" else figures
                    self._has_finished = message is None
        return figures

    def _describe_exit(self, death: WorkerDied) -> str:
        if death.was_killed:
            return str(death)
        lines = self._log.read_text(errors="replace").strip().splitlines()
        cause = f"the solver crashed ({lines[-1]})" if lines and death.code >= 0 else death
        return f"{cause}; see {self._log.name}"


# The worker runs the rest.


class _Sender:
    """Stands in for a `Progress`: it sends each call's name and arguments, with the time."""

    def __init__(self, send: Send) -> None:
        self._send = send

    def send(self, kind: str, content: object) -> None:
        self._send((kind, content, timing.now()))

    def __getattr__(self, kind: str) -> Callable[..., None]:
        return lambda *arguments: self.send(kind, arguments)


@cache
def _warm_up(solvers: str, plots: bool, uses_cvxpy: bool) -> None:
    """Load the libraries and the compiled kernels, by a small solve that starts no thread."""
    from noa_opf.methods.prepared import PreparedModel

    if uses_cvxpy:
        import_module("noa_opf.methods.cvxpy_model")
    with suppress(Exception):  # the job itself will tell
        values = json.loads(solvers) | {"threads": 1, "max_iterations": 1}
        case, settings = load_case(_WARM_UP_CASE), Settings.from_mapping(values)
        answer = PreparedModel().solve(case, settings)
        if plots:
            draw_plots(RunRecord.of(answer, case, settings))


def _solve(case: Case, settings: Settings, checkpoint: Path, plots: bool, send: Send) -> None:
    """Solve, and send back what happens."""
    from noa_opf.methods.prepared import PreparedModel  # the run's own process has no need of the solvers

    sender = _Sender(send)
    np.random.seed()  # or every copy of a worker would give a plug-in the same numbers
    try:
        answer = PreparedModel().solve(case, settings, cast(Progress, sender), checkpoint)
        sender.send("result", answer)
        if plots:
            with suppress(Exception):  # the run then draws them itself, and reports what goes wrong
                sender.send("figures", draw_plots(RunRecord.of(answer, case, settings)))
    except InputError as error:
        sender.send("refusal", error)
    except (Exception, SystemExit) as error:
        if isinstance(error, OSError) and error.errno in NO_ROOM:
            sender.send("no room", error)  # not even for a traceback
        elif blame := blame_plugin(error, settings.plugins):
            sys.stderr.write(blame.traceback)
            sender.send("raised", PluginRaised(f"{blame.message}; see solver.log"))
        else:
            raise
