"""Runs that SIGKILL left RUNNING."""

import hashlib
import os
import socket
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

import psutil

from noa_opf.tracking.text import storable

if TYPE_CHECKING:
    from mlflow import MlflowClient
    from mlflow.entities import Run

OPEN_RUN = ".mlflow-run"  # in a run's folder: the id of its MLflow run, until that has ended


def owner_tags(folder: Path) -> dict[str, str]:
    """What `mark_abandoned_runs` needs to know of a run."""
    process = {"host": socket.gethostname(), "host.id": _host_id(), "pid": str(os.getpid())}
    return {**process, "run_folder": storable(str(folder))}


def note_open_run(folder: Path, run_id: str | None) -> None:
    """Note the open MLflow run in its folder, for a later run on any host. None says that it has ended."""
    with suppress(OSError):
        if run_id:
            (folder / OPEN_RUN).write_text(run_id)
        else:
            (folder / OPEN_RUN).unlink()


def has_open_run(folder: Path) -> bool:
    return (folder / OPEN_RUN).exists()


def mark_abandoned_runs(client: "MlflowClient", folder: Path) -> int:
    """Mark KILLED the runs of this host's dead processes, and the one that last had this folder.

    The caller holds the folder's lock. A path alone proves nothing: another host may have its own.
    """
    noted, here = None, owner_tags(folder)
    with suppress(OSError):
        noted = (folder / OPEN_RUN).read_text(errors="replace")
    experiments = [experiment.experiment_id for experiment in client.search_experiments()]
    running = client.search_runs(experiments, "attributes.status = 'RUNNING' AND tags.run_folder != ''")
    abandoned = [
        run
        for run in running
        if (run.info.run_id, run.data.tags["run_folder"]) == (noted, here["run_folder"])
        or _has_died(run, here)
    ]
    for run in abandoned:
        client.set_tag(run.info.run_id, "reason", "its process ended without a word")
        client.set_terminated(run.info.run_id, "KILLED")
    return len(abandoned)


def _host_id() -> str:
    """An id that tells apart machines and containers with one name but separate process numbers."""
    digest = hashlib.sha256(b"noa-opf")
    with suppress(OSError):
        digest.update(Path("/etc/machine-id").read_bytes())
    with suppress(OSError):
        digest.update(os.readlink("/proc/self/ns/pid").encode())
    return digest.hexdigest()[:12]


def _has_died(run: "Run", here: dict[str, str]) -> bool:
    tags = run.data.tags
    if tags.get("host") != here["host"] or tags.get("host.id", here["host.id"]) != here["host.id"]:
        return False
    try:
        process = psutil.Process(int(tags["pid"]))
        is_another = process.create_time() > run.info.start_time / 1000 + 2  # the number was reused
        return bool(is_another or process.status() == psutil.STATUS_ZOMBIE)
    except psutil.NoSuchProcess:
        return True
    except (psutil.AccessDenied, KeyError, ValueError):
        return False
