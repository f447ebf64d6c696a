"""One run, from its config to its files, its MLflow run and its summary."""

import time
import traceback
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from noa_opf.cli import stop
from noa_opf.cli.folder import RunFolder
from noa_opf.cli.request import Launch, Request, read_request
from noa_opf.cli.solver_process import SolverCrashed, SolverProcess
from noa_opf.errors import InputError
from noa_opf.methods.answer import STAGES, Answer
from noa_opf.reports import files
from noa_opf.reports.result import Result
from noa_opf.reports.terminal import Terminal
from noa_opf.tracking.tracker import Destination, Tracker

POLL_SECONDS = 0.2
STOPPED = "stopped by Ctrl-C or SIGTERM"


@dataclass(frozen=True)
class Outcome:
    """A job as the exit code and a sweep's table see it."""

    name: str
    folder: Path
    summary: dict[str, Any]  # result.json; only a status and a reason if the job wrote none
    skipped: bool = False

    @property
    def exit_code(self) -> int:
        return {"solved": 0, "bounded": 0, "refused": 2}.get(self.summary["status"], 1)


def run_job(config: DictConfig, launch: Launch) -> Outcome:
    """Hydra's task. It returns its failures, because one that it raised would hide the rest of a sweep."""
    hydra = HydraConfig.get()
    path = Path(hydra.runtime.output_dir)
    number = f"#{hydra.job.num} " if launch.stop_file else ""
    terminal = Terminal(prefix=number if launch.parallel else "")
    typed: Any = OmegaConf.to_container(hydra.overrides.task, resolve=False)
    # The job's name until its case is read.
    name = " ".join(word for word in typed if not word.startswith(("launcher=", "tracking.", "resume=")))
    if stop.requested(launch.stop_file):
        return Outcome(name, path, {"status": "not started"})
    try:
        with stop.listening(), RunFolder(path) as folder:
            request = read_request(config, launch)
            name = request.name
            if request.resume and (summary := folder.finished_result(request)):
                terminal.say(f"{name}: skipped, already {summary['status']} in {path}")
                return Outcome(name, path, summary, skipped=True)
            destination = Destination(request.tracking_uri, request.experiment, launch.directory)
            tracker = Tracker(destination, request.case, request.settings, number + name, path, terminal.warn)
            return Outcome(name, path, _run(request, folder, terminal, tracker, launch.stop_file))
    except (InputError, OmegaConfBaseException) as error:
        status, reason = "refused", str(error)
    except OSError as error:
        status, reason = "failed", str(error)
    except Exception as error:
        traceback.print_exc()
        status, reason = "failed", f"{type(error).__name__}: {error}"
    terminal.error(reason)
    return Outcome(name, path, {"status": status, "reason": reason})


def _run(
    request: Request, folder: RunFolder, terminal: Terminal, tracker: Tracker, stop_file: Path | None
) -> dict[str, Any]:
    notice = folder.begin(request)
    terminal.begin(request.name, request.case, notice)
    recorder = files.Recorder(folder.path)
    started = time.perf_counter()
    with tracker:
        with SolverProcess(request.case, request.settings, folder.checkpoint, folder.log) as solver:
            ending = _follow(solver, recorder, terminal, tracker, stop_file)
        complete, stopped = isinstance(ending, Answer), ending == STOPPED
        answer = recorder.so_far(ending, time.perf_counter() - started) if isinstance(ending, str) else ending
        result = Result.of(_with_reading(answer, request.read_seconds), request.case, request.settings)
        if not stopped:
            tracker.wait()  # it and the tables must not import pandas at once
        summary = files.write_results(folder.path, result)
        if not stopped:  # whoever stops a run does not want to wait for figures
            files.write_plots(folder.path, result)
        tracker.end(result, summary, killed=stopped)
    if complete and not tracker.failed:
        folder.finish(keep_checkpoint=result.reason is not None)
    terminal.end(summary, folder.path, tracker.location, resumable=not complete and not stop_file)
    return summary


def _follow(
    solver: SolverProcess,
    recorder: files.Recorder,
    terminal: Terminal,
    tracker: Tracker,
    stop_file: Path | None,
) -> Answer | str:
    """Report on the solve until there is a result, or a reason why there will be none."""
    stopping = False
    try:
        while (result := solver.relay([recorder, terminal, tracker], POLL_SECONDS)) is None:
            if not stopping and stop.requested(stop_file):
                stopping = True
                solver.kill()  # what it has already sent is still relayed
                terminal.say("stopping, and saving the history so far")
            tracker.flush()
            terminal.show_life()
    except SolverCrashed as crash:
        return STOPPED if stop.requested(stop_file) else str(crash)
    return result


def _with_reading(answer: Answer, read_seconds: float) -> Answer:
    total = (answer.seconds.get("total") or 0.0) + read_seconds
    return replace(
        answer, seconds={**dict.fromkeys(STAGES), **answer.seconds, "read": read_seconds, "total": total}
    )
