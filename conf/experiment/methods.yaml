# @package _global_
# Method against method, on cases small enough for method=dense.
defaults:
  - override /launcher: joblib

tracking:
  experiment: methods

hydra:
  sweeper:
    params:
      case: case39,case5
      method: paper,hybrid,dense,relaxation,local,global
