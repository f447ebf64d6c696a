"""Keeps the tests off the user's MLflow server, turns MLflow's telemetry off, and spares processor time."""

import gc
import os

os.environ.pop("MLFLOW_TRACKING_URI", None)
os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"
os.environ["MLFLOW_LOGGING_LEVEL"] = "ERROR"  # as a run sets it, for tests that import MLflow first

os.environ["OPENBLAS_THREAD_TIMEOUT"] = "4"  # so that no idle thread spins on a core that another test needs
gc.set_threshold(100_000)


def pytest_collection_finish():
    gc.freeze()  # or each collection would search every library's objects again
