# @package _global_
# Jobs in parallel on this machine.
defaults:
  - override /hydra/launcher: joblib

hydra:
  mode: MULTIRUN
  launcher:
    n_jobs: -1 # one for each core, within any CPU quota
    batch_size: 1
