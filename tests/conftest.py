"""Keeps the tests off the user's MLflow server, and MLflow's telemetry off."""

import os

os.environ.pop("MLFLOW_TRACKING_URI", None)
os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"
