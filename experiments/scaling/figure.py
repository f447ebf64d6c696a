"""scaling.png. To draw it again from the stored rows: python -m experiments.scaling.figure"""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from experiments.records import Row, read_rows
from experiments.scaling.rows import completed, series

FOLDER = Path("results/benchmarks")
PARTS = {  # of a run, from the stages that are measured
    "reading": ("read",),
    "bags, assembly, analysis": ("bags", "assembly", "analysis"),
    "solving the SDP": ("solve",),
    "bound, eigenvalues": ("bound", "eigenvalues"),
    "polish, check": ("polish", "check"),
}
COLOURS = ("0.75", "tab:orange", "tab:blue", "tab:purple", "tab:green")


def plot(rows: list[Row], path: Path) -> None:
    figure = Figure(figsize=(14, 7), layout="constrained")
    time, shares, memory = figure.subplots(1, 3)
    for axes, unit in ((time, "seconds"), (memory, "megabytes")):
        axes.loglog(*series(rows, f"total_{unit}"), "o", label="relaxation, bound and polish")
        axes.loglog(*series(rows, f"ipopt_{unit}"), "ks", markersize=4, label="Ipopt alone")
        axes.grid(alpha=0.3)
    draw_n_log_n(time, *series(rows, "total_seconds"))
    memory.loglog(*series(rows, "estimated_megabytes"), "x", label="estimate from the bags")
    draw_shares(shares, sorted(rows, key=lambda row: row["buses"]))
    time.set(title="Time", xlabel="buses", ylabel="seconds")
    memory.set(title="Peak memory of the process", xlabel="buses", ylabel="MB")
    for axes in (time, shares, memory):
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.14), frameon=False)
    figure.savefig(path, dpi=90)


def draw_n_log_n(axes: Axes, buses: list[int], totals: list[float]) -> None:
    """A slope to compare with, through the smallest case's total time."""
    if buses:
        growth = np.array(buses) * np.log(buses)
        axes.loglog(buses, totals[0] * growth / growth[0], color="0.8", lw=5, zorder=1, label="n log n")


def draw_shares(axes: Axes, rows: list[Row]) -> None:
    left, totals = np.zeros(len(rows)), np.array([row["total_seconds"] for row in rows])
    for (part, stages), colour in zip(PARTS.items(), COLOURS, strict=True):
        share = np.array([sum(row[f"{stage}_seconds"] or 0 for stage in stages) for row in rows]) / totals
        axes.barh([row["case"] for row in rows], share, left=left, color=colour, label=part)
        left += share
    axes.set(title="Where the time goes", xlim=(0, 1))
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    axes.invert_yaxis()


if __name__ == "__main__":
    plot(completed(read_rows(FOLDER / "scaling.csv")), FOLDER / "scaling.png")
