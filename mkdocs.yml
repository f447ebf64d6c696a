# The manual as a site: `make docs`. Its paths are the repository's, so a link works here as it does on GitHub.
site_name: noa-opf
strict: true
use_directory_urls: false # so that site/index.html opens without a server
exclude_docs: hooks/
hooks:
  - docs/hooks/repository.py
  - docs/hooks/mathml.py
watch: [README.md, CONTRIBUTING.md, results, src]

nav:
  - Home: README.md
  - Getting started:
      - docs/getting-started.md
      - docs/study.md
  - How-to recipes:
      - docs/python.md
      - docs/sweeps.md
      - docs/mlflow.md
      - docs/batches.md
      - docs/horizons.md
      - docs/limits.md
      - docs/remedies.md
      - docs/secure.md
      - docs/plugins.md
      - docs/methods-paper.md
      - docs/checking.md
      - docs/reproducing.md
  - Explanation:
      - docs/model.md
      - docs/method.md
      - docs/proof.md
      - docs/native-solver.md
      - docs/local-solver.md
  - Reference:
      - docs/settings.md
      - docs/cases.md
      - docs/outputs.md
      - docs/failures.md
      - docs/api.md
      - docs/glossary.md
      - docs/architecture.md
      - CONTRIBUTING.md
  - Results:
      - The paper's Section 3: results/README.md
      - results/pglib/README.md
      - results/pglib/own_points.md
      - results/pegase/README.md
      - results/synthetic_usa/README.md
      - results/secure/README.md
      - results/horizons/README.md
      - results/methods/README.md
      - results/methods/comparison.md
      - results/solvers/README.md
      - The rule for mu: results/mu_rule/README.md
      - results/mu_eps_tol/README.md
      - Benchmarks:
          - results/benchmarks/solvers.md
          - results/benchmarks/local_solvers.md
          - results/benchmarks/scaling.md
          - results/benchmarks/speed.md
          - results/benchmarks/horizon.md
          - results/benchmarks/profile.md

validation:
  links:
    anchors: warn
    absolute_links: warn
    unrecognized_links: warn

theme:
  name: material
  font: false # the site loads nothing from another host
  features: [content.code.copy, navigation.footer, navigation.sections]
extra_css: [docs/site.css]

markdown_extensions:
  - pymdownx.arithmatex: { generic: true }
  - pymdownx.highlight
  - pymdownx.superfences:
      custom_fences:
        - name: math
          class: arithmatex
          format: !!python/object/apply:pymdownx.arithmatex.arithmatex_fenced_format { kwds: { mode: generic } }
  - toc:
      permalink: true
      slugify: !!python/object/apply:pymdownx.slugs.slugify { kwds: { case: lower } } # GitHub's anchors

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false
