"""The command line: Hydra, MLflow, result files, plots and the terminal."""
