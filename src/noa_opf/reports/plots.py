"""A run's two figures."""

import warnings
from collections import Counter
from collections.abc import Mapping
from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullFormatter, StrMethodFormatter

from noa_opf.methods.answer import Answer
from noa_opf.methods.settings import Settings

BAG_KINDS = {
    "all": ("all bags", "0.75"),
    "bad_start": ("bad after the relaxation", "tab:orange"),
    "bad_end": ("bad at the end", "tab:red"),
}
ROUNDING = 1e-16  # where an eigenvalue of zero is drawn on a logarithmic axis


def plot_convergence(path: Path, title: str, result: Answer, settings: Settings) -> None:
    rows = [row for row in result.history if row.cost is not None]
    steps = [row.iteration for row in rows]
    figure = Figure(figsize=(8, 7.5))
    figure.subplots_adjust(left=0.15, right=0.97, top=0.92, bottom=0.07, hspace=0.1)
    cost, bad_bags, eigenvalue = figure.subplots(3, sharex=True)

    cost.plot(steps, [row.cost for row in rows], "o-", label="F(W)")
    if result.cost is not None:
        cost.axhline(result.cost, color="tab:green", linestyle="--", label="polished cost")
    if result.lower_bound is not None:
        cost.axhline(result.lower_bound, color="0.4", linestyle=":", label="certified bound")
    cost.set_ylabel("cost, $/h" if settings.objective == "cost" else "losses, MW")
    cost.ticklabel_format(axis="y", style="plain", useOffset=False)

    counts = [row.bad_bags or 0 for row in rows]
    bad_bags.plot(steps, counts, "o-", clip_on=False)
    bad_bags.set(ylabel="bad bags", ylim=(0, max(*counts, 1) * 1.1))
    bad_bags.yaxis.set_major_locator(MaxNLocator(5, integer=True))

    eigenvalue.semilogy(steps, [max(row.second_eigenvalue or 0, ROUNDING) for row in rows], "o-")
    eigenvalue.axhline(settings.eps_tol, color="0.4", linestyle=":", label="eps_tol")
    eigenvalue.set(ylabel="largest second eigenvalue", xlabel="iteration (0 is the relaxation)")
    eigenvalue.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    eigenvalue.yaxis.set_major_formatter(StrMethodFormatter("{x:.0e}"))  # spares loading the math fonts
    eigenvalue.yaxis.set_minor_formatter(NullFormatter())

    for restart in [row.iteration for row in rows if row.phase == "restart"][:1]:
        for axes in (cost, bad_bags, eigenvalue):
            label = "restart from a polished point" if axes is cost else None
            axes.axvline(restart - 0.5, color="tab:purple", linestyle="-.", label=label)
    cost.legend()
    eigenvalue.legend()
    _save(figure, title, path)


def plot_bag_sizes(path: Path, title: str, counts: Mapping[str, Counter[int]]) -> None:
    figure = Figure(figsize=(8, 4))
    figure.subplots_adjust(left=0.1, right=0.97, top=0.88, bottom=0.13)
    axes = figure.subplots()
    for kind, count in counts.items():  # each kind is drawn over the one before it
        label, colour = BAG_KINDS[kind]
        sizes = sorted(counts["all"])
        width = 0.4 if kind == "bad_end" else 0.8
        axes.bar(
            sizes, [count[size] for size in sizes], width, color=colour, label=f"{label}: {count.total()}"
        )
    axes.set(xlabel="buses in the bag", ylabel="bags", yscale="log")
    axes.set_ylim(0.7, max(*counts["all"].values(), 5) * 2)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:.0f}"))
    axes.yaxis.set_minor_formatter(NullFormatter())
    axes.legend(loc="upper right")
    _save(figure, title, path)


def _save(figure: Figure, title: str, path: Path) -> None:
    # Escaping, unlike parse_math=False, also holds while Matplotlib measures the text to wrap it.
    figure.suptitle(title.replace("$", r"\$"), wrap=True)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a case's name may be in any script
        figure.savefig(path, dpi=100)
