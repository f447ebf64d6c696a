"""The stages of experiments/dvc.yaml: each runs a sweep of conf/experiment and reports on it."""
