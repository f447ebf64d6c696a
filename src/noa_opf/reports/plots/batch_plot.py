"""A batch's figure: each sample's cost, and the gap that was proved for it."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import StrMethodFormatter
from pandas import DataFrame

from noa_opf.grid.case import Case
from noa_opf.record.settings import Settings
from noa_opf.reports.plots.drawing import LEAST_GAP, literal, logarithmic, whole_ticks
from noa_opf.reports.text.naming import run_name
from noa_opf.reports.text.screen import counted
from noa_opf.reports.text.summary import cost_unit

_FEW = 200  # samples, beyond which the marks shrink


def draw(figure: Figure, samples: DataFrame, case: Case, settings: Settings) -> Figure:
    """Draw samples.parquet. The gaps have a panel if any sample has one."""
    has_gaps, size = samples["gap"].notna().any(), 5 if len(samples) <= _FEW else 2
    figure.set_size_inches(8, 5.6 if has_gaps else 3.8)
    figure.set_layout_engine("constrained")
    panels = figure.subplots(1 + has_gaps, sharex=True, squeeze=False, height_ratios=[3, 2][: 1 + has_gaps])[
        :, 0
    ]
    figure.suptitle(f"{literal(run_name(case, settings))}: {counted(len(samples), 'sample')}", wrap=True)
    _costs(panels[0], samples, size)
    panels[0].set_ylabel(f"{settings.objective}, {cost_unit(settings.objective)}")
    if has_gaps:
        panels[1].plot(samples["sample"], samples["gap"].clip(lower=LEAST_GAP), "o", markersize=size)
        panels[1].axhline(settings.gap_tol, color="grey", linestyle="--", label="gap_tol")
        logarithmic(panels[1], "{x:.0e}")
        panels[1].set_ylabel("proved gap")
    for axes in panels:
        if axes.get_legend_handles_labels()[0]:
            axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    panels[-1].set_xlabel("sample")
    whole_ticks(panels[-1].xaxis)
    return figure


def _costs(axes: Axes, samples: DataFrame, size: float) -> None:
    is_proved, has_cost = samples["optimal"], samples["cost"].notna()
    for label, rows, column, marker, colour in (
        ("proved optimal", is_proved, "cost", "o", "C0"),
        ("feasible", has_cost & ~is_proved, "cost", "o", "C1"),
        ("lower bound", samples["lower_bound"].notna() & ~is_proved, "lower_bound", "_", "C2"),
    ):
        if rows.any():
            x, y = samples["sample"][rows], samples[column][rows]
            axes.plot(x, y, marker, color=colour, markersize=size, label=f"{label} ({len(x):,})")
    for status, colour in (("infeasible", "C3"), ("unsolved", "black")):  # with no cost, along the top
        if len(x := samples["sample"][samples["status"] == status]):
            top, label = axes.get_xaxis_transform(), f"{status} ({len(x):,})"
            axes.plot(x, [0.97] * len(x), "x", color=colour, markersize=size + 1, transform=top, label=label)
    axes.margins(y=0.12)
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))
    if samples[["cost", "lower_bound"]].isna().to_numpy().all():
        axes.set_yticks([])
