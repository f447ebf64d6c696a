"""Reports from Jinja templates, and the filters that word their values."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from experiments.records import Row

MISSING = "-"


def render(template: str, target: Path, **values: Any) -> None:
    """`template` is a path within experiments/."""
    loader = FileSystemLoader(Path(__file__).parent)
    jinja = Environment(
        loader=loader, undefined=StrictUndefined, trim_blocks=True, keep_trailing_newline=True
    )
    jinja.filters |= {"show": show, "yes_no": yes_no, "names": names, "rank": rank, "remarks": remarks}
    jinja.filters |= {"listed": listed, "power": power, "hardware": hardware}
    target.write_text(jinja.get_template(template).render(values), encoding="utf-8")


def show(value: object, style: str = "") -> str:
    """A table's cell, in one of Python's format styles."""
    is_missing = value is None or value != value  # pandas has NaN for it
    return MISSING if is_missing else format(value, style).replace("|", r"\|").replace("\n", " ")


def yes_no(verdict: bool | None) -> str:
    return {None: MISSING, True: "yes", False: "**no**"}[verdict]


def power(value: float) -> str:
    """A setting as one types it, such as 1e-5 or 2.5e10."""
    digits, exponent = f"{value:e}".split("e")
    return f"{float(digits):g}e{int(exponent)}"


def names(rows: Iterable[Row]) -> str:
    return listed(row["case"] for row in rows)


def listed(values: Iterable[object]) -> str:
    *others, last = [show(value) for value in values] or ["none"]
    return f"{', '.join(others)} and {last}" if others else last


def hardware(runs: Iterable[Row]) -> str:
    """The machines and threads of some runs, as the end of a sentence."""
    used = dict.fromkeys((run["machine"], run["thread_count"]) for run in runs if run.get("machine"))
    return listed(f"{threads} thread{'s' * (threads > 1)} of this machine: {name}" for name, threads in used)


def remarks(run: Row) -> str:
    return show(" ".join(filter(None, (run["reason"] and f"{run['reason']}.", run["notes"]))))


def rank(run: Row) -> str:
    """Whether rank one was reached. A restart begins at a polished point, so it is not the paper's method."""
    if run["method"] == "global":  # it does not seek rank one
        return MISSING
    return "by restart" if run["rank_one"] and run["restarted"] else yes_no(run["rank_one"])
