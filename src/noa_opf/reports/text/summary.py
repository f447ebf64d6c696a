"""A result.json in words, for the terminal and for a notebook."""

from collections.abc import Mapping, Sequence
from decimal import ROUND_FLOOR
from typing import Any

from noa_opf.grid.easing import EASINGS
from noa_opf.grid.outages import in_words
from noa_opf.grid.wording import ignored_data
from noa_opf.record.settings import Settings
from noa_opf.reports.storage.result_json import Summary
from noa_opf.reports.storage.stored_outages import STATUSES, keys_in, not_covered
from noa_opf.reports.tables import ELEMENTS, LIMITS, NEGLIGIBLE
from noa_opf.reports.text.screen import counted, money, number, printable

MOST_NAMED = 5


def cost_unit(objective: str, is_horizon: object = False) -> str:
    return ("$/h", "$")[bool(is_horizon)] if objective == "cost" else ("MW", "MWh")[bool(is_horizon)]


def coverage(left_out: int | None) -> str:
    """What follows a cost that leaves out so many outages."""
    return f", not covering {counted(left_out, 'outage')}" if left_out else ""


def summary_lines(summary: Summary) -> dict[str, str]:
    """The summary's texts by label, of those that apply. A text may have several lines."""
    unit = cost_unit(summary["settings"]["objective"], horizon := summary.get("horizon"))
    cost, bound, gap, violation = (summary[key] for key in ("cost", "lower_bound", "gap", "max_violation"))
    seconds = summary["seconds"].get("total")
    lines = {
        "status": summary["status"] + (f": {summary['reason']}" if summary["reason"] else ""),
        "cost": None if cost is None else f"{money(cost)} {unit}{coverage(not_covered(summary))}",
        "horizon": horizon and f"{counted(horizon['periods'], 'period')} of {horizon['hours']:g} h",
        "shed": _describe_shed(summary),
        "remedies": _describe_remedies(summary.get("remedies")),
        "hint": _suggest_shedding(summary),
        # Rounded up, it would no longer be a bound.
        "lower bound": None if bound is None else f"{money(bound, ROUND_FLOOR)} {unit}, certified",
        "method bound": _describe_method_bound(summary, unit),
        "gap": None if gap is None else f"{gap:.4%}",
        "optimal": _describe_optimality(summary),
        **_describe_outages(summary, unit),
        "ignored": "\n".join(ignored_data(summary["notes"])),
        "violation": None if violation is None else f"{violation:.1e} p.u.",
        "proof": _describe_proof(summary),
        "rank one": None if summary["status"] == "infeasible" or horizon else describe_rank(summary),
        "own point": _describe_own_point(summary, unit),
        "costliest": "\n".join(_describe_limit(limit, summary) for limit in summary["dearest_limits"]),
        "time": None if seconds is None else f"{seconds:.1f} s{_describe_repeats(summary)}",
    }
    return {label: text for label, text in lines.items() if text}


def aligned(lines: Mapping[str, str]) -> list[str]:
    return [
        f"{'' if index else label:<12} {line}"
        for label, text in lines.items()
        for index, line in enumerate(text.split("\n"))
    ]


def describe_rank(summary: Summary) -> str:
    """Whether rank one was reached, and whether the iteration or the local solver found the point."""
    settings, iterations = Settings.from_summary(summary), summary["iterations"]
    traits, steps = settings.method.traits, counted(iterations or 0, "iteration")
    steps += " of the line penalty" if settings.penalises_lines and not summary["restarted"] else ""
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


def _describe_method_bound(summary: Summary, unit: str) -> str | None:
    if (bound := summary.get("method_bound")) is None:
        return None
    is_certified = summary["method_bound_certified"]
    standing = "certified if its rows are valid" if is_certified else "the solver's value, uncertified"
    return f"{money(bound, ROUND_FLOOR)} {unit}, {standing}"


def _describe_own_point(summary: Summary, unit: str) -> str | None:
    if summary.get("noa_feasible") is None or summary["status"] == "infeasible":
        return None
    where = " in the secure model" if summary["outages"] else ""
    if summary["noa_feasible"]:
        return f"feasible{where} before the polish, at {money(summary['noa_checked_cost'])} {unit}"
    return f"{number(summary['noa_violation'], '.1e')} p.u. from feasible{where} before any polish"


def _describe_repeats(summary: Summary) -> str:
    if (spread := summary.get("seconds_spread")) is None:
        return ""
    count, cpu = len(summary["repeat_seconds"]), summary["cpu_seconds"]
    return f", the median of {count} solves, which span {spread:.2g} s; {cpu:.2g} s of CPU"


def _describe_optimality(summary: Summary) -> str | None:
    if summary["status"] != "solved":
        return None
    settings = summary["settings"]
    tolerance = f"{100 * settings['gap_tol']:g}%"
    if summary["optimal"]:
        caveats = {
            ", without what is ignored": ignored_data(summary["notes"]),
            ", without the unsolved outages": (summary.get("outages") or {}).get("unsolved"),
        }
        return f"proved, to within {tolerance}" + "".join(text for text in caveats if caveats[text])
    advice = "" if Settings.from_summary(summary).method.traits.proves else "; try method=global"
    return f"not proved to within {tolerance}{advice}"


