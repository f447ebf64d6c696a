"""A sweep's runs as a table, in results/NAME/README.md: python -m experiments.sweeps.report NAME"""

import sys
from pathlib import Path

from experiments.markdown import render
from experiments.records import read_rows

TITLES = {
    "mu_eps_tol": "mu against eps_tol",
    "mu_rule": "The automatic rule for mu, on cases that it was not tuned on",
    "solvers": "Solver against solver",
}
SETTINGS = ("case", "solver", "method", "mu", "eps_tol")


def main(name: str) -> None:
    folder = Path("results", name)
    runs = read_rows(folder / "runs.csv")
    swept = [key for key in SETTINGS if len({run[key] for run in runs}) > 1]
    render(
        "sweeps/report.md.jinja",
        folder / "README.md",
        name=name,
        title=TITLES.get(name, name),
        runs=runs,
        swept=swept,
        fixed=[f"`{key}={runs[0][key]}`" for key in SETTINGS if key not in swept],
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
