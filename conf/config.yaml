# Every setting, with its default. docs/settings.md explains each.
# Later entries of this list override earlier ones, and the command line overrides them all.
defaults:
  - _self_
  - case: case118 # conf/case, or any name in the catalogue
  - solver: native # native, clarabel, scs, cvxpy
  - method: hybrid # hybrid, paper, dense, relaxation, local
  - launcher: null # joblib, ray, slurm, submitit_local; null runs a sweep's jobs in turn
  - experiment: null # a ready sweep from conf/experiment
  - override hydra/job_logging: none

case:
  source: null # a file's path, a MATPOWER name or a PGLib name

solver:
  name: null # with solver=cvxpy: any SDP solver that CVXPY finds
  tolerance: null # null is the back end's default
  max_steps: null # the solver's own iterations on one SDP

method:
  restart_after: 3 # hybrid restarts from a polished point after this many iterations
  penalty: bad_bags # (9a) with (9b); or all_bags, the penalty (10a)
  multipliers: null # bus number -> factor on its bag's mu, as in {711: 4}

mu: auto # the penalty's weight; a number stays as given
eps_tol: 1.0e-5 # of (9b) and of the rank test
max_iterations: 50
time_limit: null # seconds
threads: null # null is every core, or one for each job of a parallel sweep

objective: cost # or losses
flow_limit: apparent # or real, current: what RATE_A limits
max_voltage_difference: null # (3g), p.u.
cuts: false # valid inequalities that tighten the relaxation where angles are limited
gap_tol: 1.0e-4
tighten: false

resume: false # in the same folder: skip a finished run, and continue an interrupted one

tracking:
  enabled: true
  uri: null # null is $MLFLOW_TRACKING_URI, or else mlflow.db in the working directory
  experiment: noa-opf

hydra:
  # Microseconds keep runs that start together apart. The paths are absolute for the sake of Ray's workers.
  run:
    dir: ${hydra.runtime.cwd}/outputs/${now:%Y-%m-%d}/${now:%H-%M-%S-%f}
  sweep:
    dir: ${hydra.runtime.cwd}/multirun/${now:%Y-%m-%d}/${now:%H-%M-%S-%f}
  help:
    template: |
      noa-opf solves AC optimal power flow by rank-constrained semidefinite programming.

        noa-opf case=polish2383wp solver=clarabel
        noa-opf case.source=my_grid.m method=paper mu=1e8 eps_tol=1e-6
        noa-opf -m case=case57,case118 mu=1e5,1e7 launcher=joblib

      Choose with group=option:

      $APP_CONFIG_GROUPS
      Change with key=value:

      $CONFIG
      --hydra-help lists the flags.
