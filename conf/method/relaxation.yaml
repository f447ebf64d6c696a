# (8) alone: a certified lower bound, and no operating point.
name: relaxation
