"""Bad bags and cost by iteration, with the paper's checkpoints, and the sizes of the bags."""

import math
from collections.abc import Callable

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullLocator, StrMethodFormatter

from experiments.records import Row, read_rows
from experiments.section3 import CASES, RESULTS

COLUMNS = 4
OURS = {"marker": "o", "markersize": 4, "color": "tab:blue", "clip_on": False}
PAPER = {"marker": "D", "markersize": 8, "color": "tab:red", "fillstyle": "none", "linestyle": "none"}
WHOLE_NUMBERS = StrMethodFormatter("{x:,.0f}")


def main() -> None:
    cases = read_rows(RESULTS / "summary.csv")
    iteration = "iteration (0 is the relaxation)"
    draw(cases, bad_bags, "bad_bags.png", iteration, "bad bags")
    draw(cases, cost, "cost.png", iteration, r"cost, \$/h")
    draw(cases, bag_sizes, "bag_sizes.png", "buses in the bag", "bags")


def draw(cases: list[Row], panel: Callable[[Axes, Row], None], file: str, x_label: str, y_label: str) -> None:
    """A panel for each case, under one legend."""
    columns, rows = min(COLUMNS, len(cases)), math.ceil(len(cases) / COLUMNS)
    figure = Figure(figsize=(max(3.2 * columns, 9), 2.7 * rows + 0.8), layout="constrained")
    legend = {}
    for number, case in enumerate(cases, start=1):
        axes = figure.add_subplot(rows, columns, number, title=case["case"])
        panel(axes, case)
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
        legend |= {label: line for line, label in zip(*axes.get_legend_handles_labels(), strict=True)}
    figure.legend(legend.values(), legend.keys(), loc="outside upper center", ncols=len(legend) or 1)
    figure.supxlabel(x_label)
    figure.supylabel(y_label)
    figure.savefig(RESULTS / file, dpi=90)


def bad_bags(axes: Axes, case: Row) -> None:
    history = pd.read_csv(CASES / case["case"] / "history.csv")
    steps = pd.read_csv(RESULTS / "steps.csv").dropna(subset="paper_bad_bags")
    steps = steps[steps.case == case["case"]]
    axes.plot(history.iteration, history.bad_bags, label="noa-opf", **OURS)
    if len(steps):
        axes.plot(steps.iteration, steps.paper_bad_bags, label="the paper, after each step", **PAPER)
    axes.set_yscale("symlog", linthresh=1, linscale=0.5)  # logarithmic, but with room for zero
    axes.set_ylim(-0.2, 2 * max([5, *history.bad_bags.dropna(), *steps.paper_bad_bags]))
    axes.yaxis.set_major_formatter(WHOLE_NUMBERS)


def cost(axes: Axes, case: Row) -> None:
    history = pd.read_csv(CASES / case["case"] / "history.csv")
    axes.plot(history.iteration, history.cost, label="noa-opf, F(W)", **OURS)
    if case["paper_cost"] is not None:
        axes.plot(case["paper_iterations"], case["paper_cost"], label="the paper, at its end", **PAPER)
    if case["cost"] is not None:
        axes.axhline(case["cost"], color="tab:green", linestyle="--", label="after the polish by Ipopt")
    if case["lower_bound"] is not None:
        axes.axhline(case["lower_bound"], color="0.2", linestyle=":", label="certified lower bound")
    axes.margins(0.08)
    axes.ticklabel_format(axis="y", style="plain", useOffset=False)


def bag_sizes(axes: Axes, case: Row) -> None:
    counts = pd.read_csv(CASES / case["case"] / "bag_sizes.csv", index_col="size")
    axes.bar(counts.index, counts["all"], color="0.75", label="all bags")
    if "bad_start" in counts:
        axes.bar(counts.index, counts["bad_start"], color="tab:orange", label="bad after the relaxation")
    if case["paper_largest_bag"] is not None:
        axes.axvline(case["paper_largest_bag"], color="tab:red", ls="--", label="the paper's largest bag")
    axes.set(yscale="log", ylim=(0.7, 2 * max(counts["all"].max(), 5)))
    axes.yaxis.set_major_formatter(WHOLE_NUMBERS)
    axes.yaxis.set_minor_locator(NullLocator())


if __name__ == "__main__":
    main()
