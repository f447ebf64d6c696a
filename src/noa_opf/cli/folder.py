"""A run's folder: whether its run finished, and where an earlier run's files go."""

import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from noa_opf.cli.request import Request
from noa_opf.cli.resuming import differences, plugin_changes
from noa_opf.cli.saved_config import config_files
from noa_opf.errors import InputError
from noa_opf.methods.checkpoint import FREE_TO_CHANGE, Checkpoint
from noa_opf.reports.files import RESULT_FILES, read_summary

PREVIOUS = "previous"
CHECKPOINT = "checkpoint.npz"
UNFINISHED = ".unfinished"  # there until the files and MLflow both hold the whole run. It names the attempt


class RunFolder:
    """Only the holder of the folder's lock may change it."""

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
        """As a job finds that its scheduler pre-empted and started again."""
        return self._unfinished.exists() and self._unfinished.read_bytes() == attempt.encode()

    def finished_result(self, request: Request) -> dict[str, Any] | None:
        """The folder's result.json, if it is the finished answer to this request."""
        has_result = (self.path / "result.json").exists()
        if self._unfinished.exists() or not has_result:
            Checkpoint(self.checkpoint, request.case, request.settings)  # refuses that of another run
            if not (has_result and request.settings.plugins):
                return None
            # It may have been stopped before it had a checkpoint.
            if not (changed := plugin_changes(read_summary(self.path), request)):
                return None
        else:
            summary = read_summary(self.path)
            changed = differences(summary, request)
            if set(changed) <= {"threads"}:
                return summary
            if self.checkpoint.exists() and set(changed) <= set(FREE_TO_CHANGE):
                return None
        raise InputError(
            f"cannot resume: {self.path} holds a run that differs in {', '.join(changed)}; "
            "choose another folder, or leave out resume=true"
        )

    def refuse_to_move(self, sources: Iterable[str | None]) -> None:
        ours = {folder / name for folder in (self.path, self.path / PREVIOUS) for name in self._results}
        for source in sorted({str(path.resolve()) for path in ours}.intersection(sources)):
            raise InputError(f"this run would replace its own case file, {source}")

    @contextmanager
    def taken_over(self, attempt: str, resume: bool) -> Iterator[str | None]:
        """Move an earlier run's files to `previous`, lest they pass for this run's. Yields a notice.

        A refusal, which may come as late as the solve, puts them back.
        """
        resuming, used = resume and self.checkpoint.exists(), self.holds_a_run
        names = [name for name in self._names if not (resuming and name == CHECKPOINT)]
        previous, replaced = self.path / PREVIOUS, self.path / ".replaced"
        shutil.rmtree(replaced, ignore_errors=True)
        # What a killed attempt left comes back from its checkpoint, and must not displace a whole run.
        is_worth_keeping = not resuming or (self.path / "result.json").exists()
        moves = [(self._names, previous, replaced), (names, self.path, previous)] if used else []
        moves = moves if is_worth_keeping else [(names, self.path, replaced)]
        for step in moves:
            move(*step)
        moved = "an earlier run's files were moved to the subfolder `previous`" if used else None
        try:
            self._unfinished.write_text(attempt)
            yield "resuming from the checkpoint" if resuming else moved
        except InputError:
            for name in names if used else [*self._results, UNFINISHED]:
                (self.path / name).unlink(missing_ok=True)
            for moved_names, source, target in reversed(moves):
                move(moved_names, target, source)
            raise
        finally:
            shutil.rmtree(replaced, ignore_errors=True)
            (self.path / f"{CHECKPOINT}.partial").unlink(missing_ok=True)

    def set_aside(self) -> None:
        if self.holds_a_run:
            for name in self._names:
                (self.path / PREVIOUS / name).unlink(missing_ok=True)
            move(self._names, self.path, self.path / PREVIOUS)

    def finish(self, keep_checkpoint: bool) -> None:
        self._unfinished.unlink()
        if not keep_checkpoint:
            self.checkpoint.unlink(missing_ok=True)


def move(names: Iterable[str | Path], source: Path, target: Path) -> None:
    """Those that are there. A folder that is left empty goes too."""
    for name in names:
        if (source / name).exists():
            (target / name).parent.mkdir(parents=True, exist_ok=True)
            (source / name).replace(target / name)
            with suppress(OSError):
                (source / name).parent.rmdir()
                source.rmdir()
