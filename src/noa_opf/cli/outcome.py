"""How a job ended, and a record of it that outlasts the job's process."""

import errno
import json
import shlex
import shutil
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)  # a full disk, a quota, a limit on a file's size


class NotSaved(OSError):
    """A write failed. `summary` is the result so far, as result.json would hold it."""

    def __init__(self, cause: OSError, summary: dict[str, Any]) -> None:
        super().__init__(*cause.args)
        self.summary = summary
        if cause.filename:
            self.filename = cause.filename


@dataclass(frozen=True)
class Outcome:
    """A job as the exit code and a sweep's table see it."""

    name: str
    folder: Path
    summary: dict[str, Any]  # result.json; only a status and a reason if the job wrote none
    skipped: bool = False
    unsaved: dict[str, Any] | None = None  # what result.json would hold, had there been room for it

    @property
    def status(self) -> str:
        return str(self.summary["status"])

    @property
    def has_result(self) -> bool:
        return "format_version" in self.summary

    @property
    def exit_code(self) -> int:
        return {"solved": 0, "bounded": 0, "refused": 2}.get(self.status, 1)


@dataclass(frozen=True)
class JobLedger:
    """The outcomes of a sweep so far. A launcher that loses one worker returns nothing of the others."""

    folder: Path
    launch: str  # jobs of an earlier launch may still be running

    def note(self, job: int, outcome: Outcome) -> None:
        with suppress(OSError):  # it is only a reserve
            self.folder.mkdir(exist_ok=True)
            self._file(job).write_text(json.dumps(asdict(outcome), default=str))

    def read(self, job: int) -> Outcome | None:
        try:
            noted = json.loads(self._file(job).read_text())
        except (OSError, ValueError):
            return None
        return Outcome(**noted | {"folder": Path(noted["folder"])})

    def discard(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)

    def _file(self, job: int) -> Path:
        return self.folder / f"{self.launch}-{job}.json"


def explain_no_room(error: OSError, folder: Path, sweep_folder: Path | None) -> str:
    """The message for a full disk, with the folder if the error names no file, and how to go on."""
    setting = f"hydra.sweep.dir={sweep_folder}" if sweep_folder else f"hydra.run.dir={folder}"
    return (
        f"cannot write to {error.filename or folder}: {error.strerror}. "
        f"Make room, then add resume=true {shlex.quote(setting)}"
    )
