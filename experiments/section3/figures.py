"""Bad bags and cost by iteration, with the paper's checkpoints, the sweep, and the bags' sizes."""

import math
from collections.abc import Callable

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullLocator, StrMethodFormatter

from experiments.markdown import power
from experiments.records import Row, read_rows
from experiments.section3 import CASES, PRINTED, RESULTS
from experiments.section3.comparison import counts

COLUMNS = 4
AS_PRINTED = {"marker": "o", "markersize": 3, "color": "tab:blue", "label": "as printed, with a fixed mu"}
AUTO = {"color": "0.55", "linewidth": 1.2, "zorder": 1, "label": "mu=auto, our rule"}
BY_HAND = {"color": "tab:orange", "linestyle": "--", "label": "with the paper's factors"}
PAPER = {"marker": "D", "markersize": 8, "color": "tab:red", "fillstyle": "none", "linestyle": "none"}
WHOLE_NUMBERS = StrMethodFormatter("{x:,.0f}")


def main() -> None:
    cases = read_rows(RESULTS / "summary.csv")
    iteration = "iteration (0 is the relaxation)"
    draw(cases, bad_bags, "bad_bags.png", iteration, "bad bags")
    draw(cases, cost, "cost.png", iteration, r"F(W), \$/h")
    draw(cases, bag_sizes, "bag_sizes.png", "buses in the bag", "bags")
    draw_sweep(read_rows(RESULTS / "sweep.csv"), iteration)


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


def draw_sweep(runs: list[Row], x_label: str) -> None:
    """Bad bags by iteration: a row of panels for each setting, a column for each case that varies both."""
    cases = list(dict.fromkeys(run["case"] for run in runs if not run["printed_eps_tol"]))
    figure = Figure(figsize=(max(3.9 * len(cases), 6), 6.2), layout="constrained")
    for row, (varied, held) in enumerate((("mu", "eps_tol"), ("eps_tol", "mu"))):
        values = sorted({run[varied] for run in runs})
        for column, case in enumerate(cases):
            shown = [run for run in runs if run["case"] == case and run[f"printed_{held}"]]
            title = f"{case}, {held} = {power(shown[0][held])}"
            axes = figure.add_subplot(2, len(cases), row * len(cases) + column + 1, title=title)
            for run in shown:  # each thinner than the last, as they often coincide
                rank = values.index(run[varied])
                style = {
                    "color": f"C{rank}",
                    "linewidth": 1 + 0.9 * (len(values) - 1 - rank),
                    "zorder": 2 + rank,
                }
                axes.plot(counts(run["bad_bags"]), label=power(run[varied]), **style)
            paper = checkpoints(axes, case, "paper")
            count_axis(axes, [*paper, *(count for run in shown for count in counts(run["bad_bags"]))])
            axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
            axes.legend(
                title=varied, ncols=3, fontsize="small", columnspacing=1, loc="upper right"
            ).set_zorder(10)
    figure.supxlabel(x_label)
    figure.supylabel("bad bags")
    figure.savefig(RESULTS / "sweep.png", dpi=80)


def count_axis(axes: Axes, shown: list[int]) -> None:
    axes.set_yscale("symlog", linthresh=1, linscale=0.5)  # logarithmic, but with room for zero
    axes.set_ylim(-0.2, 2 * max([5, *shown]))
    axes.yaxis.set_major_formatter(WHOLE_NUMBERS)


def histories(axes: Axes, case: Row, column: str) -> list[int]:
    """Plot a column of the two runs' histories, and return what was plotted."""
    shown = []
    for folder, style in ((PRINTED, AS_PRINTED), (CASES, AUTO)):
        history = pd.read_csv(folder / case["case"] / "history.csv").dropna(subset=column)
        axes.plot(history.iteration, history[column], **style)
        shown += list(history[column])
    return shown


def checkpoints(axes: Axes, case: str, label: str) -> list[int]:
    """Plot the paper's counts of bad bags, and return them."""
    steps = pd.read_csv(RESULTS / "steps.csv").dropna(subset="paper_bad_bags")
    steps = steps[steps.case == case]
    if len(steps):
        axes.plot(steps.iteration, steps.paper_bad_bags, label=label, zorder=9, **PAPER)
    return list(steps.paper_bad_bags)


def bad_bags(axes: Axes, case: Row) -> None:
    shown = histories(axes, case, "bad_bags")
    if by_hand := counts(case["by_hand_bad_bags"]):
        axes.plot(by_hand, **BY_HAND)
    count_axis(axes, shown + checkpoints(axes, case["case"], "the paper, after each step"))


def cost(axes: Axes, case: Row) -> None:
    histories(axes, case, "cost")
    if case["paper_cost"] is not None:
        axes.plot(case["paper_iterations"], case["paper_cost"], label="the paper, at its end", **PAPER)
    if case["optimum"] is not None:
        label = "the proved optimum" if case["proved_optimal"] else "the best checked cost"
        axes.axhline(case["optimum"], color="tab:green", linestyle="--", label=label)
    if case["lower_bound"] is not None:
        axes.axhline(case["lower_bound"], color="0.2", linestyle=":", label="the relaxation's bound")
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
