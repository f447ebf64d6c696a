"""A run's folder: who may write to it, whether its run finished, and where an earlier run's files go."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Any, Self

from filelock import FileLock, Timeout

from noa_opf.cli.request import Request
from noa_opf.errors import InputError
from noa_opf.grid.fingerprint import fingerprint
from noa_opf.reports.files import RESULT_FILES, read_summary


class RunFolder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.checkpoint = path / "checkpoint.npz"
        self.log = path / "solver.log"
        self._unfinished = path / ".unfinished"  # there until the files and MLflow both hold the whole run
        self._lock = FileLock(path / ".lock", timeout=0)

    def __enter__(self) -> Self:
        try:
            self._lock.acquire()
        except Timeout:
            raise InputError(f"another run is writing to {self.path}") from None
        return self

    def __exit__(self, *exception: object) -> None:
        self._lock.release()

    def finished_result(self, request: Request) -> dict[str, Any] | None:
        """The folder's result.json, if it is the finished answer to this request."""
        if self._unfinished.exists() or not (self.path / "result.json").exists():
            return None
        summary = read_summary(self.path)
        asked = json.loads(json.dumps(asdict(request.settings)))
        changed = [key for key, value in summary["settings"].items() if asked.get(key) != value]
        changed += ["case"] if summary["case"]["fingerprint"] != fingerprint(request.case) else []
        if set(changed) <= {"threads"}:
            return summary
        if self.checkpoint.exists() and set(changed) <= {"threads", "time_limit", "max_iterations"}:
            return None
        raise InputError(
            f"cannot resume: {self.path} holds a run that differs in {', '.join(changed)}; "
            "choose another folder, or leave out resume=true"
        )

    def begin(self, request: Request) -> str | None:
        """Move an earlier run's files to `previous`, lest they pass for this run's. Returns a notice."""
        names = [*RESULT_FILES, self.checkpoint.name]
        if request.case.source in [str(folder / name) for folder in self._folders() for name in names]:
            raise InputError(f"this run would replace its own case file, {request.case.source}")
        resuming = request.resume and self.checkpoint.exists()
        leaving = [name for name in names if (self.path / name).exists()]
        if resuming:
            leaving.remove(self.checkpoint.name)
        self._unfinished.touch()
        if leaving:
            previous = self.path / "previous"
            previous.mkdir(exist_ok=True)
            for name in names:
                (previous / name).unlink(missing_ok=True)
            for name in leaving:
                (self.path / name).rename(previous / name)
        if resuming:
            return "resuming from the checkpoint"
        return "an earlier run's files were moved to the subfolder `previous`" if leaving else None

    def finish(self, keep_checkpoint: bool) -> None:
        self._unfinished.unlink()
        if not keep_checkpoint:
            self.checkpoint.unlink(missing_ok=True)

    def _folders(self) -> tuple[Path, ...]:
        return self.path, self.path.resolve(), self.path / "previous", self.path.resolve() / "previous"
