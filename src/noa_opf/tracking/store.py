"""Opening MLflow's store safely: when jobs start together, when it is away, and after it has moved."""

import logging
import os
import re
import sqlite3
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from threading import Lock
from typing import TYPE_CHECKING

from noa_opf.tracking import artifacts, courier, mlflow_adapter
from noa_opf.tracking.database import (
    CREATION_SECONDS,
    SQLITE,
    create_if_missing,
    create_tables_if_missing,
    database_file,
    database_uri,
    require_writable,
)
from noa_opf.tracking.text import MASK, masked, storable

if TYPE_CHECKING:
    from mlflow import MlflowClient
    from mlflow.entities import Experiment

DEFAULT_DATABASE = "mlflow.db"
DEFAULT_EXPERIMENT = "noa-opf"
DATABASES = ("sqlite", "postgresql", "mysql", "mssql")
LOADING_SECONDS = 300  # for importing MLflow, on a crowded machine
ENVIRONMENT = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_DISABLE_AGENT_HINT": "true",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
    "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
    # By default MLflow keeps trying a server for minutes.
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "1",
    "MLFLOW_HTTP_REQUEST_TIMEOUT": "10",
}
LOGGERS = ("mlflow", "alembic", "urllib3.connectionpool")  # the last prints a line for each retry

_borrowed = Lock()


@dataclass(frozen=True)
class Destination:
    uri: str | None  # None: do not track
    experiment: str
    directory: Path  # where a relative SQLite path starts

    @property
    def database(self) -> Path | None:
        return database_file(self.uri or "", self.directory)

    @property
    def is_server(self) -> bool:
        return (self.uri or "").startswith(("http://", "https://"))

    @property
    def public_uri(self) -> str:
        """The store's address, without a password."""
        return re.sub(r"//[^/]+@", "//", masked(self.uri or ""))


def default_uri() -> str:
    return os.environ.get("MLFLOW_TRACKING_URI") or f"{SQLITE}{DEFAULT_DATABASE}"


def load_mlflow(destination: Destination) -> None:
    """Import MLflow, and make it quiet and quick to give up, in the whole process."""
    courier.allow(LOADING_SECONDS)  # the seconds of an import are not the store's silence
    _import_mlflow(destination)
    for name in LOGGERS:
        logging.getLogger(name).setLevel(os.environ.get("MLFLOW_LOGGING_LEVEL", "").upper() or logging.ERROR)
    courier.allow()


@contextmanager
def borrowing_mlflow(destination: Destination) -> Iterator[None]:
    """Undo at the end what `load_mlflow` sets, for a process that is not ours. Threads take turns."""
    with _borrowed, ExitStack() as undo:
        for key in ENVIRONMENT.keys() - os.environ.keys():
            undo.callback(os.environ.pop, key, None)
        with suppress(Exception):  # loading it again will tell
            _import_mlflow(destination)  # first, as it gives its loggers their usual levels
        for logger in map(logging.getLogger, LOGGERS):
            undo.callback(logger.setLevel, logger.level)
        yield


def _import_mlflow(destination: Destination) -> None:
    for key, value in ENVIRONMENT.items():
        os.environ.setdefault(key, value)
    import mlflow  # noqa: F401

    if (destination.uri or "").startswith(DATABASES):
        mlflow_adapter.import_database_store()
        from sqlalchemy import Engine, event

        if not event.contains(Engine, "after_cursor_execute", courier.reset_watchdog):
            event.listen(Engine, "after_cursor_execute", courier.reset_watchdog)


def open_client(destination: Destination) -> "MlflowClient":
    """The store's client. This and the client's calls may block for ever: use a `Courier`."""
    load_mlflow(destination)
    from mlflow import MlflowClient

    uri = destination.uri or ""
    if f":{MASK}@" in uri or f"={MASK}" in uri:
        raise ValueError(f"write the password in place of {MASK}")
    if database := destination.database:
        if storable(str(database)) != str(database):  # MLflow keeps it in addresses, which it reads as UTF-8
            raise ValueError("its folder's name is not UTF-8; choose another place with tracking.uri")
        courier.allow(CREATION_SECONDS)
        create_if_missing(database)
        courier.allow()
        require_writable(database)
        uri = database_uri(database) + "".join(uri.partition("?")[1:])
    if uri.startswith(DATABASES):
        create_tables_if_missing(uri)
    return MlflowClient(uri)


def open_experiment(destination: Destination) -> tuple["MlflowClient", "Experiment"]:
    client = open_client(destination)
    experiment = _find_experiment(client, destination)
    if destination.database:
        artifacts.fix_locations(destination.database, experiment)
    elif destination.is_server:
        with suppress(sqlite3.Error):  # it may be serving this folder's database
            artifacts.fix_locations(destination.directory / DEFAULT_DATABASE, experiment)
    return client, experiment


def root_cause(error: BaseException) -> str:
    while cause := error.__cause__ or error.__context__:
        error = cause
    return masked((str(error).strip() or type(error).__name__).splitlines()[0])[:200].rstrip(".")


def _find_experiment(client: "MlflowClient", destination: Destination) -> "Experiment":
    """Find or create an experiment. A deleted one keeps its name, so `name-2` succeeds it, and so on."""
    from mlflow.exceptions import MlflowException

    name = storable(destination.experiment)
    location = f"{artifacts.THROUGH_SERVER}/runs" if destination.database else None
    for number in count(1):
        candidate = name if number == 1 else f"{name}-{number}"
        if client.get_experiment_by_name(candidate) is None:
            try:
                kind = {"mlflow.experimentKind": "custom_model_development"}  # or the UI shows its GenAI view
                client.create_experiment(candidate, location, kind)
            except MlflowException as error:
                if error.error_code != "RESOURCE_ALREADY_EXISTS":  # another job was first
                    raise
        experiment = client.get_experiment_by_name(candidate)
        courier.reset_watchdog()
        if experiment is not None and experiment.lifecycle_stage == "active":
            return experiment
    raise AssertionError("count() has no end")
