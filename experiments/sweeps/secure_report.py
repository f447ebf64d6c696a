"""Write results/secure/README.md from the rows of its runs."""

from pathlib import Path

from experiments.markdown import render
from experiments.records import read_rows

FOLDER = Path("results/secure")


def main() -> None:
    rows = sorted(read_rows(FOLDER / "runs.csv"), key=lambda row: (row["buses"], row["case"]))
    render("sweeps/secure.md.jinja", FOLDER / "README.md", rows=rows)


if __name__ == "__main__":
    main()
