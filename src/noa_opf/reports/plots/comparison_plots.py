"""A comparison's figures: performance profiles, the spread of excesses and gaps, and convergence."""

from collections.abc import Iterator, Sequence
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter, PercentFormatter

from noa_opf.ac_check.verdict import FEASIBLE
from noa_opf.reports.comparing.statistics import distribution, ratios
from noa_opf.reports.plots.drawing import ROUNDING, literal, logarithmic, whole_ticks

MOST_METHODS = 10  # as many as there are colours
_LEAST = 1e-6  # an excess or a gap below it is drawn there

Styles = dict[str, dict[str, Any]]  # of each method's lines


def comparison_figures(runs: pd.DataFrame, methods: Sequence[str]) -> Iterator[tuple[str, str, Figure]]:
    """Each figure that has something to show, after its file's stem and its caption."""
    styles = {
        method: {"color": colour, "linestyle": dashes, "label": literal(method, 45)}
        for method, colour, dashes in zip(
            methods, colormaps["tab10"](range(10)), cycle(("-", "--", "-.", ":"))
        )
    }
    within = "The share of the problems on which a method"
    for name, values, label, caption in (
        (
            "profile_seconds",
            ratios(runs, "seconds"),
            "seconds, as a multiple of the quickest method's",
            f"Performance profile of time. {within} has a feasible point within that multiple.",
        ),
        (
            "profile_sdps",
            ratios(runs, "sdps"),
            "SDPs, as a multiple of the fewest",
            "Performance profile of SDPs, among the methods that solve any.",
        ),
        (
            "excess",
            runs["excess"],
            "excess over the best checked cost",
            f"{within}'s own point is that near.",
        ),
        ("gaps", runs["gap"], "gap to the best checked cost", f"{within}'s own bound is that near."),
    ):
        if values[runs["method"].isin(methods)].notna().any():
            figure = Figure((7.5, 3.6), layout="constrained")
            _distributions(figure.add_subplot(xlabel=label), runs, values, styles, name.startswith("profile"))
            yield name, caption, _with_legend(figure)
    figure = Figure((10, 3.6), layout="constrained")
    left, right = figure.subplots(1, 2)
    _convergence(left, runs, "violations", styles, "violation of the AC check, p.u.")
    _convergence(right, runs, "penalties", styles, "distance from rank one")
    if right.lines:
        left.axhline(FEASIBLE, color="grey", linewidth=0.6)
        caption = (
            "Convergence: the median over the problems, and a band between the quartiles. A run that has "
            "ended keeps its last value. Below the grey line, a point is feasible."
        )
        yield "convergence", caption, _with_legend(figure)


def _distributions(axes: Axes, runs: pd.DataFrame, values: pd.Series, styles: Styles, is_ratio: bool) -> None:
    values = values.clip(lower=(least := 1.0 if is_ratio else _LEAST))
    most = max(1.5 * values.max(), (4 if is_ratio else 100) * least)
    for method, style in styles.items():
        own = runs["method"] == method
        x, share = distribution(values[own], runs["weight"][own])
        if len(x):
            axes.step([least, *x, most], [0, *share, share[-1]], where="post", **style)
    axes.set_xscale("log", base=2 if is_ratio else 10)
    axes.set(xlim=(least, most), ylim=(0, 1.03), ylabel="share of the problems")
    axes.xaxis.set_major_formatter(FuncFormatter(lambda x, _: f"{x:g}" if is_ratio else f"{100 * x:g}%"))
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.grid(alpha=0.3)


def _convergence(axes: Axes, runs: pd.DataFrame, key: str, styles: Styles, label: str) -> None:
    for method, style in styles.items():
        own = runs[(runs["method"] == method) & runs["violations"].notna()]
        # A search has no violations: its SDPs belong to different nodes.
        iterates = [any(one is not None for one in values) for values in own["violations"]]
        if any(iterates):
            curves = pd.DataFrame([dict(enumerate(one)) for one in own[key][iterates]], dtype=float)
            curves = curves.ffill(axis=1).clip(lower=ROUNDING)
            low, middle, high = curves.replace(np.inf, np.nan).quantile([0.25, 0.5, 0.75]).to_numpy()
            axes.plot(middle, marker=".", markersize=4, **style)
            axes.fill_between(range(len(middle)), low, high, color=style["color"], alpha=0.1, linewidth=0)
    axes.set(xlabel="iteration", ylabel=label)
    logarithmic(axes, "{x:.0e}")
    whole_ticks(axes.xaxis, 6)


def _with_legend(figure: Figure) -> Figure:
    figure.legend(*figure.axes[-1].get_legend_handles_labels(), loc="outside right upper", fontsize="small")
    return figure
