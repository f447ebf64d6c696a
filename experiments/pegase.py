"""Write results/pegase/README.md from the rows of its proofs."""

from pathlib import Path

from experiments.markdown import render
from experiments.records import read_rows

FOLDER = Path("results/pegase")


def main() -> None:
    proofs = [row for path in (FOLDER / "proofs").glob("*.csv") for row in read_rows(path)]
    render("pegase.md.jinja", FOLDER / "README.md", proofs=sorted(proofs, key=lambda row: row["buses"]))


if __name__ == "__main__":
    main()
