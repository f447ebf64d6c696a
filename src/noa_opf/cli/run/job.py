"""Hydra's task: one job, from its config to its outcome."""

import sys
import traceback
from contextlib import redirect_stdout, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from noa_opf.cli import stop
from noa_opf.cli.config.request import Launch, Request, read_request
from noa_opf.cli.config.saved_config import save_config
from noa_opf.cli.outcome import NO_ROOM, NotSaved, Outcome, explain_no_room
from noa_opf.cli.run.attempt import RunAttempt
from noa_opf.cli.run.batch_attempt import BatchAttempt, Distribute
from noa_opf.cli.run.folder import RunFolder
from noa_opf.errors import InputError, explained
from noa_opf.reports.storage.folders import CODE, Folder, locked
from noa_opf.reports.storage.result_json import Summary
from noa_opf.reports.text.terminal import Terminal
from noa_opf.tracking.tracker import Tracker
from noa_opf.workers import WorkerFailed

PROMPT_SECONDS = 5  # that the summary waits for MLflow
LOST = "the job's process ended without a word"


def run_job(config: DictConfig, launch: Launch, distribute: Distribute | None = None) -> Outcome:
    """Run a solve or a batch. A failure is returned, as raising it would hide the rest of a sweep."""
    hydra = HydraConfig.get()
    typed: Any = OmegaConf.to_container(hydra.overrides.task, resolve=False)
    lost = Outcome(name_as_typed(typed), Path(hydra.runtime.output_dir), {"status": "failed", "reason": LOST})
    number = hydra.job.num if launch.sweep else None
    if launch.sweep:
        if number in launch.sweep.finished:  # the sweep has its result
            return replace(lost, summary={"status": "skipped"}, skipped=True)
        launch.sweep.ledger.note(hydra.job.num, lost)
    with redirect_stdout(sys.stderr if launch.json else sys.stdout):
        outcome = _Job(config, launch, number, lost.name, lost.folder).outcome(distribute)
    if launch.sweep:
        launch.sweep.ledger.note(hydra.job.num, outcome)
    folder = Folder(outcome.folder)
    if not (folder.holds_a_job or folder.holds("sweep") or folder.has(launch.config_folder or "")):
        with suppress(OSError):  # it shows what was asked of a job that did not run
            save_config(config, folder.path, launch.config_folder)
    return outcome


def name_as_typed(overrides: list[str]) -> str:
    """A job's name until its case is read."""
    unsaid = ("launcher=", "tracking.", "resume=", "plots=")
    return " ".join(word for word in overrides if not word.lstrip("+").startswith(unsaid))


def skipped_line(request: Request, summary: Summary, folder: Path) -> str:
    return f"{request.title}: skipped, already {summary['status']} in {folder}"


class _Job:
    def __init__(self, config: DictConfig, launch: Launch, number: int | None, name: str, path: Path) -> None:
        self._config, self._launch, self._number, self._name = config, launch, number, name
        self._folder, self._mark = RunFolder(path, launch.config_folder), f"{launch.id}-{number}"
        self._terminal = Terminal(prefix=f"#{number} " if launch.parallel and launch.sweep else "")

    def outcome(self, distribute: Distribute | None) -> Outcome:
        path, sweep, unsaved = self._folder.path, self._launch.sweep, None
        if stop.requested(self._launch.stop_file):
            return Outcome(self._name, path, {"status": "not started"})
        try:
            with stop.listening(), locked(path):
                return self._run(distribute)
        except (InputError, OmegaConfBaseException) as error:
            status, reason = "refused", str(error)
        except (OSError, WorkerFailed) as error:
            status, reason = "failed", explained(error)
            unsaved = error.summary if isinstance(error, NotSaved) else None
            if isinstance(error, OSError) and error.errno in NO_ROOM:
                reason = explain_no_room(error, path, sweep.folder if sweep else None)
        except Exception as error:
            traceback.print_exc()
            status, reason = "failed", f"{type(error).__name__}: {error}"
        self._terminal.error(reason)
        return Outcome(self._name, path, {"status": status, "reason": reason}, unsaved=unsaved)

    def _run(self, distribute: Distribute | None) -> Outcome:
        folder, terminal, launch = self._folder, self._terminal, self._launch
        request = read_request(self._config, launch, self._number)
        self._name = request.name
        request = folder.settled(replace(request, resume=request.resume or folder.was_begun_by(self._mark)))
        if request.resume and (summary := folder.finished_result(request)):
            terminal.say(skipped_line(request, summary, folder.path))
            return Outcome(self._name, folder.path, summary, skipped=True)
        is_its_own = launch.sweep and launch.sweep.folder.resolve() == folder.path.resolve()
        if not (is_its_own or (request.resume and folder.holds_a_job)):
            folder.refuse("sweep")
        folder.refuse_to_move([request.case.source])
        with folder.taken_over(self._mark, request.resume, request.batch) as notice:
            save_config(self._config, folder.path, launch.config_folder)
            for name, text in request.code.items():
                (folder.path / CODE).mkdir(exist_ok=True)
                (folder.path / CODE / name).write_bytes(text)
            terminal.begin(request.title, request.case, notice, request.settings)
            return Outcome(self._name, folder.path, self._attempt(request, distribute))

    def _attempt(self, request: Request, distribute: Distribute | None) -> dict[str, Any]:
        """The life of a run and of a batch alike: solve and save, log, sum up, and mark as finished."""
        folder, terminal, launch, sweep = self._folder, self._terminal, self._launch, self._launch.sweep
        tracker = Tracker(
            request.destination,
            request.case,
            request.settings,
            request.tracked_name,
            folder.path,
            terminal.warn,
            {**request.tags, **({"sweep": sweep.tag, "job": str(self._number)} if sweep else {})},
            sweep.view if sweep else None,
            request.parameters,
        )
        parts = request, folder, terminal, tracker, launch
        attempt = BatchAttempt(*parts, distribute) if request.batch else RunAttempt(*parts)
        with tracker:
            ending = attempt.solve()
            tracker.wait(PROMPT_SECONDS)  # the summary says where the run is, if that is known by then
            terminal.conclude(ending.lines, folder.path, tracker.location, ending.is_resumable and not sweep)
        if ending.is_complete and not tracker.failed:
            folder.finish(ending.keeps_checkpoint)
        return ending.report
