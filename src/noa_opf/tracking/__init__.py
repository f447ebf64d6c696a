"""MLflow, and which code made a run."""
