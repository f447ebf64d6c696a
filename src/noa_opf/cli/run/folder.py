"""A run's folder: whether its run finished, and where an earlier run's files go."""

import json
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any

from noa_opf.cli.config.request import Request, by_key
from noa_opf.cli.config.saved_config import config_files
from noa_opf.errors import InputError
from noa_opf.grid.fingerprint import fingerprint
from noa_opf.grid.scenario import Scenario
from noa_opf.methods.checkpoint import FREE_TO_CHANGE, Checkpoint
from noa_opf.methods.plugins import changed_plugins
from noa_opf.methods.settings import Settings
from noa_opf.reports.storage.files import CHECKPOINT, RESULT_FILES, UNFINISHED
from noa_opf.reports.storage.folders import move, set_aside
from noa_opf.reports.storage.result_json import read_summary


class RunFolder:
    """The folder of one run. Only the holder of its lock may change it."""

    def __init__(self, path: Path, config_folder: str | None = ".hydra") -> None:
        self.path = path
        self.checkpoint = path / CHECKPOINT
        self.log = path / "solver.log"
        self._unfinished = path / UNFINISHED
        self._results = [*RESULT_FILES, CHECKPOINT]
        self._names = [*self._results, UNFINISHED, *config_files(config_folder)]

    @property
    def holds_a_run(self) -> bool:
        return any((self.path / name).exists() for name in self._results)

    def was_begun_by(self, attempt: str) -> bool:
        """Whether this attempt has run here before, as a job has that was pre-empted and requeued."""
        return self._unfinished.exists() and self._unfinished.read_bytes() == attempt.encode()

    def finished_result(self, request: Request) -> dict[str, Any] | None:
        """The folder's result.json, if it is the finished answer to this request."""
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
        moved = f"an earlier run's files were moved to the subfolder `{previous.name}`" if previous else None
        try:
            self._unfinished.write_text(attempt)
            yield "resuming from the checkpoint" if resuming else moved
        except InputError:
            for name in names if used else [*self._results, UNFINISHED]:
                (self.path / name).unlink(missing_ok=True)
            if previous:
                move(names, previous, self.path)
            raise
        finally:
            (self.path / f"{CHECKPOINT}.partial").unlink(missing_ok=True)

    def set_aside(self) -> None:
        if self.holds_a_run:
            set_aside(self.path, self._names)

    def finish(self, keep_checkpoint: bool) -> None:
        self._unfinished.unlink()
        if not keep_checkpoint:
            self.checkpoint.unlink(missing_ok=True)


def _differences(summary: Mapping[str, Any], request: Request) -> list[str]:
    """The keys in which a stored run differs from the request. One that it lacks was at its default."""
    defaults = _as_stored(asdict(Settings()), asdict(Scenario()))
    stored = defaults | _as_stored(summary["settings"], summary["case"].get("scenario") or {})
    asked = _as_stored(asdict(request.settings), asdict(request.case.scenario))
    changed = [key for key, value in stored.items() if asked.get(key) != value]
    changed += _plugin_changes(summary, request)
    is_edited = any(key.startswith("case.") for key in changed)
    is_another = summary["case"]["fingerprint"] != fingerprint(request.case)
    return [*changed, "case"] if is_another and not is_edited else changed


def _plugin_changes(summary: Mapping[str, Any], request: Request) -> list[str]:
    """How a stored run's plug-ins differ from those of the same names that are asked for."""
    return changed_plugins(summary.get("plugins", {}), request.settings.plugin_records)


def _as_stored(settings: Mapping[str, Any], scenario: Mapping[str, Any]) -> dict[str, Any]:
    return by_key(json.loads(json.dumps({**settings, "case": scenario})))
