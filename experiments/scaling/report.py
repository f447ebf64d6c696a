"""scaling.csv, scaling.md and scaling.png from the rows measured so far."""

import os
import re
from collections import defaultdict
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from experiments.markdown import render
from experiments.records import Row, write_rows
from experiments.scaling.measure import STAGES

LARGE = 1000  # buses; below it, fixed costs would flatter the exponents


def write_report(measured: list[Row], folder: Path) -> None:
    rows: list[Row] = [defaultdict(lambda: None, row) for row in measured]  # a failed case lacks columns
    for row in rows:
        comparable = row["status"] == row["ipopt_status"] == "solved"
        row["times_ipopt"] = row["total_seconds"] / row["ipopt_seconds"] if comparable else None
    write_rows(folder / "scaling.csv", rows)
    plot(rows, folder / "scaling.png")
    large = [row for row in rows if (row["buses"] or 0) >= LARGE]
    fitted = large if len(large) > 1 else rows
    render(
        "scaling/report.md.jinja",
        folder / "scaling.md",
        rows=rows,
        stages=STAGES,
        exponent=lambda column: exponent(*series(fitted, column)),
        n_log_n=lambda column: n_log_n_exponent(series(fitted, column)[0]),
        fitted_buses=series(fitted, "buses")[0],
        machine=machine(),
    )


def series(rows: list[Row], column: str) -> tuple[list[int], list[float]]:
    """The numbers of buses and the column's values, where it has one."""
    points = sorted((row["buses"], row[column]) for row in rows if row["buses"] and row[column])
    return [buses for buses, _ in points], [value for _, value in points]


def exponent(buses: list[int], values: list[float]) -> float | None:
    """The p for which the values are nearest to a multiple of buses^p, on logarithmic axes."""
    return float(np.polyfit(np.log(buses), np.log(values), 1)[0]) if len(set(buses)) > 1 else None


def n_log_n_exponent(buses: list[int]) -> float | None:
    return exponent(buses, [n * np.log(n) for n in buses])


def machine() -> str:
    processor = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    return f"{processor[1] if processor else os.uname().machine}, {len(os.sched_getaffinity(0))} cores"


def plot(rows: list[Row], path: Path) -> None:
    figure = Figure(figsize=(12, 5.5), layout="constrained")
    time, memory = figure.subplots(1, 2, sharex=True)
    for axes, unit in ((time, "seconds"), (memory, "megabytes")):
        for stage in STAGES:
            axes.loglog(*series(rows, f"{stage}_{unit}"), "o-", markersize=4, label=stage)
        axes.loglog(*series(rows, f"ipopt_{unit}"), "ks--", markersize=4, label="Ipopt alone")
        axes.grid(alpha=0.3)
    draw_n_log_n(time, *series(rows, "total_seconds"))
    memory.loglog(*series(rows, "estimated_megabytes"), "kx:", label="estimate from the bags")
    time.set(title="Time", xlabel="buses", ylabel="seconds")
    memory.set(title="Peak memory of the process", xlabel="buses", ylabel="MB")
    lines = {line.get_label(): line for line in (*time.lines, *memory.lines)}
    figure.legend(lines.values(), lines.keys(), loc="outside right center")
    figure.savefig(path, dpi=90)


def draw_n_log_n(axes: Axes, buses: list[int], totals: list[float]) -> None:
    """A slope to compare with, through the smallest case's total time."""
    if buses:
        growth = np.array(buses) * np.log(buses)
        axes.loglog(buses, totals[0] * growth / growth[0], color="0.8", lw=5, zorder=1, label="n log n")
