"""A sweep's two figures: its runs' histories, and their bag sizes."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from noa_opf.errors import InputError
from noa_opf.record.answer import Iteration
from noa_opf.record.settings import Settings
from noa_opf.reports.plots.drawing import LEAST_GAP, ROUNDING, literal, logarithmic, save, whole_ticks
from noa_opf.reports.storage.bag_sizes import BAG_KINDS, read_bag_sizes
from noa_opf.reports.storage.folders import SWEEP_PLOTS
from noa_opf.reports.storage.history import ending_at, gap_at, read_history
from noa_opf.reports.storage.result_json import read_summary
from noa_opf.reports.text.screen import counted

History = Sequence[Iteration]
BagCounts = Mapping[str, Counter[int]]
COLOURS = [f"C{index}" for index in range(10) if index != 7]  # grey is for the runs that are not named
MARKERS = "os^vD<>ph"
LABEL_LETTERS, MOST_LABELS, MOST_NUMBERED_SIZES = 60, 60, 14


class Panel(NamedTuple):
    label: str
    value: Callable[[Iteration, Iteration], float | None]  # of a row, given the run's first


def _rise(row: Iteration, first: Iteration) -> float | None:
    return None if row.cost is None or not first.cost else 100 * (row.cost - first.cost) / abs(first.cost)


def _eigenvalue(row: Iteration, _: Iteration) -> float | None:
    return None if row.second_eigenvalue is None else max(row.second_eigenvalue, ROUNDING)


def _gap(row: Iteration, _: Iteration) -> float | None:
    return None if (gap := gap_at(row)) is None else 100 * max(gap, LEAST_GAP)


RISE = Panel("F(W) over the relaxation, %", _rise)
BAD_BAGS = Panel("bad bags", lambda row, _: row.bad_bags)
EIGENVALUE = Panel("largest second eigenvalue", _eigenvalue)
GAP = Panel("proven gap, %", _gap)


def write_sweep_plots(folder: Path, runs: Mapping[str, Path]) -> list[Path]:
    """Draw the runs, given as folders by label. Returns the files written: none if no run solved an SDP."""
    iterations, searches, counts = {}, {}, {}
    for label, run in runs.items():
        with suppress(InputError):  # a refused job leaves no result, and a killed one half a file
            summary, history = read_summary(run), read_history(run)
            if not Settings.from_summary(summary).method.traits.proves:
                if any(row.cost is not None for row in history):
                    iterations[label] = history
            elif history and summary["gap"] is not None:
                searches[label] = ending_at(history, summary["cost"])
            if sizes := read_bag_sizes(run):
                counts[label] = sizes
    histories_file, bag_sizes_file = (folder / name for name in SWEEP_PLOTS)
    figures = (
        {histories_file: histories_figure(iterations, searches, len(runs))} if iterations or searches else {}
    )
    figures |= {bag_sizes_file: bag_sizes_figure(counts)} if counts else {}
    for path, figure in figures.items():
        save(figure, path)
    return list(figures)


def histories_figure(
    iterations: Mapping[str, History], searches: Mapping[str, History], total: int
) -> Figure:
    """The runs' histories. The longest get a colour and a name, and the rest are grey."""
    histories = {**iterations, **searches}
    panels = [(panel, iterations) for panel in (RISE, BAD_BAGS, EIGENVALUE) if iterations]
    panels += [(GAP, searches)] if searches else []
    longest = sorted(histories, key=lambda label: _hardness(histories[label]), reverse=True)[: len(COLOURS)]
    styles: dict[str, dict[str, Any]] = {
        label: {"color": colour, "marker": marker, "markerfacecolor": "none", "zorder": 3}
        for label, colour, marker in zip(
            filter(longest.__contains__, histories), COLOURS, MARKERS, strict=False
        )
    }
    grey: dict[str, Any] = {"color": "0.7", "marker": ".", "linewidth": 0.8}

    figure = Figure(figsize=(11, 1.8 + 2.1 * len(panels)), layout="constrained")
    others_note = f"; {total - len(histories)} more had nothing to draw" if total > len(histories) else ""
    figure.suptitle(f"Histories of {counted(len(histories), 'run')}{others_note}")
    for axes, (panel, runs) in zip(figure.subplots(len(panels), squeeze=False).flat, panels, strict=True):
        for label, rows in runs.items():
            values = np.array([panel.value(row, rows[0]) for row in rows], dtype=float)
            steps, known = np.array([row.iteration for row in rows]), np.isfinite(values)
            every = max(1, len(rows) // 25)
            axes.plot(steps[known], values[known], markevery=every, **styles.get(label, grey))
        _label(axes, panel)
    handles = [
        Line2D([], [], label=literal(label, LABEL_LETTERS), **style) for label, style in styles.items()
    ]
    if rest := len(histories) - len(styles):
        handles.append(Line2D([], [], label=f"{rest} more, none with more SDPs", **grey))
    figure.legend(handles=handles, loc="outside right center", fontsize="small")
    return figure


def bag_sizes_figure(counts: Mapping[str, BagCounts]) -> Figure:
    """The runs' bag sizes, with a row for each run, lest runs with the same bags hide each other."""
    sizes = range(1, max(max(count["all"]) for count in counts.values()) + 1)
    most = max(max(count["all"].values()) for count in counts.values())
    figure = Figure(figsize=(12, 2 + 0.2 * min(len(counts), MOST_LABELS)), layout="constrained")
    key = "; hatched: not measured" if any(len(count) < len(BAG_KINDS) for count in counts.values()) else ""
    figure.suptitle(f"Bag sizes of {counted(len(counts), 'run')}{key}")
    panels = figure.subplots(1, len(BAG_KINDS), sharey=True)
    for axes, (kind, title) in zip(panels, BAG_KINDS.items(), strict=True):
        table = np.array([[count.get(kind, Counter())[size] for size in sizes] for count in counts.values()])
        norm = LogNorm(0.5, max(most, 2))
        extent = (0.5, len(sizes) + 0.5, len(counts) - 0.5, -0.5)
        image = axes.imshow(
            table, cmap="Blues", norm=norm, aspect="auto", extent=extent, interpolation="none"
        )
        if len(sizes) <= MOST_NUMBERED_SIZES and len(counts) <= MOST_LABELS:
            for run, column in np.argwhere(table):
                colour = "white" if norm(table[run, column]) > 0.6 else "black"
                text = str(table[run, column])
                axes.text(
                    column + 1, run, text, ha="center", va="center", size=7, color=colour, in_layout=False
                )
        for run, count in enumerate(counts.values()):
            if kind not in count:  # left blank, it would look like a run with no bad bags
                axes.axhspan(run - 0.5, run + 0.5, facecolor="0.9", edgecolor="0.7", hatch="///", linewidth=0)
        axes.set(title=title, xlabel="buses in the bag")
        whole_ticks(axes.xaxis, 7)
    every = -(-len(counts) // MOST_LABELS)
    labels = [literal(label, LABEL_LETTERS) for label in counts]
    panels[0].set_yticks(range(0, len(counts), every), labels[::every], size="small")
    ticks = [tick for tick in (1, 3, 10, 30, 100, 1000, 10000) if tick <= most]
    figure.colorbar(image, ax=panels, label="bags", ticks=ticks, format="{x:g}", pad=0.02).minorticks_off()
    return figure


def _hardness(history: History) -> tuple[float, ...]:
    return len(history), history[0].bad_bags or 0, history[0].second_eigenvalue or 0


def _label(axes: Axes, panel: Panel) -> None:
    axes.set(ylabel=panel.label, xlabel="SDP" if panel is GAP else "iteration (0 is the relaxation)")
    axes.grid(color="0.92")
    whole_ticks(axes.xaxis)
    if panel in (EIGENVALUE, GAP):
        logarithmic(axes, "{x:.0e}" if panel is EIGENVALUE else "{x:g}")
    if panel is BAD_BAGS:
        whole_ticks(axes.yaxis, 5)
