"""Opening MLflow's store safely: when jobs start together, when it is away, and after it has moved."""

import logging
import os
import re
import sqlite3
from contextlib import suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING

from noa_opf.tracking import artifacts
from noa_opf.tracking.database import (
    SQLITE,
    create_if_missing,
    database_file,
    database_uri,
    require_writable,
)

if TYPE_CHECKING:
    from mlflow import MlflowClient
    from mlflow.entities import Experiment

__all__ = ["SQLITE", "Destination", "open_client", "open_experiment", "root_cause"]

DEFAULT_DATABASE = "mlflow.db"
ENVIRONMENT = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_DISABLE_AGENT_HINT": "true",
    "MLFLOW_LOGGING_LEVEL": "ERROR",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
    # By default MLflow keeps trying a server for minutes.
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "1",
    "MLFLOW_HTTP_REQUEST_TIMEOUT": "10",
}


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
        """Without a password."""
        return re.sub(r"//[^/]+@", "//", self.uri or "")


def open_client(destination: Destination) -> "MlflowClient":
    for key, value in ENVIRONMENT.items():
        os.environ.setdefault(key, value)
    logging.getLogger("urllib3.connectionpool").setLevel(logging.ERROR)  # or each retry prints a line
    from mlflow import MlflowClient

    uri = destination.uri or ""
    if database := destination.database:
        create_if_missing(database)
        require_writable(database)
        uri = database_uri(database) + "".join(uri.partition("?")[1:])
    if uri.startswith(("sqlite", "postgresql", "mysql", "mssql")):
        _try_database(uri)
    return MlflowClient(uri)


def open_experiment(destination: Destination) -> tuple["MlflowClient", "Experiment"]:
    client = open_client(destination)
    experiment = _find_experiment(client, destination)
    if destination.database:
        artifacts.mend_locations(destination.database, experiment)
    elif destination.is_server:
        with suppress(sqlite3.Error):  # it may be serving this folder's database
            artifacts.mend_locations(destination.directory / DEFAULT_DATABASE, experiment)
    return client, experiment


def root_cause(error: BaseException) -> str:
    while cause := error.__cause__ or error.__context__:
        error = cause
    return (str(error) or type(error).__name__).splitlines()[0][:200].rstrip(".")


def _try_database(uri: str) -> None:
    """Fail now, where MLflow would retry for two minutes."""
    import sqlalchemy

    sqlalchemy.inspect(sqlalchemy.create_engine(uri, poolclass=sqlalchemy.NullPool)).get_table_names()


def _find_experiment(client: "MlflowClient", destination: Destination) -> "Experiment":
    """A deleted experiment keeps its name, so its successors are `name-2`, `name-3` and so on."""
    from mlflow.exceptions import MlflowException

    name = destination.experiment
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
        if experiment is not None and experiment.lifecycle_stage == "active":
            return experiment
    raise AssertionError("count() has no end")
