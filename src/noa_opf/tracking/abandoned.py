"""Runs that SIGKILL left RUNNING."""

import os
import socket
from pathlib import Path
from typing import TYPE_CHECKING

import psutil

if TYPE_CHECKING:
    from mlflow import MlflowClient
    from mlflow.entities import Run


def owner_tags(folder: Path) -> dict[str, str]:
    """What `mark_abandoned_runs` needs to know of a run."""
    return {"host": socket.gethostname(), "pid": str(os.getpid()), "run_folder": str(folder)}


def mark_abandoned_runs(client: "MlflowClient", folder: Path) -> int:
    """Mark KILLED what SIGKILL left RUNNING: this host's dead processes, and earlier runs in this folder."""
    experiments = [experiment.experiment_id for experiment in client.search_experiments()]
    running = client.search_runs(experiments, "attributes.status = 'RUNNING' AND tags.run_folder != ''")
    abandoned = [run for run in running if run.data.tags["run_folder"] == str(folder) or _has_died(run)]
    for run in abandoned:
        client.set_tag(run.info.run_id, "reason", "its process ended without a word")
        client.set_terminated(run.info.run_id, "KILLED")
    return len(abandoned)


def _has_died(run: "Run") -> bool:
    if run.data.tags.get("host") != socket.gethostname():
        return False
    try:
        process = psutil.Process(int(run.data.tags["pid"]))
        is_another = process.create_time() > run.info.start_time / 1000 + 2  # the number was reused
        return bool(is_another or process.status() == psutil.STATUS_ZOMBIE)
    except psutil.NoSuchProcess:
        return True
    except (psutil.AccessDenied, KeyError, ValueError):
        return False
