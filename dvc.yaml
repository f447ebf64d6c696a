# The paper's Section 3: the printed algorithm and its variations, our methods and the rivals, then the report.
# The outputs are small and live in git (cache: false), so no DVC remote is needed.
stages:
  printed:
    foreach: ${cases}
    do:
      cmd: >-
        python -m experiments.section3.solve results/section3/printed/${key} case=${key} method=paper mu=${mu}
        solver=${solver} eps_tol=${item.eps_tol} max_iterations=${item.max_iterations} tracking.enabled=${tracking}
      deps: &solve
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
        - results/section3/printed/${key}/result.json: { cache: false }
        - results/section3/printed/${key}/bag_sizes.csv: { cache: false }
        - results/section3/printed/${key}/bad_bags_by_tolerance.csv: { cache: false }
      plots:
        - results/section3/printed/${key}/history.csv: { cache: false, x: iteration, y: bad_bags }

  by_hand:
    foreach: ${by_hand}
    do:
      cmd: python -m experiments.section3.variations by_hand ${item}
      params:
        - solver
        - mu
        - cases.${item}
      deps: &variations
        - constraints.txt
        - src/noa_opf
        - experiments/reference/polish_factors.csv
        - experiments/section3/__init__.py
        - experiments/section3/variations.py
        - experiments/records.py
      outs:
        - results/section3/by_hand/${item}.csv: { cache: false }

  sweep:
    foreach: ${sweep.cases}
    do:
      cmd: python -m experiments.section3.variations sweep ${key}
      params:
        - solver
        - mu
        - cases.${key}.eps_tol
        - sweep.max_iterations
        - sweep.cases.${key}
      deps: *variations
      outs:
        - results/section3/sweep/${key}.csv: { cache: false }

  orders:
    foreach: ${orders}
    do:
      cmd: python -m experiments.section3.variations orders ${key}
      params:
        - solver
        - mu
        - cases.${key}
        - orders.${key}
      deps: *variations
      outs:
        - results/section3/orders/${key}.csv: { cache: false }

  ratings:
    foreach: ${cases}
    do:
      cmd: python -m experiments.section3.variations ratings ${key}
      params:
        - solver
      deps: *variations
      outs:
        - results/section3/ratings/${key}.csv: { cache: false }

  solve:
    foreach: ${cases}
    do:
      cmd: >-
        python -m experiments.section3.solve results/section3/cases/${key} case=${key} method=paper mu=auto
        solver=${solver} eps_tol=${item.eps_tol} max_iterations=${item.max_iterations} tracking.enabled=${tracking}
      deps: *solve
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
        tighten=true solver=${solver} eps_tol=${item.eps_tol} mu=auto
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

  rivals:
    foreach: ${cases}
    do:
      cmd: >-
        python -m experiments.section3.rivals ${key} solver=${solver} eps_tol=${item.eps_tol}
        tracking.enabled=${tracking}
      deps:
        - constraints.txt
        - src/noa_opf
        - conf/config.yaml
        - conf/case
        - conf/method
        - conf/solver
        - conf/launcher
        - experiments/section3/__init__.py
        - experiments/section3/rivals.py
        - experiments/verified_run.py
        - experiments/stored_runs.py
        - experiments/records.py
      outs:
        - results/section3/lines/${key}.csv: { cache: false }
        - results/section3/penalised/${key}.csv: { cache: false }
        - results/section3/soc/${key}.csv: { cache: false }
        - results/section3/local/${key}.csv: { cache: false }

  tables:
    cmd: python -m experiments.section3.summary
    params:
      - cases
      - by_hand
      - sweep
    deps:
      - constraints.txt
      - results/section3/printed
      - results/section3/by_hand
      - results/section3/sweep
      - results/section3/cases
      - results/section3/tightened
      - results/section3/proofs
      - results/section3/lines
      - results/section3/penalised
      - results/section3/soc
      - results/section3/local
      - src/noa_opf
      - experiments/reference/polish.csv
      - experiments/reference/polish_counts.csv
      - experiments/reference/polish_steps.csv
      - experiments/section3/__init__.py
      - experiments/section3/summary.py
      - experiments/section3/comparison.py
      - experiments/records.py
    outs:
      - results/section3/summary.csv: { cache: false }
      - results/section3/steps.csv: { cache: false }
      - results/section3/comparison.csv: { cache: false }
      - results/section3/sweep.csv: { cache: false }
    metrics:
      - results/section3/metrics.json: { cache: false }

  figures:
    cmd: python -m experiments.section3.figures
    deps:
      - constraints.txt
      - results/section3/printed
      - results/section3/cases
      - results/section3/summary.csv
      - results/section3/steps.csv
      - results/section3/sweep.csv
      - experiments/section3/__init__.py
      - experiments/section3/figures.py
      - experiments/section3/comparison.py
      - experiments/markdown.py
      - experiments/records.py
    plots:
      - results/section3/bad_bags.png: { cache: false }
      - results/section3/cost.png: { cache: false }
      - results/section3/sweep.png: { cache: false }
      - results/section3/bag_sizes.png: { cache: false }

  report:
    cmd: python -m experiments.section3.readme
    deps:
      - constraints.txt
      - results/section3/summary.csv
      - results/section3/steps.csv
      - results/section3/comparison.csv
      - results/section3/sweep.csv
      - results/section3/proofs
      - results/section3/orders
      - results/section3/ratings
      - experiments/reference/polish_factors.csv
      - experiments/proofs.md.jinja
      - experiments/section3/__init__.py
      - experiments/section3/readme.py
      - experiments/section3/templates
      - experiments/markdown.py
      - experiments/records.py
    outs:
      - results/README.md: { cache: false }
