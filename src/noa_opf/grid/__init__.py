"""A Case as its file states it, and the Network in per unit that the solvers see."""
