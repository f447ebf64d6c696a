"""The AC check. It shares only the Case, and what its thresholds mean, with the solvers."""
