# @package _global_
# A SLURM job array, through submitit. Needs the extra `submitit`.
defaults:
  - override /hydra/launcher: submitit_slurm

hydra:
  mode: MULTIRUN
  launcher:
    name: noa-opf
    timeout_min: 1440 # submitit's own limit is an hour
    max_num_timeout: 3 # how often a job is requeued at that limit; Hydra's default is never
    cpus_per_task: 1 # raise it together with `threads`
    mem_gb: 8
