"""Where the runs' files go, whether a run reaches the SQLite file itself or through a server.

MLflow gives every run its experiment's location, and cannot change one. No single location serves both kinds
of run, and a path does not survive a move. So these functions edit the two columns that hold locations.
"""

import sqlite3
from collections.abc import Collection
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import unquote, urlparse

from noa_opf.tracking import courier, mlflow_adapter
from noa_opf.tracking.database import transaction

if TYPE_CHECKING:
    from mlflow import MlflowClient
    from mlflow.entities import Experiment

DIRECT_FOLDER = "mlruns"  # beside the database, for the runs that open it themselves
SERVER_FOLDER = "mlartifacts"  # beside it too: `mlflow server` puts there what it is sent
THROUGH_SERVER = "mlflow-artifacts:"
_LONGEST_DOWNLOAD = 600  # seconds, for one file


def place_run(database: Path, run_id: str, location: str) -> None:
    """Put a run's files beside the database if they would go to a server, which this run lacks."""
    if location.startswith(THROUGH_SERVER):
        with transaction(database) as connection:
            _set_location(connection, run_id, _direct_folder(database) / run_id / "artifacts")


def fix_locations(database: Path, experiment: "Experiment") -> None:
    """Let the experiment's runs use a server, and point moved runs at their files.

    Does nothing unless this database holds the experiment.
    """
    with transaction(database) as connection:
        identity = (experiment.experiment_id, experiment.creation_time)
        row = connection.execute(mlflow_adapter.EXPERIMENT_LOCATION, identity).fetchone()
        if row is None:
            return
        if row[0].startswith("file:") and row[0].endswith(f"/{DIRECT_FOLDER}"):
            location = f"{THROUGH_SERVER}/{experiment.experiment_id}"
            connection.execute(mlflow_adapter.SET_EXPERIMENT_LOCATION, (location, experiment.experiment_id))
        _follow_move(connection, _direct_folder(database))


def require_reachable(location: str) -> None:
    """Raise if a server names a folder for files that is not on this machine. MLflow would create it."""
    address = urlparse(location)
    if address.scheme in ("", "file"):
        root = Path(unquote(address.path)).parents[1]  # above RUN/artifacts
        if root.name == DIRECT_FOLDER and not root.parent.exists():
            raise FileNotFoundError(f"there is no {root.parent} here; run noa-opf once beside the database")


def download(
    client: "MlflowClient", run_id: str, names: Collection[str], folder: Path, database: Path | None
) -> None:
    """Fetch those of a run's files that it has."""
    run = client.get_run(run_id)
    if database:
        fix_locations(database, client.get_experiment(run.info.experiment_id))
        if run.info.artifact_uri.startswith(THROUGH_SERVER):
            raise FileNotFoundError("a server keeps its files; give that server's address as tracking.uri")
    for file in client.list_artifacts(run_id):
        if file.path in names:
            courier.allow(_LONGEST_DOWNLOAD)
            client.download_artifacts(run_id, file.path, str(folder))


def _follow_move(connection: sqlite3.Connection, folder: Path) -> None:
    moved = connection.execute(mlflow_adapter.RUNS_ELSEWHERE, (DIRECT_FOLDER, folder.as_uri()))
    for (run_id,) in moved.fetchall():
        if (folder / run_id).is_dir():
            _set_location(connection, run_id, folder / run_id / "artifacts")


def _direct_folder(database: Path) -> Path:
    return database.parent.resolve() / DIRECT_FOLDER


def _set_location(connection: sqlite3.Connection, run_id: str, folder: Path) -> None:
    connection.execute(mlflow_adapter.SET_RUN_LOCATION, (folder.as_uri(), run_id))
