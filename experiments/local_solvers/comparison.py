"""local_solvers.csv and local_solvers.md from the rows measured so far."""

from pathlib import Path
from statistics import geometric_mean

from experiments.markdown import render
from experiments.records import Row, excess, write_rows
from experiments.solvers.timing import WARM_UP_CASE
from noa_opf.resources import machine

SIZES = ((1, 999), (1000, 30_000))  # buses: the ranges that get a mean


def write_comparison(rows: list[Row], folder: Path) -> None:
    rows = sorted(rows, key=lambda row: (row["buses"] or 0, row["case"]))
    write_rows(folder / "local_solvers.csv", rows)
    rows = [row | compared(row) for row in rows]
    render(
        "local_solvers/local_solvers.md.jinja",
        folder / "local_solvers.md",
        rows=rows,
        means=[mean for low, high in SIZES if (mean := mean_ratio(rows, low, high))],
        machine=machine(),
        warm_up=WARM_UP_CASE,
    )


def compared(row: Row) -> Row:
    """Where Ipopt was stopped, the ratio is a lower bound. Where either solver failed, there is none."""
    comparable = row["native_status"] in ("solved", "handed over") and row["ipopt_status"] in (
        "solved",
        "time_limit",
    )
    both_solved = comparable and row["ipopt_status"] == "solved"
    return {
        "ratio": row["ipopt_seconds"] / row["native_seconds"] if comparable else None,
        "stopped": comparable and not both_solved,
        "over_ipopt": excess(row["native_cost"], row["ipopt_cost"]) if both_solved else None,
    }


def mean_ratio(rows: list[Row], low: int, high: int) -> Row | None:
    within = [row for row in rows if low <= (row["buses"] or 0) <= high]
    if not (ratios := [row["ratio"] for row in within if row["ratio"]]):
        return None
    counts = {"cases": len(within), "compared": len(ratios), "stopped": sum(row["stopped"] for row in within)}
    return {"low": low, "high": high, "ratio": geometric_mean(ratios), "least": min(ratios)} | counts