def _describe_outages(summary: Summary, unit: str) -> dict[str, str]:
    if not (outages := summary.get("outages")):
        return {}
    counts = [f"{outages[status]} {status}" for status in STATUSES if outages[status]]
    why = {
        "infeasible": "no dispatch survives it, as a certificate proves"
        if outages["infeasible"] == 1
        else "no dispatch survives any of them, as certificates prove",
        "unsolved": "outages.csv says why",
    }
    return {
        "outages": (counts and f"{', '.join(counts)}; {len(keys_in(outages, 'model'))} in the model") or "",
        "not secured": "\n".join(
            f"{in_words(keys)}: {why[status]}" for status in why if (keys := keys_in(outages, status))
        ),
        "cost set by": _describe_binding(outages["binding"], unit),
    }


def _describe_binding(binding: Sequence[Mapping[str, Any]], unit: str) -> str:
    """Only the sum of the prices is unique: easing one of two twin outages alone saves nothing."""
    if not binding:
        return ""
    forms = {"branch": "branch {row} ({from_bus}-{to_bus})", "generator": "generator {row} (bus {from_bus})"}
    names = [forms[one.get("element", "branch")].format(**one) for one in binding[:MOST_NAMED]]
    rest = f" and {len(binding) - len(names)} more" if len(binding) > len(names) else ""
    if (total := sum(one["price"] for one in binding)) <= NEGLIGIBLE:
        return f"{', '.join(names)}{rest}: more redispatch would not help"
    together = "together, " if len(binding) > 1 else ""
    return f"{', '.join(names)}{rest}: {together}{_price(total)} {unit} per MW of redispatch"


def _price(price: float) -> str:
    return f"{price:,.2f}" if price >= 1 else f"{price:.3g}"


def _describe_shed(summary: Summary) -> str | None:
    if summary.get("shed") is None:
        return None
    if not (buses := summary["shed_at"]):
        return "no load"
    unit, of_cost = (cost_unit(objective, summary.get("horizon")) for objective in ("losses", "cost"))
    named = [f"{entry['shed']:,.4g} {unit} at bus {entry['bus']}" for entry in buses[:MOST_NAMED]]
    if (rest := len(buses) - MOST_NAMED) > 0:
        named.append(f"the rest at {counted(rest, 'more bus', 'more buses')}")
    generation = f"the generation alone costs {money(summary['generation_cost'])} {of_cost}"
    return f"{summary['shed']:,.6g} {unit}: {', '.join(named)}\n{generation}"


def _describe_remedies(remedies: Sequence[Mapping[str, Any]] | None) -> str | None:
    if not remedies:
        return None if remedies is None else f"none found, in any one of: {', '.join(EASINGS)}"
    lines = ["any one of these gives a point that passes the AC check:"]
    for one in remedies:
        amounts = {"amount": f"{one['amount']:,g}", "percent": f"{100 * one['amount']:,g}%"}
        lines.append(f"- {EASINGS[one['kind']].words.format(**amounts)}")
        if one["limits"]:
            lines.append(
                f"  {'held by' if one['kind'] == 'load' else 'it passes'}: {printable(one['limits'])}"
            )
    return "\n".join(lines)


def _suggest_shedding(summary: Summary) -> str | None:
    scenario = (summary["case"] or {}).get("scenario", {})
    if summary["status"] != "infeasible" or scenario.get("shed_cost") is not None:
        return None
    kinds = {remedy["kind"] for remedy in summary.get("remedies") or ()}
    if "minimum_output" in kinds and "load" not in kinds:  # there is too little load, and not too much
        return None
    also = "" if summary["settings"]["objective"] == "cost" else " objective=cost"
    return f"case.shed_cost=1000{also} lets load be shed at 1000 $/MWh, and shows how much and where"


def _describe_proof(summary: Summary) -> str:
    nodes, buses, rounds = summary["nodes"], summary["cut_buses"], summary["cut_rounds"]
    parts = [] if nodes is None else [counted(nodes, "node")]
    if buses:
        parts.append(f"cuts at {counted(buses, 'bus', 'buses')} in {counted(rounds or 0, 'round')}")
    return ", ".join(parts)


def _describe_limit(limit: Mapping[str, Any], summary: Summary) -> str:
    settings, (quantity, unit) = summary["settings"], LIMITS[limit["kind"]]
    name = summary["case"]["limit_names"][limit["row"] - 1] if limit["table"] == "limits" else None
    unit = "MW" if limit["kind"] == "flow" and settings["flow_limit"] == "real" else unit
    level = f"{'<=' if limit['side'] == 'upper' else '>='} {limit['limit']:g}"
    worth = f"{_price(limit['price'])} {cost_unit(settings['objective'])} per {unit}"
    return f"{ELEMENTS[limit['table']].format(**limit, name=name)}, {quantity} {level}: {worth}"
