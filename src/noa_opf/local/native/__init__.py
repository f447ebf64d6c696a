"""The native local solver: an interior-point method on 4 x 4 blocks. docs/local-solver.md explains it."""
