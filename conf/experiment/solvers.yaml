# @package _global_
# Solver against solver, on the paper's method.
defaults:
  - override /method: paper
  - override /launcher: joblib

time_limit: 30 # SCS may need far longer than the others

tracking:
  experiment: solvers

hydra:
  sweeper:
    params:
      case: case118,case39,case14
      solver: native,clarabel,scs,cvxpy
