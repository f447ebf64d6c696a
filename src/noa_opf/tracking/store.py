"""Opening MLflow's store safely: when jobs start together, when it is away, and after a run was killed."""

import os
import socket
from contextlib import AbstractContextManager, nullcontext
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import quote, unquote

import psutil
from filelock import FileLock

if TYPE_CHECKING:
    from mlflow import MlflowClient
    from mlflow.entities import Experiment, Run

SQLITE = "sqlite:///"
ENVIRONMENT = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_DISABLE_AGENT_HINT": "true",
    "MLFLOW_LOGGING_LEVEL": "ERROR",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
    # By default MLflow keeps trying a server for minutes.
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "1",
    "MLFLOW_HTTP_REQUEST_TIMEOUT": "10",
}


def database_file(uri: str, directory: Path) -> Path | None:
    return directory / unquote(uri.removeprefix(SQLITE).partition("?")[0]) if uri.startswith(SQLITE) else None


def open_experiment(uri: str, name: str, directory: Path) -> tuple["MlflowClient", "Experiment"]:
    """A relative SQLite path starts at `directory`."""
    for key, value in ENVIRONMENT.items():
        os.environ.setdefault(key, value)
    from mlflow import MlflowClient

    lock: AbstractContextManager[object] = nullcontext()
    artifacts = None
    if database := database_file(uri, directory):
        database.parent.mkdir(parents=True, exist_ok=True)
        lock = FileLock(f"{database}.lock", timeout=300)
        artifacts = database.parent / "mlruns"
        uri = SQLITE + quote(str(database)) + "".join(uri.partition("?")[1:])
    with lock:
        if database and not database.exists():
            _create_database(database)
        if uri.startswith(("sqlite", "postgresql", "mysql", "mssql")):
            _try_database(uri)
        client = MlflowClient(uri)
        return client, _find_experiment(client, name, artifacts)


def _create_database(path: Path) -> None:
    """Under another name first: MLflow cannot open a database whose creation was cut short."""
    from mlflow import MlflowClient

    draft = Path(f"{path}.new")
    draft.unlink(missing_ok=True)
    MlflowClient(SQLITE + quote(str(draft)))
    draft.replace(path)


def _try_database(uri: str) -> None:
    """Fail now, where MLflow would retry for two minutes."""
    import sqlalchemy

    sqlalchemy.inspect(sqlalchemy.create_engine(uri, poolclass=sqlalchemy.NullPool)).get_table_names()


def _find_experiment(client: "MlflowClient", name: str, artifacts: Path | None) -> "Experiment":
    """A deleted experiment keeps its name, so its successors are `name-2`, `name-3` and so on."""
    from mlflow.exceptions import MlflowException

    for number in count(1):
        candidate = name if number == 1 else f"{name}-{number}"
        if client.get_experiment_by_name(candidate) is None:
            try:
                kind = {"mlflow.experimentKind": "custom_model_development"}  # or the UI shows its GenAI view
                client.create_experiment(candidate, artifacts.as_uri() if artifacts else None, kind)
            except MlflowException as error:
                if error.error_code != "RESOURCE_ALREADY_EXISTS":  # another job was first
                    raise
        experiment = client.get_experiment_by_name(candidate)
        if experiment is not None and experiment.lifecycle_stage == "active":
            return experiment
    raise AssertionError("count() has no end")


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
