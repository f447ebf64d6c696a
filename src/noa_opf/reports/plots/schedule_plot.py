"""A horizon's figure: the dispatch by unit, the stored energy, and the prices."""

import numpy as np
from matplotlib.figure import Figure

from noa_opf.ac_check.schedule import battery_powers
from noa_opf.grid.periods import Periods
from noa_opf.record.answer import Schedule
from noa_opf.reports.plots.drawing import literal
from noa_opf.reports.schedule_tables import period_figures
from noa_opf.reports.tables import element_name

_MOST_UNITS, _MOST_BATTERIES = 8, 6  # that are drawn by themselves


def draw_schedule(figure: Figure, periods: Periods, schedule: Schedule) -> None:
    figure.set_size_inches(9, 7.5 if periods.batteries else 5.6)
    panels = figure.subplots(
        2 + bool(periods.batteries), sharex=True, height_ratios=[3, 2, 2][: 2 + bool(periods.batteries)]
    )
    hours, figures = periods.hours * np.arange(periods.count + 1), period_figures(periods, schedule)

    pg = np.array([point.pg for point in schedule.points])
    rows = np.setdiff1d(np.arange(len(periods.base.gen)), periods.units)
    rows = rows[np.argsort(-abs(pg[:, rows]).sum(axis=0), kind="stable")]
    series = {element_name(periods.base, "gen", row): pg[:, row] for row in rows[:_MOST_UNITS]}
    if len(rest := rows[_MOST_UNITS:]):
        series[f"{len(rest)} more generators"] = pg[:, rest].sum(axis=1)
    if periods.batteries:
        series["batteries"] = np.subtract(*battery_powers(periods, pg)).sum(axis=1)
    above, below = np.zeros((2, periods.count))
    for number, (label, power) in enumerate(series.items()):  # what draws power hangs below zero
        base = np.where(power >= 0, above, below)
        colour = "0.7" if label == "batteries" else f"C{number + (number > 6)}"  # C7 is grey too
        panels[0].stairs(
            base + power, hours, baseline=base, fill=True, label=label, color=colour, linewidth=0
        )
        above, below = above + np.maximum(power, 0), below + np.minimum(power, 0)
    panels[0].stairs(figures["load"], hours, baseline=None, color="black", linestyle="--", label="load")
    panels[0].set(ylabel="MW", xlim=(0, hours[-1]), ylim=(1.2 * below.min(), 1.05 * max(above.max(), 1e-9)))

    energy = np.vstack([[one.initial for one in periods.batteries], schedule.energy])
    stored = dict(zip(map(literal, periods.base.storage), energy.T, strict=True))
    if len(stored) > _MOST_BATTERIES:
        stored = {f"all {len(stored)} batteries": energy.sum(axis=1)}
    for label, levels in stored.items():
        panels[1].plot(hours, levels, label=label)
        panels[1].set_ylabel("stored energy, MWh")

    least, mean, most = (figures[f"price_{key}"] for key in ("min", "mean", "max"))
    if not np.isnan(most).all():
        panels[-1].stairs(most, hours, baseline=least, fill=True, alpha=0.25, label="range over the buses")
        panels[-1].stairs(mean, hours, baseline=None, color="C0", label="mean, by load")
        panels[-1].use_sticky_edges = False
    panels[-1].set(
        xlabel="hours", ylabel="LMP, $/MWh" if periods.formulation.objective == "cost" else "marginal loss"
    )
    for axes in (axes for axes in panels if axes.get_legend_handles_labels()[0]):
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize="small")
