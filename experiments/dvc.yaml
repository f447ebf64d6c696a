# The sweeps, apart from the paper's Section 3 so that it stays quick: dvc repro experiments/dvc.yaml
# Each runs conf/experiment/NAME.yaml into results/NAME/runs.csv. A report is a stage of its own, so that
# changing one solves nothing again.
stages:
  sweep:
    foreach: [mu_eps_tol, mu_rule, solvers, methods, pglib]
    do:
      wdir: ..
      cmd: python -m experiments.sweeps.run ${item}
      deps:
        - src/noa_opf
        - conf/config.yaml
        - conf/experiment/${item}.yaml
        - conf/method
        - conf/solver
        - experiments/sweeps/run.py
        - experiments/records.py
      outs:
        - results/${item}/runs.csv: { cache: false }

  heat_maps:
    wdir: ..
    cmd:
      - python -m experiments.sweeps.heat_maps
      - python -m experiments.sweeps.report mu_eps_tol
    deps:
      - results/mu_eps_tol/runs.csv
      - experiments/sweeps/heat_maps.py
      - experiments/sweeps/report.py
      - experiments/sweeps/report.md.jinja
      - experiments/markdown.py
      - experiments/records.py
    outs:
      - results/mu_eps_tol/README.md: { cache: false }
    plots:
      - results/mu_eps_tol/heat_maps.png: { cache: false }

  report:
    foreach: [mu_rule, solvers, methods]
    do:
      wdir: ..
      cmd: python -m experiments.sweeps.report ${item}
      deps:
        - results/${item}/runs.csv
        - experiments/sweeps/report.py
        - experiments/sweeps/report.md.jinja
        - experiments/markdown.py
        - experiments/records.py
      outs:
        - results/${item}/README.md: { cache: false }

  pglib:
    wdir: ..
    cmd: python -m experiments.sweeps.pglib
    deps:
      - results/pglib/runs.csv
      - experiments/sweeps/pglib.py
      - experiments/sweeps/pglib.md.jinja
      - experiments/markdown.py
      - experiments/records.py
    outs:
      - results/pglib/comparison.csv: { cache: false }
      - results/pglib/README.md: { cache: false }
