"""Write results/README.md. The template takes every figure and verdict from the tables."""

from experiments.markdown import render
from experiments.records import read_rows
from experiments.section3 import PROOFS, RESULTS


def main() -> None:
    cases, steps = read_rows(RESULTS / "summary.csv"), read_rows(RESULTS / "steps.csv")
    proofs = [row for case in cases for row in read_rows(PROOFS / f"{case['case']}.csv")]
    render("section3/readme.md.jinja", RESULTS.parent / "README.md", cases=cases, steps=steps, proofs=proofs)


if __name__ == "__main__":
    main()
