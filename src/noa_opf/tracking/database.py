"""MLflow's database: creating it once, and opening it without MLflow's minutes of retries."""

import sqlite3
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from urllib.parse import unquote

from filelock import FileLock

from noa_opf.tracking import mlflow_adapter

SQLITE = "sqlite:///"
BUSY_SECONDS = 10  # to wait for another writer
CREATION_SECONDS = 90  # to wait for another job to create the database, on a crowded machine
POLL_SECONDS = 0.2
POSTGRES_LOCK = "SELECT pg_try_advisory_xact_lock(hashtext('noa-opf'))"  # held until the transaction ends


def database_file(uri: str, directory: Path) -> Path | None:
    """The SQLite file of an address, relative to `directory`. None for any other kind of store."""
    return directory / unquote(uri.removeprefix(SQLITE).partition("?")[0]) if uri.startswith(SQLITE) else None


def database_uri(path: Path) -> str:
    """A file's address, as SQLAlchemy spells it: 2.1 decodes a percent-encoded path, and 2.0 does not."""
    import sqlalchemy

    return sqlalchemy.URL.create("sqlite", database=str(path)).render_as_string()


@contextmanager
def transaction(path: Path) -> Iterator[sqlite3.Connection]:
    """Raises unless the file exists and can be written now."""
    address = f"{path.absolute().as_uri()}?mode=rw"
    with closing(sqlite3.connect(address, timeout=BUSY_SECONDS, uri=True)) as connection, connection:
        connection.execute("BEGIN IMMEDIATE")
        yield connection


def require_writable(path: Path) -> None:
    with transaction(path):
        pass


def create_if_missing(path: Path) -> None:
    """Create the database once, under a temporary name: MLflow cannot open a half-made one."""
    from mlflow import MlflowClient

    if path.exists():
        return
    path.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(f"{path}.lock", timeout=CREATION_SECONDS):
        if not path.exists():
            draft = Path(f"{path}.new")
            draft.write_bytes(b"")
            require_writable(draft)
            MlflowClient(database_uri(draft))
            draft.replace(path)


def create_tables_if_missing(uri: str) -> None:
    """Set up an empty database, or raise at once if it is away. MLflow would retry for two minutes.

    On PostgreSQL one job does so while the others wait. MLflow would let them all try, and all but one fail.
    """
    import sqlalchemy
    from mlflow import MlflowClient

    with sqlalchemy.create_engine(uri, poolclass=sqlalchemy.NullPool).begin() as connection:
        deadline = time.monotonic() + CREATION_SECONDS
        while connection.dialect.name == "postgresql" and not connection.scalar(
            sqlalchemy.text(POSTGRES_LOCK)
        ):
            if time.monotonic() > deadline:
                raise TimeoutError("another job is still creating its tables")
            time.sleep(POLL_SECONDS)
        if not sqlalchemy.inspect(connection).has_table(mlflow_adapter.FIRST_TABLE):
            MlflowClient(uri)
