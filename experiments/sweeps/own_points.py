"""Compare the SDP methods' own points, from before any polish, on PGLib-OPF."""

import noa_opf
from experiments.markdown import render
from experiments.records import Row, read_rows
from experiments.sweeps.pglib import FOLDER
from noa_opf.ac_check.verdict import FEASIBLE

METHODS = ("lines", "paper", "penalised")  # each has a folder of its name


def main() -> None:
    runs = [run | {"method": name} for name in METHODS for run in read_rows(FOLDER / name / "runs.csv")]
    checked = [run for run in (*runs, *read_rows(FOLDER / "runs.csv")) if run["cost"] is not None]
    best = {run["case"]: run["cost"] for run in sorted(checked, key=lambda run: -run["cost"])}
    comparison = noa_opf.Comparison(own_point(run) | {"best_cost": best.get(run["case"])} for run in runs)
    render(
        "sweeps/own_points.md.jinja",
        FOLDER / "own_points.md",
        totals=comparison.table.to_dict("records"),
        runs=comparison.runs,
        rank_one={
            name: sum(bool(run["rank_one"]) for run in runs if run["method"] == name) for name in METHODS
        },
    )


def own_point(run: Row) -> Row:
    """A row of runs.csv, as `Comparison` takes it."""
    is_feasible = run["noa_violation"] is not None and run["noa_violation"] <= FEASIBLE
    return run | {
        "problem": run["case"],
        "cost": run["noa_cost"] if is_feasible else None,
        "violation": run["noa_violation"],
        "sdps": 1 + (run["iterations"] or 0),
    }


if __name__ == "__main__":
    main()
