"""The solve, in a process of its own.

A solver may spend minutes in compiled code, take over Ctrl-C, or crash. From outside, the run can still
show a sign of life, stop at once, and keep what it has. The process also draws the figures, while the run
waits for MLflow.
"""

import atexit
import ctypes
import gc
import os
import pickle
import signal
import subprocess
import sys
import time
import traceback
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from queue import Empty, SimpleQueue
from threading import Thread
from typing import IO, Any, Self

from noa_opf import timing
from noa_opf.cli import stop
from noa_opf.cli.outcome import NO_ROOM
from noa_opf.errors import InputError
from noa_opf.grid.case import Case
from noa_opf.methods.answer import Answer, Bags, Iteration, Progress
from noa_opf.methods.settings import Settings
from noa_opf.reports.result import Result
from noa_opf.reports.storage.files import draw_plots
from noa_opf.timing import imports_not_timed

PR_SET_PDEATHSIG = 1  # from linux/prctl.h


class SolverCrashed(Exception):
    """The process ended without a result."""


class PluginRaised(SolverCrashed):
    """A user's plug-in raised an exception. Its traceback is in the log."""


class SolverProcess:
    """The child process. It starts at once, prints to `log`, and is killed on leaving the `with`."""

    def __init__(self, case: Case, settings: Settings, checkpoint: Path, log: Path) -> None:
        self._log, self._log_read = log, 0
        self._times: list[float] = []  # of its first and its latest message, by its own `timing.now`
        self._messages: SimpleQueue[tuple[str, Any]] = SimpleQueue()
        # The process inherits the mask, so no solver sees Ctrl-C and mistakes it for a failed solve.
        # Nor does it die of the warnings that SLURM sends to every process of a job.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT, *stop.left_to_submitit()})
        try:
            with log.open("wb") as errors:
                command = [sys.executable, "-P", "-u", "-c", f"from {__name__} import serve; serve()"]
                pipe = subprocess.PIPE
                # A copy, as the tracker's thread may move the C environment while the process starts.
                self._process = subprocess.Popen(
                    command, stdin=pipe, stdout=pipe, stderr=errors, env=os.environ.copy()
                )
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        Thread(target=self._converse, args=((case, settings, checkpoint),), daemon=True).start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.kill()
        if self._log.stat().st_size == 0:
            self._log.unlink()

    @property
    def seconds(self) -> float:
        """How long it had been solving when it last reported, without loading or compiling code."""
        return self._times[-1] - self._times[0] if self._times else 0.0

    def kill(self) -> None:
        self._process.kill()
        self._process.wait()

    def relay(self, listeners: Sequence[Progress], seconds: float) -> Answer | None:
        """Pass the news on to the listeners for that long. Returns the result once there is one."""
        deadline = time.monotonic() + seconds
        with suppress(Empty):
            while (left := deadline - time.monotonic()) > 0:
                kind, content = self._messages.get(timeout=left)
                if isinstance(content, Answer):
                    return content
                if isinstance(content, InputError | OSError | PluginRaised):
                    raise content
                if kind == "exit":
                    raise SolverCrashed(self._describe_exit(content))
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

    def figures(self) -> dict[str, bytes] | None:
        """Wait for the figures, which follow the result. None if the process ended without them."""
        kind, content = self._messages.get()
        return content if kind == "figures" else None

    def _converse(self, task: object) -> None:
        assert self._process.stdin and self._process.stdout
        with suppress(EOFError, OSError, pickle.UnpicklingError), self._process.stdout as answers:
            with self._process.stdin as questions:
                pickle.dump(task, questions)
            while True:
                kind, content, moment = pickle.load(answers)
                self._times = [*self._times[:1], moment]
                self._messages.put((kind, content))
        self._messages.put(("exit", self._process.wait()))

    def _describe_exit(self, code: int) -> str:
        if code == -signal.SIGKILL:
            return "the solver was killed, most likely for lack of memory"
        lines = self._log.read_text(errors="replace").strip().splitlines() or [f"exit code {code}"]
        return (
            f"the solver crashed ({signal.strsignal(-code) if code < 0 else lines[-1]}); see {self._log.name}"
        )


class _Sender(Progress):
    def __init__(self, pipe: IO[bytes]) -> None:
        self._pipe = pipe

    def send(self, kind: str, content: object) -> None:
        self._pipe.write(pickle.dumps((kind, content, timing.now())))
        self._pipe.flush()

    def stage(self, name: str) -> None:
        self.send("stage", (name,))

    def note(self, text: str) -> None:
        self.send("note", (text,))

    def bags(self, bags: Bags) -> None:
        self.send("bags", (bags,))

    def iteration(self, row: Iteration) -> None:
        self.send("iteration", (row,))

    def metrics(self, iteration: int, values: Mapping[str, float]) -> None:
        self.send("metrics", (iteration, values))


def collect_seldom() -> None:
    """Make the garbage collector run seldom, in one of the command's own processes.

    The libraries' objects live to the end, and a small run would spend seconds searching them.
    """
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)


def serve() -> None:
    """The process itself: read the task, solve it, and send back what happens."""
    if sys.platform == "linux":  # die with the run; elsewhere the next message finds the pipe broken
        ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, signal.SIGKILL)
    collect_seldom()
    sender = _Sender(os.fdopen(os.dup(1), "wb"))
    os.dup2(2, 1)  # what a solver prints must not mix with the messages
    from noa_opf.methods.prepared import solve_case  # the run's own process has no need of the solvers

    case, settings, checkpoint = pickle.load(sys.stdin.buffer)
    try:
        with imports_not_timed():
            answer = solve_case(case, settings, sender, checkpoint)
        sender.send("result", answer)
        with suppress(Exception):  # the run then draws them itself, and reports what goes wrong
            sender.send("figures", draw_plots(Result.of(answer, case, settings)))
    except InputError as error:
        sender.send("refusal", error)
    except (Exception, SystemExit) as error:
        if isinstance(error, OSError) and error.errno in NO_ROOM:
            sender.send("no room", error)  # not even for a traceback
        elif raised := _blame_plugin(error, settings):
            sender.send("raised", raised)
        else:
            raise


def _blame_plugin(error: BaseException, settings: Settings) -> PluginRaised | None:
    """If the error arose within a plug-in, print its traceback from there on, and name that plug-in."""
    names = {key: plugin.replace(":", ".") for key, plugin in settings.plugins.items()}
    trace, start, culprit = error.__traceback__, None, None
    while trace:
        module = str(trace.tb_frame.f_globals.get("__name__"))
        place = f"{module}.{trace.tb_frame.f_code.co_qualname}."
        in_package = [key for key, name in names.items() if name.split(".")[0] == module.split(".")[0]]
        in_definition = [key for key, name in names.items() if place.startswith(f"{name}.")]
        start = start or (trace if in_package else None)
        culprit = in_definition or culprit or in_package  # the innermost: a method calls the rule
        trace = trace.tb_next
    if not culprit:
        return None
    traceback.print_exception(type(error), error, start)
    who = " or ".join(f"{key}={settings.plugins[key]}" for key in culprit)
    what = f"{type(error).__name__}: {error}".splitlines()[0].removesuffix(": ")
    return PluginRaised(f"{who} raised {what}; see solver.log")
