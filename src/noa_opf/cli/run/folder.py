"""A run's folder: whether its run finished, and where an earlier run's files go."""

import json
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from noa_opf.batches.running import Plan, open_batch
from noa_opf.cli.config.request import Request, by_key
from noa_opf.cli.config.saved_config import config_files
from noa_opf.errors import InputError
from noa_opf.grid.fingerprint import fingerprint
from noa_opf.grid.scenario import Scenario
from noa_opf.methods.checkpoint import FREE_TO_CHANGE, Checkpoint, penalty_in
from noa_opf.methods.plugins import changed_plugins
from noa_opf.methods.settings import PARAMETERS, Settings
from noa_opf.reports.storage.batch_folder import BATCH_FILES, HEADER
from noa_opf.reports.storage.files import CHECKPOINT, RESULT_FILES, UNFINISHED
from noa_opf.reports.storage.folders import move, set_aside
from noa_opf.reports.storage.reading import entries_of
from noa_opf.reports.storage.result_json import read_summary
from noa_opf.reports.storage.sweeps import batch_report


class RunFolder:
    """The folder of one run. Only the holder of its lock may change it."""

    def __init__(self, path: Path, config_folder: str | None = ".hydra") -> None:
        self.path = path
        self.checkpoint = path / CHECKPOINT
        self.log = path / "solver.log"
        self._unfinished = path / UNFINISHED
        self._results = list(dict.fromkeys([*RESULT_FILES, CHECKPOINT, *BATCH_FILES]))
        self._descriptions = [UNFINISHED, *config_files(config_folder)]
        self._names = [*self._results, *self._descriptions]

    @property
    def holds_a_run(self) -> bool:
        return any((self.path / name).exists() for name in self._results)

    def was_begun_by(self, attempt: str) -> bool:
        """Whether this attempt has run here before, as a job has that was pre-empted and requeued."""
        return self._unfinished.exists() and self._unfinished.read_bytes() == attempt.encode()

    def settled(self, request: Request) -> Request:
        """The request with the penalty that it is to use: a resumed run keeps the one that it began with."""
        if request.batch:
            batch = request.batch.settled(self.path if request.resume else None)
            return replace(request, batch=batch, settings=batch.settings)
        begun_with = penalty_in(self.checkpoint) if request.resume else None
        if request.resume and not begun_with and (self.path / "result.json").exists():
            with suppress(InputError), entries_of(self.path):  # a damaged one is refused or replaced later
                begun_with = read_summary(self.path)["settings"]["method"]["penalty"]
        return replace(request, settings=request.settings.with_penalty(begun_with))

    def finished_result(self, request: Request) -> dict[str, Any] | None:
        """The folder's result.json, or its batch's report, if it is the finished answer to this request."""
        if request.batch:
            return self._finished_batch(request.batch)
        if (self.path / HEADER).exists():
            raise InputError(f"cannot resume: {self.path} holds a batch, and no batch.* setting asks for it")
        has_result = (self.path / "result.json").exists()
        if self._unfinished.exists() or not has_result:
            Checkpoint(self.checkpoint, request.case, request.settings)  # refuses that of another run
            if not (has_result and request.settings.plugins):
                return None
            # It may have been stopped before it had a checkpoint.
            if not (changed := _plugin_changes(read_summary(self.path), request)):
                return None
        else:
            summary = read_summary(self.path)
            changed = _differences(summary, request)
            if set(changed) <= {"threads"}:
                return summary
            if self.checkpoint.exists() and set(changed) <= set(FREE_TO_CHANGE):
                return None
        raise InputError(
            f"cannot resume: {self.path} holds a run that differs in {', '.join(changed)}; "
            "choose another folder, or leave out resume=true"
        )

    def _finished_batch(self, plan: Plan) -> dict[str, Any] | None:
        if (self.path / HEADER).exists():
            batch, _ = open_batch(self.path, plan, resume=True)  # refuses another, and changes nothing
            if batch.summary and not self._unfinished.exists() and not batch.missing():
                return batch_report(batch.header, batch.summary)
        elif self.checkpoint.exists() or (self.path / "result.json").exists():
            raise InputError(f"cannot resume: {self.path} holds a single run, and not a batch")
        return None

    def refuse_to_move(self, sources: Iterable[str | None]) -> None:
        """Raise InputError if one of these case files is among the results that a run here would replace."""
        for source in sorted({str((self.path / name).resolve()) for name in self._results} & {*sources}):
            raise InputError(f"this run would replace its own case file, {source}")

    @contextmanager
    def taken_over(self, attempt: str, resume: bool) -> Iterator[str | None]:
        """Set an earlier run's files aside, lest they pass for this run's. Yields a notice.

        A refusal, which may come as late as the solve, puts them back.
        """
        resuming, used = resume and self.checkpoint.exists(), self.holds_a_run
        names = [name for name in self._names if not (resuming and name == CHECKPOINT)]
        previous = set_aside(self.path, names) if used else None
        try:
            self._unfinished.write_text(attempt)
            yield "resuming from the checkpoint" if resuming else _moved_to(previous)
        except InputError:
            for name in names if used else [*self._results, UNFINISHED]:
                (self.path / name).unlink(missing_ok=True)
            if previous:
                move(names, previous, self.path)
            raise
        finally:
            (self.path / f"{CHECKPOINT}.partial").unlink(missing_ok=True)

    def begin_batch(self, plan: Plan, attempt: str, resume: bool) -> str | None:
        """Begin a batch here, after setting earlier files aside, or resume it. Returns a notice."""
        resuming = resume and (self.path / HEADER).exists()
        batch, previous = open_batch(self.path, plan, resume)
        if previous:
            move(self._descriptions, self.path, previous)
        self._unfinished.write_text(attempt)
        if resuming:
            return (
                f"resuming, with {batch.count - len(batch.missing()):,} of {batch.count:,} samples finished"
            )
        return _moved_to(previous)

    def set_aside(self) -> None:
        if self.holds_a_run:
            set_aside(self.path, self._names)

    def finish(self, keep_checkpoint: bool) -> None:
        self._unfinished.unlink()
        if not keep_checkpoint:
            self.checkpoint.unlink(missing_ok=True)


def _moved_to(previous: Path | None) -> str | None:
    return f"an earlier run's files were moved to the subfolder `{previous.name}`" if previous else None


def _differences(summary: Mapping[str, Any], request: Request) -> list[str]:
    """The keys in which a stored run differs from the request. One that it lacks was at its default."""
    defaults = _as_stored(asdict(Settings()), asdict(Scenario()))
    stored = defaults | _as_stored(summary["settings"], summary["case"].get("scenario") or {})
    asked = _as_stored(asdict(request.settings), asdict(request.case.scenario))
    changed = [key for key, value in stored.items() if key != PARAMETERS and asked.get(key) != value]
    changed += _plugin_changes(summary, request)
    is_edited = any(key.startswith("case.") for key in changed)
    is_another = summary["case"]["fingerprint"] != fingerprint(request.case)
    return [*changed, "case"] if is_another and not is_edited else changed


def _plugin_changes(summary: Mapping[str, Any], request: Request) -> list[str]:
    """How a stored run's plug-ins differ from those of the same names that are asked for."""
    return changed_plugins(summary.get("plugins", {}), request.settings.plugin_records)


def _as_stored(settings: Mapping[str, Any], scenario: Mapping[str, Any]) -> dict[str, Any]:
    return by_key(json.loads(json.dumps({**settings, "case": scenario})))
