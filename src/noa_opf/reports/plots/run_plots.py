"""A run's figures. Each function draws on an empty figure."""

from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from noa_opf.ac_check.flows import Flows
from noa_opf.arrays import Floats
from noa_opf.grid.case import Case
from noa_opf.grid.columns import Bus
from noa_opf.grid.periods import Periods
from noa_opf.record.answer import Answer
from noa_opf.record.settings import Settings
from noa_opf.reports.plots.drawing import LEAST_GAP, ROUNDING, literal, logarithmic, whole_ticks
from noa_opf.reports.plots.schedule_plot import draw_schedule
from noa_opf.reports.storage.bag_sizes import BAG_KINDS, count_bag_sizes
from noa_opf.reports.storage.history import ending_at, gap_at
from noa_opf.reports.text.naming import run_name

BAG_COLOURS = {"all": "0.75", "bad_start": "tab:orange", "bad_end": "tab:red"}
FULL = 99.99  # % of a rating
LEAST_SPAN = 1e-4  # of an axis, relative to its values
Drawing = Callable[[Figure, Answer, Case, Settings], None]


def drawings(answer: Answer, settings: Settings) -> dict[str, Drawing]:
    """The figures that a run has, by their files' stems."""
    is_search, history = settings.method.traits.proves, answer.history
    applies: dict[str, tuple[Drawing, bool]] = {
        "operating_point": (_operating_point, answer.point is not None),
        "schedule": (_schedule, answer.schedule is not None),
        "convergence": (_convergence, not is_search and any(row.cost is not None for row in history)),
        "gap": (_gap, is_search and any(row.lower_bound is not None for row in history)),
        "bag_sizes": (_bag_sizes, answer.bags is not None),
    }
    return {kind: drawing for kind, (drawing, wanted) in applies.items() if wanted}


def draw(figure: Figure, kind: str, answer: Answer, case: Case, settings: Settings) -> Figure:
    drawings(answer, settings)[kind](figure, answer, case, settings)
    name = run_name(case, settings) if answer.schedule is None else f"{case.name} {settings.method.name}"
    figure.suptitle(literal(name), wrap=True)
    return figure


def _schedule(figure: Figure, answer: Answer, case: Case, settings: Settings) -> None:
    assert answer.schedule is not None
    figure.set_layout_engine("constrained")
    draw_schedule(figure, Periods(case, settings.formulation), answer.schedule)


def _operating_point(figure: Figure, answer: Answer, case: Case, settings: Settings) -> None:
    assert answer.point is not None
    point, flows = answer.point, Flows(case, answer.point)
    figure.set_size_inches(8, 8.5)
    figure.subplots_adjust(left=0.13, right=0.97, top=0.9, bottom=0.06, hspace=0.42)
    voltage, loading, price = figure.subplots(3)
    size = float(np.clip(60 / np.sqrt(len(case.bus)), 1.5, 6))
    numbers, vmin, vmax = case.bus[flows.bus_on][:, [Bus.BUS_I, Bus.VMIN, Bus.VMAX]].T

    voltage.plot(point.vm[flows.bus_on], "o", markersize=size, zorder=3)
    for limit, label in ((vmin, "limits"), (vmax, None)):
        near = np.where(abs(limit - 1) <= 0.5, limit, np.nan)  # a limit of 0 or 999 would flatten the rest
        voltage.plot(near, drawstyle="steps-mid", color="0.6", linewidth=1, label=label)
    voltage.set_ylabel("voltage, p.u.")

    rated = np.flatnonzero(flows.branch_on & np.isfinite(flows.ratings))
    share = 100 * (flows.rated_flow(settings.flow_limit) / flows.ratings)[rated]
    loading.plot(rated + 1, share, "o", markersize=size)
    full = share >= FULL
    loading.plot(rated[full] + 1, share[full], "o", color="tab:red", label=f"at the rating: {full.sum()}")
    loading.axhline(100, color="0.6", linewidth=1, zorder=0)
    loading.set(
        xlabel="branch",
        ylabel="loading, %",
        ylim=(0, 108),
        xlim=(0.5, len(case.branch) + 0.5 + len(case.branch) / 100),
    )
    whole_ticks(loading.xaxis)

    prices = point.price_p[flows.bus_on]
    price.plot(prices, "o", markersize=size)
    price.set_ylabel("price, $/MWh" if settings.objective == "cost" else "marginal losses, MW/MW")
    price.ticklabel_format(axis="y", useOffset=False)
    _widen(price)

    for axes in (voltage, price):
        _bus_axis(axes, numbers)
    for axes in (voltage, loading):
        axes.legend(loc="lower right", bbox_to_anchor=(1, 1), frameon=False, borderpad=0, fontsize="small")
    for axes, is_empty, text in (
        (loading, not len(rated), "no branch has a rating"),
        (price, np.isnan(prices).all(), "the point has no prices"),
    ):
        if is_empty:
            axes.text(0.5, 0.5, text, ha="center", transform=axes.transAxes)


def _bus_axis(axes: Axes, numbers: Floats) -> None:
    """Buses stand evenly in the file's order, under the file's numbers."""
    names = {place: f"{number:.0f}" for place, number in enumerate(numbers)}
    axes.set(xlabel="bus", xlim=(-0.5 - len(numbers) / 100, len(numbers) * 1.01 - 0.5))
    whole_ticks(axes.xaxis)
    axes.xaxis.set_major_formatter(FuncFormatter(lambda place, _: names.get(place, "")))


