"""Prove a piece of case_SyntheticUSA infeasible, and write results/synthetic_usa/README.md.

The runs stay in outputs/synthetic_usa. If noa-opf-verify rejects one, the exit code is not 0.
"""

import shutil
import sys
from pathlib import Path

import noa_opf
from experiments.markdown import render
from experiments.synthetic_usa.piece import buses_around, piece
from noa_opf.reports import verify

CASES = "case_SyntheticUSA", "case_ACTIVSg70k"
CENTRE, RADIUS = 30840, 18  # the file's own power flow overloads this bus's lines the most
RUNS, FOLDER = Path("outputs/synthetic_usa"), Path("results/synthetic_usa")


def main() -> int:
    shutil.rmtree(RUNS, ignore_errors=True)
    results = {}
    for name in CASES:
        case = noa_opf.load_case(name)
        part = piece(case, buses_around(case, CENTRE, RADIUS))
        results[name] = noa_opf.solve(part, method="relaxation", tighten=True)
        if code := verify.main([str(results[name].save(RUNS / name))]):
            return code
    FOLDER.mkdir(parents=True, exist_ok=True)
    render(
        "synthetic_usa/readme.md.jinja", FOLDER / "README.md", results=results, centre=CENTRE, radius=RADIUS
    )
    return 0


if __name__ == "__main__":
    sys.exit(main())
