# @package _global_
# Jobs on the Ray cluster at $RAY_ADDRESS, or else on a private one on loopback. Needs the extra `ray`.
defaults:
  - override /hydra/launcher: ray

hydra:
  mode: MULTIRUN
  launcher:
    ray:
      init:
        address: ${oc.env:RAY_ADDRESS,local}
        logging_level: warning
      remote:
        num_cpus: 1 # raise it together with `threads`
        max_retries: 0
