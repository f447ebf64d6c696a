"""The files of a run and of a sweep: writing them, and reading them back."""
