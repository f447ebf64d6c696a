"""Keeps the tests off the user's MLflow server, turns MLflow's telemetry off, and spares processor time."""

import gc
import os

import pytest

os.environ.pop("MLFLOW_TRACKING_URI", None)
os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"
os.environ["MLFLOW_LOGGING_LEVEL"] = "ERROR"  # as a run sets it, for tests that import MLflow first

os.environ["OPENBLAS_THREAD_TIMEOUT"] = "4"  # so that no idle thread spins on a core that another test needs
gc.set_threshold(100_000)


def pytest_collection_finish():
    gc.freeze()  # or each collection would search every library's objects again


@pytest.fixture(scope="session", autouse=True)
def workers_are_copies():
    """Those that this process starts. A launcher's jobs and a `fresh` command start theirs as a user's do."""
    from processes import Copy

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("noa_opf.workers.Process", Copy)
        yield


@pytest.fixture(scope="session", autouse=True)
def databases_are_copied():
    """MLflow takes seconds to create a database, so this process's later ones are copies of its first."""
    from noa_opf.tracking import store

    create, first = store.create_if_missing, []

    def create_if_missing(path):
        # A test may have put something in the way.
        if path.exists() or path.with_name(f"{path.name}.new").exists():
            return create(path)
        if not first:
            create(path)
            first.append(path.read_bytes())
        else:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(first[0])

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(store, "create_if_missing", create_if_missing)
        yield
