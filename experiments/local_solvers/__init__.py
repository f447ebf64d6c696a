"""The two local solvers, side by side."""
