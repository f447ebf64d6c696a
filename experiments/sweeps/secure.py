"""Solve and recheck experiment=secure: python -m experiments.sweeps.secure [SETTING...]"""

import sys
from pathlib import Path

import noa_opf
from experiments.records import Row, excess, read_rows, write_rows
from experiments.sweeps import run
from noa_opf.reports import verify
from noa_opf.reports.storage.result_json import read_summary
from noa_opf.reports.storage.stored_outages import STATUSES

FOLDER, RUNS = Path("results/secure"), run.SWEEPS / "secure"


def main(*settings: str) -> int:
    """Run the sweep and recheck it. If noa-opf-verify rejects a run, the exit code is not 0."""
    if code := run.main("secure", *settings) or verify.main([str(RUNS)]):
        return code
    write_rows(FOLDER / "runs.csv", [row | _security(row) for row in read_rows(FOLDER / "runs.csv")])
    return 0


def _security(row: Row) -> Row:
    summary = read_summary(RUNS / row["case"])
    outages, intact = summary["outages"], noa_opf.solve(noa_opf.load_case(row["case"]), method="local")
    return {
        "buses": summary["case"]["buses"],
        **{key: summary["settings"]["secure"][key] for key in ("redispatch", "rating")},
        "time_limit": summary["settings"]["time_limit"],
        **{status: outages[status] for status in STATUSES},
        "in_model": len(outages["model_rows"]),
        "screening_seconds": summary["seconds"]["screening"],
        "intact_cost": intact.cost,
        "cost_of_security": excess(row["cost"], intact.cost),
    }


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
