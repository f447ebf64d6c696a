"""A result.json in words, for the terminal and for a notebook."""

from collections.abc import Iterable, Mapping
from decimal import ROUND_FLOOR
from typing import Any

from noa_opf.methods.settings import Settings
from noa_opf.reports.storage.result_json import Summary
from noa_opf.reports.text.screen import counted, money

LIMITS = {  # what each kind limits, and in what unit
    "voltage": ("voltage", "p.u."),
    "real_output": ("P", "MW"),
    "reactive_output": ("Q", "MVAr"),
    "capability_curve": ("Q on its capability curve", "MVAr"),
    "flow": ("flow", "MVA"),
    "angle": ("angle", "degree"),
    "voltage_difference": ("voltage difference", "p.u."),
    "dcline_flow": ("P", "MW"),
    "dcline_reactive": ("Q", "MVAr"),
}
ELEMENTS = {
    "bus": "bus {buses}",
    "gen": "generator {row} (bus {buses})",
    "branch": "branch {row} ({buses})",
    "dcline": "DC line {row} ({buses})",
}


def cost_unit(objective: str) -> str:
    return "$/h" if objective == "cost" else "MW"


def summary_lines(summary: Summary) -> dict[str, str]:
    """The summary's texts by label, of those that apply. A text may have several lines."""
    unit = cost_unit(summary["settings"]["objective"])
    cost, bound, gap, violation = (summary[key] for key in ("cost", "lower_bound", "gap", "max_violation"))
    seconds = summary["seconds"].get("total")
    lines = {
        "status": summary["status"] + (f": {summary['reason']}" if summary["reason"] else ""),
        "cost": None if cost is None else f"{money(cost)} {unit}",
        # Rounded up, it would no longer be a bound.
        "lower bound": None if bound is None else f"{money(bound, ROUND_FLOOR)} {unit}, certified",
        "gap": None if gap is None else f"{gap:.4%}",
        "optimal": _describe_optimality(summary),
        "ignored": "\n".join(ignored_data(summary["notes"])),
        "violation": None if violation is None else f"{violation:.1e} p.u.",
        "proof": _describe_proof(summary),
        "rank one": None if summary["status"] == "infeasible" else describe_rank(summary),
        "dearest": "\n".join(
            _describe_limit(limit, summary["settings"]) for limit in summary["dearest_limits"]
        ),
        "time": None if seconds is None else f"{seconds:.1f} s",
    }
    return {label: text for label, text in lines.items() if text}


def ignored_data(notes: Iterable[str]) -> list[str]:
    """What the case's file states and the model leaves out. Some of it may be limits."""
    return [note.removeprefix("ignored ") for note in notes if note.startswith("ignored ")]


def aligned(lines: Mapping[str, str]) -> list[str]:
    return [
        f"{'' if index else label:<12} {line}"
        for label, text in lines.items()
        for index, line in enumerate(text.split("\n"))
    ]


def describe_rank(summary: Summary) -> str:
    """Whether rank one was reached, and whether the iteration or the local solver found the point."""
    traits, iterations = Settings.from_summary(summary).method.traits, summary["iterations"]
    steps = counted(iterations or 0, "iteration")
    credit = "; the point is the local solver's" if summary["status"] == "solved" else ""
    start = summary.get("start")
    alone = f"{credit}, from a {start} start" if start in ("flat", "random") else ""
    credit = alone or credit
    if not traits.solves_sdps:
        return "not sought: the local solver alone did the work"
    if not traits.seeks_rank_one:
        return "not sought" + credit
    if summary["rank_one"] and summary["restarted"]:
        return f"reached in {steps}, by a restart from the local solver's point{alone}"
    if summary["rank_one"]:
        relaxation = "tightened relaxation" if summary["settings"].get("tighten") else "relaxation"
        how = f"in {steps}, with no restart" if iterations else f"by the {relaxation} itself"
        return f"reached {how}{alone}"
    text = f"not reached in {steps}" if iterations else "not reached"
    return text + (", even with a restart" if summary["restarted"] else "") + credit


def _describe_optimality(summary: Summary) -> str | None:
    if summary["status"] != "solved":
        return None
    settings = summary["settings"]
    tolerance = f"{100 * settings['gap_tol']:g}%"
    if summary["optimal"]:
        return f"proved, to within {tolerance}" + ", without what is ignored" * bool(
            ignored_data(summary["notes"])
        )
    advice = "" if Settings.from_summary(summary).method.traits.proves else "; try method=global"
    return f"not proved to within {tolerance}{advice}"


def _describe_proof(summary: Summary) -> str:
    nodes, buses, rounds = summary["nodes"], summary["cut_buses"], summary["cut_rounds"]
    parts = [] if nodes is None else [counted(nodes, "node")]
    if buses:
        parts.append(f"cuts at {counted(buses, 'bus', 'buses')} in {counted(rounds or 0, 'round')}")
    return ", ".join(parts)


def _describe_limit(limit: Mapping[str, Any], settings: Mapping[str, Any]) -> str:
    quantity, unit = LIMITS[limit["kind"]]
    unit = "MW" if limit["kind"] == "flow" and settings["flow_limit"] == "real" else unit
    level = f"{'<=' if limit['side'] == 'upper' else '>='} {limit['limit']:g}"
    price = f"{limit['price']:,.2f}" if limit["price"] >= 1 else f"{limit['price']:.3g}"
    worth = f"{price} {cost_unit(settings['objective'])} per {unit}"
    return f"{ELEMENTS[limit['table']].format_map(limit)}, {quantity} {level}: {worth}"
