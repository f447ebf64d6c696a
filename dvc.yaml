# The paper's Section 3: three runs for each case of params.yaml, then tables, figures and results/README.md.
# The outputs are small and live in git (cache: false), so no DVC remote is needed.
stages:
  solve:
    foreach: ${cases}
    do:
      cmd: >-
        python -m experiments.section3.solve ${key} method=paper solver=${solver} eps_tol=${item.eps_tol}
        mu=${item.mu} max_iterations=${item.max_iterations} tracking.enabled=${tracking}
      params:
        - solver
        - cases.${key}
      deps:
        - constraints.txt
        - src/noa_opf
        - conf/config.yaml
        - conf/case
        - conf/method
        - conf/solver
        - conf/launcher
        - experiments/section3/__init__.py
        - experiments/section3/solve.py
        - experiments/records.py
      outs:
        - results/section3/cases/${key}/result.json: { cache: false }
        - results/section3/cases/${key}/bag_sizes.csv: { cache: false }
        - results/section3/cases/${key}/bad_bags_by_tolerance.csv: { cache: false }
      plots:
        - results/section3/cases/${key}/history.csv: { cache: false, x: iteration, y: bad_bags }

  tighten:
    foreach: ${cases}
    do:
      cmd: >-
        python -m experiments.verified_run results/section3/tightened/${key}.csv case=${key} method=paper
        tighten=true solver=${solver} eps_tol=${item.eps_tol} mu=${item.mu}
        max_iterations=${item.max_iterations} tracking.enabled=${tracking}
      deps: &verified_run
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
        - results/section3/tightened/${key}.csv: { cache: false }

  prove:
    foreach: ${cases}
    do:
      cmd: >-
        python -m experiments.verified_run results/section3/proofs/${key}.csv case=${key} method=global
        time_limit=600 solver=${solver} tracking.enabled=${tracking}
      deps: *verified_run
      outs:
        - results/section3/proofs/${key}.csv: { cache: false }

  tables:
    cmd: python -m experiments.section3.summary
    params:
      - cases
    deps:
      - constraints.txt
      - results/section3/cases
      - results/section3/tightened
      - results/section3/proofs
      - src/noa_opf
      - experiments/reference/polish.csv
      - experiments/reference/polish_counts.csv
      - experiments/reference/polish_steps.csv
      - experiments/section3/__init__.py
      - experiments/section3/summary.py
      - experiments/records.py
    outs:
      - results/section3/summary.csv: { cache: false }
      - results/section3/steps.csv: { cache: false }
    metrics:
      - results/section3/metrics.json: { cache: false }

  figures:
    cmd: python -m experiments.section3.figures
    deps:
      - constraints.txt
      - results/section3/cases
      - results/section3/summary.csv
      - results/section3/steps.csv
      - experiments/section3/__init__.py
      - experiments/section3/figures.py
      - experiments/records.py
    plots:
      - results/section3/bad_bags.png: { cache: false }
      - results/section3/cost.png: { cache: false }
      - results/section3/bag_sizes.png: { cache: false }

  report:
    cmd: python -m experiments.section3.readme
    deps:
      - constraints.txt
      - results/section3/summary.csv
      - results/section3/steps.csv
      - results/section3/proofs
      - experiments/proofs.md.jinja
      - experiments/section3/__init__.py
      - experiments/section3/readme.py
      - experiments/section3/readme.md.jinja
      - experiments/markdown.py
      - experiments/records.py
    outs:
      - results/README.md: { cache: false }
