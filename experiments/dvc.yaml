# The sweeps, apart from the paper's Section 3 so that it stays quick: dvc repro experiments/dvc.yaml
# Each runs conf/experiment/NAME.yaml into results/NAME/runs.csv. A report is a stage of its own, so that
# changing one solves nothing again.
stages:
  sweep:
    foreach:
      mu_eps_tol: { tracking: true }
      mu_rule: { tracking: true }
      solvers: { tracking: true }
      pglib: { tracking: false } # MLflow would keep a second copy of every proof
    do:
      wdir: ..
      cmd: python -m experiments.sweeps.run ${key} tracking.enabled=${item.tracking}
      deps:
        - constraints.txt
        - src/noa_opf
        - conf/config.yaml
        - conf/case
        - conf/method
        - conf/solver
        - conf/launcher
        - conf/experiment/${key}.yaml
        - experiments/sweeps/run.py
        - experiments/stored_runs.py
        - experiments/records.py
      outs:
        - results/${key}/runs.csv: { cache: false }

  heat_maps:
    wdir: ..
    cmd:
      - python -m experiments.sweeps.heat_maps
      - python -m experiments.sweeps.report mu_eps_tol
    deps:
      - constraints.txt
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
    foreach: [mu_rule, solvers]
    do:
      wdir: ..
      cmd: python -m experiments.sweeps.report ${item}
      deps:
        - constraints.txt
        - results/${item}/runs.csv
        - experiments/sweeps/report.py
        - experiments/sweeps/report.md.jinja
        - experiments/markdown.py
        - experiments/records.py
      outs:
        - results/${item}/README.md: { cache: false }

  methods:
    wdir: ..
    cmd: python -m experiments.sweeps.methods
    deps:
      - constraints.txt
      - src/noa_opf
      - conf/config.yaml
      - conf/case
      - conf/method
      - conf/solver
      - conf/launcher
      - examples/plugins/literature.py
      - experiments/sweeps/__init__.py
      - experiments/sweeps/methods.py
      - experiments/sweeps/methods.md.jinja
      - experiments/sweeps/pglib.py
      - experiments/sweeps/run.py
      - experiments/stored_runs.py
      - experiments/markdown.py
      - experiments/records.py
    outs:
      - results/methods: { cache: false }

  pglib:
    wdir: ..
    cmd: python -m experiments.sweeps.pglib
    deps:
      - constraints.txt
      - results/pglib/runs.csv
      - experiments/sweeps/pglib.py
      - experiments/sweeps/pglib.md.jinja
      - experiments/markdown.py
      - experiments/records.py
    outs:
      - results/pglib/comparison.csv: { cache: false }
      - results/pglib/README.md: { cache: false }

  own_points:
    foreach:
      lines: { settings: method=paper method.penalty=lines }
      paper: { settings: method=paper }
      penalised: { settings: method=penalised }
    do:
      wdir: ..
      cmd: python -m experiments.sweeps.run pglib/${key} ${item.settings} tracking.enabled=false plots=false
      deps:
        - constraints.txt
        - src/noa_opf
        - conf/config.yaml
        - conf/case
        - conf/method
        - conf/solver
        - conf/launcher
        - conf/experiment/pglib.yaml
        - experiments/sweeps/run.py
        - experiments/stored_runs.py
        - experiments/records.py
      outs:
        - results/pglib/${key}/runs.csv: { cache: false }

  own_points_report:
    wdir: ..
    cmd: python -m experiments.sweeps.own_points
    deps:
      - constraints.txt
      - results/pglib/runs.csv
      - results/pglib/lines/runs.csv
      - results/pglib/paper/runs.csv
      - results/pglib/penalised/runs.csv
      - src/noa_opf
      - experiments/sweeps/own_points.py
      - experiments/sweeps/pglib.py
      - experiments/sweeps/own_points.md.jinja
      - experiments/markdown.py
      - experiments/records.py
    outs:
      - results/pglib/own_points.md: { cache: false }

  prove:
    foreach:
      case9241pegase: { seconds: 600 }
      case13659pegase: { seconds: 600 }
      case_ACTIVSg25k: { seconds: 1200 }
    do:
      wdir: ..
      cmd: >-
        python -m experiments.verified_run results/pegase/proofs/${key}.csv case=${key} method=global
        time_limit=${item.seconds}
      deps:
        - constraints.txt
        - src/noa_opf
        - conf/config.yaml
        - conf/case
        - conf/method
        - conf/solver
        - conf/launcher
        - experiments/verified_run.py
        - experiments/stored_runs.py
        - experiments/records.py
      outs:
        - results/pegase/proofs/${key}.csv: { cache: false }

  pegase:
    wdir: ..
    cmd: python -m experiments.pegase
    deps:
      - constraints.txt
      - results/pegase/proofs
      - experiments/pegase.py
      - experiments/pegase.md.jinja
      - experiments/proofs.md.jinja
      - experiments/markdown.py
      - experiments/records.py
    outs:
      - results/pegase/README.md: { cache: false }

  synthetic_usa:
    wdir: ..
    cmd: python -m experiments.synthetic_usa.infeasible
    deps:
      - constraints.txt
      - src/noa_opf
      - experiments/synthetic_usa
      - experiments/records.py
      - experiments/markdown.py
    outs:
      - results/synthetic_usa/README.md: { cache: false }

  secure:
    wdir: ..
    cmd: python -m experiments.sweeps.secure tracking.enabled=false
    deps:
      - constraints.txt
      - src/noa_opf
      - conf/config.yaml
      - conf/case
      - conf/method
      - conf/solver
      - conf/launcher
      - conf/experiment/secure.yaml
      - experiments/sweeps/__init__.py
      - experiments/sweeps/secure.py
      - experiments/sweeps/run.py
      - experiments/stored_runs.py
      - experiments/records.py
    outs:
      - results/secure/runs.csv: { cache: false }

  secure_report:
    wdir: ..
    cmd: python -m experiments.sweeps.secure_report
    deps:
      - constraints.txt
      - results/secure/runs.csv
      - experiments/sweeps/secure_report.py
      - experiments/sweeps/secure.md.jinja
      - experiments/markdown.py
      - experiments/records.py
    outs:
      - results/secure/README.md: { cache: false }

  horizons:
    wdir: ..
    cmd: python -m experiments.horizons.days
    deps:
      - constraints.txt
      - src/noa_opf
      - examples/windy_day.csv
      - experiments/__init__.py
      - experiments/horizons/__init__.py
      - experiments/horizons/days.py
      - experiments/horizons/days.md.jinja
      - experiments/markdown.py
      - experiments/records.py
    outs:
      - results/horizons: { cache: false }
