"""scaling.csv, scaling.md and scaling.png from the rows measured so far."""

from collections import defaultdict
from pathlib import Path

import numpy as np

from experiments.markdown import render
from experiments.records import Row, write_rows
from experiments.scaling.figure import plot
from experiments.scaling.measure import STAGES
from experiments.scaling.rows import completed, series
from noa_opf.resources import machine

LARGE = 1000  # buses; below it, fixed costs would flatter the exponents


def write_report(measured: list[Row], folder: Path) -> None:
    rows: list[Row] = [defaultdict(lambda: None, row) for row in measured]  # a failed case lacks columns
    rows.sort(key=lambda row: row["buses"] or np.inf)
    for row in rows:
        comparable = row["status"] == row["ipopt_status"] == "solved"
        row["times_ipopt"] = row["total_seconds"] / row["ipopt_seconds"] if comparable else None
        ratio = row["relaxation_seconds"] / row["ipopt_seconds"] if comparable else None
        row["relaxation_times_ipopt"] = ratio
    write_rows(folder / "scaling.csv", rows)
    answered = completed(rows)
    plot(answered, folder / "scaling.png")
    large = [row for row in answered if row["buses"] >= LARGE]
    fitted = large if len(large) > 1 else answered
    render(
        "scaling/scaling.md.jinja",
        folder / "scaling.md",
        rows=rows,
        stages=STAGES,
        exponent=lambda column: exponent(*series(fitted, column)),
        n_log_n=n_log_n_exponent(series(fitted, "buses")[0]),
        fitted_buses=series(fitted, "buses")[0],
        machine=machine(),
    )


def exponent(buses: list[int], values: list[float]) -> float | None:
    """The p for which the values are nearest to a multiple of buses^p, on logarithmic axes."""
    return float(np.polyfit(np.log(buses), np.log(values), 1)[0]) if len(set(buses)) > 1 else None


def n_log_n_exponent(buses: list[int]) -> float | None:
    return exponent(buses, [n * np.log(n) for n in buses])
