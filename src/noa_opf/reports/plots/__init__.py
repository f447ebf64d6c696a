"""The figures of a run and of a sweep. Matplotlib is slow to load, so import these late."""
