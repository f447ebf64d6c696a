# The local solver alone, the baseline: an operating point, and no bound.
name: local