def _convergence(figure: Figure, answer: Answer, _: Case, settings: Settings) -> None:
    rows = [row for row in answer.history if row.cost is not None]
    steps = [row.iteration for row in rows]
    figure.set_size_inches(8, 7.5)
    figure.subplots_adjust(left=0.15, right=0.97, top=0.92, bottom=0.07, hspace=0.1)
    cost, bad_bags, eigenvalue = figure.subplots(3, sharex=True)

    cost.plot(steps, [row.cost for row in rows], "o-", label="F(W)")
    if answer.cost is not None:
        cost.axhline(answer.cost, color="tab:green", linestyle="--", label="polished cost")
    if answer.lower_bound is not None:
        cost.axhline(answer.lower_bound, color="0.4", linestyle=":", label="certified bound")
    _cost_axis(cost, settings)

    counts = [row.bad_bags or 0 for row in rows]
    bad_bags.plot(steps, counts, "o-", clip_on=False)
    bad_bags.set(ylabel="bad bags", ylim=(0, max(*counts, 1) * 1.1))
    whole_ticks(bad_bags.yaxis, 5)

    eigenvalue.plot(steps, [max(row.second_eigenvalue or 0, ROUNDING) for row in rows], "o-")
    logarithmic(eigenvalue, "{x:.0e}")
    eigenvalue.axhline(settings.eps_tol, color="0.4", linestyle=":", label="eps_tol")
    eigenvalue.set(ylabel="largest second eigenvalue", xlabel="iteration (0 is the relaxation)")
    whole_ticks(eigenvalue.xaxis)

    _mark_phase(figure, answer, "restart", "restart from a polished point")
    cost.legend()
    eigenvalue.legend()


def _gap(figure: Figure, answer: Answer, _: Case, settings: Settings) -> None:
    rows = ending_at(answer.history, answer.cost)
    steps = [row.iteration for row in rows]
    figure.set_size_inches(8, 6)
    figure.subplots_adjust(left=0.15, right=0.97, top=0.9, bottom=0.09, hspace=0.1)
    cost, gap = figure.subplots(2, sharex=True)

    def trace(axes: Axes, values: list[float | None], colour: str, label: str | None = None) -> None:
        marker = "o" if len(rows) <= 60 else None
        known = np.array(values, dtype=float)
        axes.plot(steps, known, color=colour, marker=marker, ms=4, drawstyle="steps-post", label=label)

    trace(cost, [row.best_cost for row in rows], "tab:green", "best cost")
    trace(cost, [row.lower_bound for row in rows], "tab:blue", "certified bound")
    _cost_axis(cost, settings)
    trace(gap, [None if g is None else 100 * max(g, LEAST_GAP) for g in map(gap_at, rows)], "tab:blue")
    gap.axhline(100 * settings.gap_tol, color="0.4", linestyle=":", label="gap_tol")
    logarithmic(gap, "{x:g}")
    gap.set(ylabel="proven gap, %", xlabel="SDP (0 is the relaxation)")
    whole_ticks(gap.xaxis)

    _mark_phase(figure, answer, "branching", "branching begins")
    cost.legend(loc="lower right")
    gap.legend(loc="best")


def _bag_sizes(figure: Figure, answer: Answer, _: Case, __: Settings) -> None:
    assert answer.bags is not None
    counts = count_bag_sizes(answer.bags, answer.history)
    sizes = sorted(counts["all"])
    figure.set_size_inches(8, 4)
    figure.subplots_adjust(left=0.1, right=0.97, top=0.88, bottom=0.13)
    axes = figure.subplots()
    for kind, count in counts.items():  # each kind is drawn over the one before it
        label, width = f"{BAG_KINDS[kind]}: {count.total()}", 0.4 if kind == "bad_end" else 0.8
        axes.bar(sizes, [count[size] for size in sizes], width, color=BAG_COLOURS[kind], label=label)
    logarithmic(axes, "{x:.0f}")
    axes.set(xlabel="buses in the bag", ylabel="bags", ylim=(0.7, max(*counts["all"].values(), 5) * 2))
    whole_ticks(axes.xaxis)
    axes.legend(loc="upper right")


def _cost_axis(axes: Axes, settings: Settings) -> None:
    axes.set_ylabel("cost, $/h" if settings.objective == "cost" else "losses, MW")
    axes.ticklabel_format(axis="y", style="plain", useOffset=False)
    _widen(axes)


def _widen(axes: Axes) -> None:
    """Keep differences that are mere rounding from filling the axis."""
    low, high = axes.get_ylim()
    if (margin := (LEAST_SPAN * abs(high) - (high - low)) / 2) > 0:
        axes.set_ylim(low - margin, high + margin)


def _mark_phase(figure: Figure, answer: Answer, phase: str, label: str) -> None:
    for first in [row.iteration for row in answer.history if row.phase == phase][:1]:
        for index, axes in enumerate(figure.axes):
            axes.axvline(first - 0.5, color="tab:purple", linestyle="-.", label=None if index else label)
