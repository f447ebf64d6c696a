"""Compare the SDP methods' own points, from before any polish, on PGLib-OPF."""

from statistics import median

from experiments.markdown import render
from experiments.records import Row, excess, read_rows
from experiments.sweeps.pglib import FOLDER
from noa_opf.ac_check.verdict import FEASIBLE

METHODS = ("lines", "paper", "penalised")  # each has a folder of its name


def main() -> None:
    runs = {method: read_rows(FOLDER / method / "runs.csv") for method in METHODS}
    best: dict[str, float] = {}
    for run in sum(runs.values(), read_rows(FOLDER / "runs.csv")):
        if run["cost"] is not None:
            best[run["case"]] = min(run["cost"], best.get(run["case"], run["cost"]))
    rows = {method: [own_point(run, best.get(run["case"])) for run in runs[method]] for method in METHODS}
    totals = {method: total(rows[method]) for method in METHODS}
    render("sweeps/own_points.md.jinja", FOLDER / "own_points.md", rows=rows, totals=totals)


def own_point(run: Row, best_cost: float | None) -> Row:
    """A point that is not feasible has no excess: it can cost less than the optimum."""
    feasible = run["noa_violation"] is not None and run["noa_violation"] <= FEASIBLE
    return run | {"feasible": feasible, "excess": excess(run["noa_cost"], best_cost) if feasible else None}


def total(rows: list[Row]) -> Row:
    excesses = [row["excess"] for row in rows if row["excess"] is not None]
    iterations = [row["iterations"] or 0 for row in rows]
    return {
        "rank_one": sum(bool(row["rank_one"]) for row in rows),
        "feasible": sum(row["feasible"] for row in rows),
        "out_of_time": sum("time_limit" in (row["reason"] or "") for row in rows),
        "within": [sum(each <= limit for each in excesses) for limit in (5e-3, 1e-3)],
        "worst": max(excesses, default=None),
        "iterations": (median(iterations), max(iterations)),
    }


if __name__ == "__main__":
    main()
