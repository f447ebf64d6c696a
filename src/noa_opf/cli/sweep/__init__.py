"""A sweep: its jobs, their launchers, and its table."""
