# @package _global_
# The automatic rule for mu on cases that it was not tuned on, beside one fixed mu for all bags.
defaults:
  - override /method: paper
  - override /launcher: joblib

tracking:
  experiment: mu_rule

hydra:
  sweeper:
    params:
      case: >-
        case2869pegase, case_ACTIVSg2000, case1354pegase, case_ACTIVSg500, case300, case89pegase,
        case60nordic, case39
      mu: auto,1e7
