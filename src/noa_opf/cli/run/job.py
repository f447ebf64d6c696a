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
from noa_opf.cli.run.attempt import Attempt
from noa_opf.cli.run.folder import RunFolder
from noa_opf.errors import InputError
from noa_opf.reports.storage.folders import locked
from noa_opf.reports.storage.result_json import Summary
from noa_opf.reports.text.terminal import Terminal
from noa_opf.tracking.tracker import Tracker

LOST = "the job's process ended without a word"


def run_job(config: DictConfig, launch: Launch) -> Outcome:
    """Run one job. A failure is returned, because raising it would hide the rest of a sweep."""
    hydra = HydraConfig.get()
    typed: Any = OmegaConf.to_container(hydra.overrides.task, resolve=False)
    lost = Outcome(name_as_typed(typed), Path(hydra.runtime.output_dir), {"status": "failed", "reason": LOST})
    number = hydra.job.num if launch.sweep else None
    if launch.sweep:
        if number in launch.sweep.finished:  # the sweep has its result
            return replace(lost, summary={"status": "skipped"}, skipped=True)
        launch.sweep.ledger.note(hydra.job.num, lost)
    with redirect_stdout(sys.stderr if launch.json else sys.stdout):
        outcome = _outcome(config, launch, number, lost.name, lost.folder)
    if launch.sweep:
        launch.sweep.ledger.note(hydra.job.num, outcome)
    folder = RunFolder(outcome.folder)
    if not folder.holds_a_run and not (folder.path / (launch.config_folder or "")).exists():
        with suppress(OSError):  # it shows what was asked of a job that did not run
            save_config(config, folder.path, launch.config_folder)
    return outcome


def name_as_typed(overrides: list[str]) -> str:
    """A job's name until its case is read."""
    unsaid = ("launcher=", "tracking.", "resume=", "plots=")
    return " ".join(word for word in overrides if not word.lstrip("+").startswith(unsaid))


def skipped_line(request: Request, summary: Summary, folder: Path) -> str:
    return f"{request.title}: skipped, already {summary['status']} in {folder}"


def _outcome(config: DictConfig, launch: Launch, number: int | None, name: str, path: Path) -> Outcome:
    if stop.requested(launch.stop_file):
        return Outcome(name, path, {"status": "not started"})
    terminal = Terminal(prefix=f"#{number} " if launch.parallel else "")
    folder, mark = RunFolder(path, launch.config_folder), f"{launch.id}-{number}"
    unsaved = None
    try:
        with stop.listening(), locked(path):
            request = read_request(config, launch, number)
            name = request.name
            request = replace(request, resume=request.resume or folder.was_begun_by(mark))
            if request.resume and (summary := folder.finished_result(request)):
                terminal.say(skipped_line(request, summary, path))
                return Outcome(name, path, summary, skipped=True)
            folder.refuse_to_move([request.case.source])
            tracker = _tracker(request, launch, number, path, terminal)
            with folder.taken_over(mark, request.resume) as notice:
                save_config(config, path, launch.config_folder)
                terminal.begin(request.title, request.case, notice, request.settings)
                return Outcome(
                    name, path, Attempt(request, folder, terminal, tracker, launch.stop_file).run()
                )
    except (InputError, OmegaConfBaseException) as error:
        status, reason = "refused", str(error)
    except OSError as error:
        status, reason = "failed", str(error)
        unsaved = error.summary if isinstance(error, NotSaved) else None
        if error.errno in NO_ROOM:
            reason = explain_no_room(error, path, launch.sweep.folder if launch.sweep else None)
    except Exception as error:
        traceback.print_exc()
        status, reason = "failed", f"{type(error).__name__}: {error}"
    terminal.error(reason)
    return Outcome(name, path, {"status": status, "reason": reason}, unsaved=unsaved)


def _tracker(request: Request, launch: Launch, number: int | None, path: Path, terminal: Terminal) -> Tracker:
    tags = {**request.tags, **({"sweep": launch.sweep.tag, "job": str(number)} if launch.sweep else {})}
    name, title = request.tracked_name, launch.sweep.title if launch.sweep else ""
    return Tracker(
        request.destination, request.case, request.settings, name, path, terminal.warn, tags, title
    )
