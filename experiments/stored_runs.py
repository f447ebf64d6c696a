"""A run's folder as one row of a table."""

from pathlib import Path

from experiments.records import Row, fallbacks, gap, notes, read_rows
from noa_opf.reports.storage.result_json import read_summary

RESULT_KEYS = (
    *("cost", "lower_bound", "gap", "max_violation", "relaxation_cost"),
    *("noa_cost", "noa_violation", "iterations", "rank_one", "restarted"),
    *("optimal", "nodes", "cut_buses", "cut_rounds", "machine", "thread_count"),
)


def figures(folder: Path | None) -> Row:
    """All None, or empty, for a run that left no files."""
    result = read_summary(folder) if folder else {}
    history = read_rows(folder / "history.csv") if folder else []
    settings = result.get("settings")
    starts_plain = (
        history and settings and (settings["method"]["name"] == "global" or not settings["tighten"])
    )
    return {
        **{key: result.get(key) for key in RESULT_KEYS},
        "plain_gap": gap(result["cost"], history[0]["lower_bound"]) if starts_plain else None,
        "fallbacks": fallbacks(history, settings["solver"]["backend"]) if settings else 0,
        "seconds": result.get("seconds", {}).get("total"),
        "polish_seconds": result.get("seconds", {}).get("polish"),
        "reason": result.get("reason"),
        "notes": notes(result),
    }
