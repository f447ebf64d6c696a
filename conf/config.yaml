# Every setting, with its default. `noa-opf --help` and docs/settings.md explain each.
# Later entries of this list override earlier ones, and the command line overrides them all.
defaults:
  - _self_
  - case: case118
  - solver: native
  - method: hybrid
  - launcher: null
  - experiment: null
  - override hydra/job_logging: none

case:
  source: null
  load_scale: 1.0
  rating_scale: 1.0
  branch_out: null
  generator_out: null
  limits: null
  interface_limits: false
  shed_cost: null
  storage: null

solver:
  name: null
  tolerance: null
  max_steps: null

method:
  restart_after: 3
  penalty: auto
  multipliers: null
  reactive_weight: null
  loss_weight: null

mu: auto
eps_tol: 1.0e-5
max_iterations: 50
time_limit: null
threads: null
repeats: 1

objective: cost
flow_limit: apparent
max_voltage_difference: null
cuts: false
gap_tol: 1.0e-4
tighten: false
local_solver: native
bags: auto

secure:
  outages: null
  redispatch: 0.1
  rating: 1.0
  generator_outages: null

batch:
  loads: null
  samples: null
  scale: [1, 1]
  noise: 0.0
  seed: 0
  certificates: true
  columns: null
  cost_noise: 0.0
  outage_rate: 0.0
  parts: null

horizon:
  profile: null
  columns: null
  hours: null
  ramp: null

tune:
  metric: null
  trials: 30
  seed: 0

resume: false
plots: true

tracking:
  enabled: true
  uri: null
  experiment: noa-opf
  run_name: null
  tags: null
  save_code: false

hydra:
  # Microseconds keep runs that start together apart. The paths are absolute for the sake of Ray's workers.
  run:
    dir: ${hydra.runtime.cwd}/outputs/${now:%Y-%m-%d}/${now:%H-%M-%S-%f}
  sweep:
    dir: ${hydra.runtime.cwd}/multirun/${now:%Y-%m-%d}/${now:%H-%M-%S-%f}
