"""The AC check. It shares only the Case with the solvers."""
