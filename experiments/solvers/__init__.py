"""The parts of benchmark_solvers.py."""
