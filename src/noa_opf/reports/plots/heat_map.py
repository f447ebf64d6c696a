"""A sweep's heat map: its runs' figures over the two numeric settings that it varies."""

from collections.abc import Mapping, Sequence
from decimal import ROUND_FLOOR
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from noa_opf.reports.plots.drawing import ROUNDING, literal
from noa_opf.reports.storage.result_json import Summary
from noa_opf.reports.storage.stored_outages import not_covered
from noa_opf.reports.text.naming import brief, words
from noa_opf.reports.text.screen import money
from noa_opf.reports.text.summary import cost_unit

COSTS = ("cost", "noa_cost", "lower_bound")
MOST_ROWS = 12  # of panels: one for each combination of the other settings
MOST_NUMBERED = 10  # cells along a side, beyond which a colour bar replaces the numbers


class Cell(NamedTuple):
    settings: Mapping[str, Any]  # those that the sweep varies
    summary: Summary


def heat_map_figure(cells: Sequence[Cell]) -> Figure | None:
    """None unless two settings take several numbers, and some run has a figure to show."""
    if not (keys := _axes_of(cells)):
        return None
    groups: dict[str, list[Cell]] = {}
    for cell in cells:
        if set(keys) <= set(cell.settings):  # a method may lack a parameter
            others = {key: value for key, value in cell.settings.items() if key not in keys}
            groups.setdefault(words(others), []).append(cell)
    rows = [(label, group) for label, group in groups.items() if _figures_of(group)]
    if not rows:
        return None
    ticks = [_ticks([cell for _, group in rows for cell in group], key) for key in keys]
    left_out, rows = len(rows[MOST_ROWS:]), rows[:MOST_ROWS]
    width, height = (min(len(values), MOST_NUMBERED) for values in ticks)
    size = (3 * max(3.6, 1.2 + 0.85 * width), 0.5 + len(rows) * (1.3 + 0.4 * height))
    figure = Figure(figsize=size, layout="constrained")
    is_any_short = any(_falls_short(cell) for _, group in rows for cell in group)
    notes = ["* short of rank one"] if is_any_short else []
    if any(not_covered(cell.summary) for cell in cells):
        notes.append("(n) outages not covered")
    notes += [f"{left_out} more rows are not drawn"] if left_out else []
    figure.suptitle("; ".join([literal(f"Runs by {keys[0]} and {keys[1]}"), *notes]))
    for panels, (label, group) in zip(figure.subplots(len(rows), 3, squeeze=False), rows, strict=True):
        for axes, (name, title) in zip(panels, _figures_of(group).items(), strict=True):
            _draw(axes, name, group, keys, ticks)
            axes.set_title(f"{literal(label, 45)}\n{title}".strip(), size="medium")
    return figure


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _axes_of(cells: Sequence[Cell]) -> list[str]:
    """The keys of the two settings that take the most numbers, across and then up. Empty without two."""
    numbers: dict[str, set[float]] = {}
    for cell in cells:
        for key, value in cell.settings.items():
            if _is_number(value) and not key.startswith("tracking."):
                numbers.setdefault(key, set()).add(value)
    keys = sorted((key for key in numbers if len(numbers[key]) > 1), key=lambda key: -len(numbers[key]))
    return keys[:2] if len(keys) > 1 else []


def _ticks(cells: Sequence[Cell], key: str) -> list[str]:
    """A setting's values: its numbers in order, then words such as `auto`."""
    values = [cell.settings[key] for cell in cells]
    ordered = [*sorted(filter(_is_number, values)), *(value for value in values if not _is_number(value))]
    return list(dict.fromkeys(map(brief, ordered)))


def _figures_of(cells: Sequence[Cell]) -> dict[str, str]:
    """The three figures to draw, with their titles: the iteration's own, if there was one."""

    def have(key: str) -> bool:
        return any(cell.summary.get(key) is not None for cell in cells)

    if not have("settings"):
        return {}
    unit = next(
        cost_unit(cell.summary["settings"]["objective"]) for cell in cells if "settings" in cell.summary
    )
    if have("noa_cost") and (have("restarted") or any(cell.summary.get("iterations") for cell in cells)):
        return {
            "iterations": "iterations",
            "noa_cost": f"cost before the polish, {unit}",
            "noa_violation": "violation before the polish, p.u.",
        }
    if not have("cost") and not have("lower_bound"):
        return {}
    return {"cost": f"cost, {unit}", "lower_bound": f"lower bound, {unit}", "seconds": "seconds"}


def _falls_short(cell: Cell) -> bool:
    return cell.summary.get("rank_one") is False and bool(cell.summary.get("iterations"))


def _draw(axes: Axes, name: str, cells: Sequence[Cell], keys: Sequence[str], ticks: list[list[str]]) -> None:
    shades, texts = np.full((len(ticks[1]), len(ticks[0])), np.nan), {}
    for cell in cells:
        x, y = (values.index(brief(cell.settings[key])) for key, values in zip(keys, ticks, strict=True))
        value = cell.summary.get("seconds", {}).get("total") if name == "seconds" else cell.summary.get(name)
        if value is None:
            texts[y, x] = "-" if cell.summary["status"] in ("solved", "bounded") else cell.summary["status"]
        else:
            shown = float(_text(name, value).replace(",", ""))  # a solver's noise gets no shade of its own
            shades[y, x] = np.log10(max(shown, ROUNDING)) if name == "noa_violation" else shown
            texts[y, x] = _text(name, value) + ("*" if _falls_short(cell) else "")
            if name in COSTS and (count := not_covered(cell.summary)):
                texts[y, x] += f" ({count})"
    image = axes.imshow(shades, cmap="Blues", origin="lower", aspect="auto")
    if max(shades.shape) <= MOST_NUMBERED:
        for (y, x), text in texts.items():
            is_dark = np.isfinite(shades[y, x]) and np.asarray(image.norm(shades[y, x])) > 0.6
            axes.text(x, y, text, ha="center", va="center", size=8, color="white" if is_dark else "black")
    else:
        axes.figure.colorbar(image, label="log10" if name == "noa_violation" else "")
    for axis, key, values in zip((axes.xaxis, axes.yaxis), keys, ticks, strict=True):
        every = -(-len(values) // MOST_NUMBERED)
        axis.set_ticks(range(0, len(values), every), [literal(text, 14) for text in values[::every]])
        axis.set_label_text(literal(key))


def _text(name: str, value: float) -> str:
    if name in COSTS:
        return money(value, ROUND_FLOOR) if name == "lower_bound" else money(value)
    return format(value, {"iterations": "d", "noa_violation": ".1e", "seconds": ".2f"}[name])
