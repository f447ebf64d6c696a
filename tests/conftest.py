"""Keeps the tests off the user's MLflow server, MLflow's telemetry off, and the garbage collector cheap."""

import gc
import os

os.environ.pop("MLFLOW_TRACKING_URI", None)
os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"
os.environ["MLFLOW_LOGGING_LEVEL"] = "ERROR"  # as a run sets it, for tests that import MLflow first

gc.set_threshold(100_000)


def pytest_collection_finish():
    gc.freeze()  # or each collection would search every library's objects again
