"""Keeps the tests off the user's MLflow server, and MLflow's telemetry off."""

import os

os.environ.pop("MLFLOW_TRACKING_URI", None)
os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"
os.environ["MLFLOW_LOGGING_LEVEL"] = "ERROR"  # as a run sets it, for tests that import MLflow first
