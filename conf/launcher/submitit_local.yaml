# @package _global_
# A rehearsal for SLURM: submitit starts every job at once on this machine. Needs the extra `submitit`.
defaults:
  - override /hydra/launcher: submitit_local

hydra:
  mode: MULTIRUN
  launcher:
    name: noa-opf
    timeout_min: 1440 # submitit's own limit is an hour
