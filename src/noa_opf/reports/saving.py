"""`Result.save`: a run folder, written from Python."""

import warnings
from itertools import chain, count
from pathlib import Path

from filelock import FileLock, Timeout

from noa_opf.errors import InputError
from noa_opf.reports.files import RESULT_FILES, write_plots, write_results
from noa_opf.reports.result import Result

# With what the command line keeps beside them, which would otherwise seem to describe the saved result.
RUN_FILES = (*RESULT_FILES, "checkpoint.npz", ".hydra", ".unfinished")


def save_result(result: Result, folder: Path) -> Path:
    if result.case is None:
        raise InputError("a result without its case cannot be saved")
    if (folder / "sweep.csv").exists():
        raise InputError(f"{folder} holds a sweep; save the result in a folder of its own")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with FileLock(folder / ".lock", timeout=0):
            previous = _set_aside(folder)
            write_results(folder, result)
            write_plots(folder, result)
    except Timeout:
        raise InputError(f"another run is writing to {folder}") from None
    except OSError as error:
        cause = "it is a file" if folder.is_file() else error.strerror
        raise InputError(f"cannot save to {folder}: {cause}") from None
    if previous:
        warnings.warn(f"an earlier run's files were moved to {previous}", stacklevel=3)
    return folder


def _set_aside(folder: Path) -> Path | None:
    """Move what is in the way to a new subfolder: `previous`, then `previous-2`, and so on."""
    leaving = [path for path in folder.iterdir() if path.name in RUN_FILES]
    if not leaving:
        return None
    names = chain(["previous"], (f"previous-{number}" for number in count(2)))
    previous = next(folder / name for name in names if not (folder / name).exists())
    previous.mkdir()
    for path in leaving:
        path.rename(previous / path.name)
    return previous
