"""The command line: Hydra, a job, sweeps and their launchers."""
