# @package _global_
# The paper's method over a grid of mu and eps_tol, on a case whose relaxation is not rank one.
defaults:
  - override /case: case300
  - override /method: paper
  - override /launcher: joblib

max_iterations: 20

tracking:
  experiment: mu_eps_tol

hydra:
  sweeper:
    params:
      mu: 1e3,1e4,1e5,1e7,1e9,auto
      eps_tol: 1e-4,1e-5,1e-6
