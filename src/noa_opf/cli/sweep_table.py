"""A sweep's runs as a table, on the screen and in sweep.csv."""

from collections.abc import Sequence
from decimal import ROUND_FLOOR
from pathlib import Path
from typing import Any

from noa_opf.cli.outcome import Outcome
from noa_opf.cli.plan import Job, swept_keys, varying_keys
from noa_opf.reports.csv_files import write_csv
from noa_opf.reports.naming import as_typed, words
from noa_opf.reports.screen import money, number, show
from noa_opf.tracking.text import masked

VALUES = ("status", "cost", "lower_bound", "gap", "max_violation", "iterations", "rank_one", "restarted")
LATER_VALUES = ("noa_cost", "optimal")  # after the first columns, which keep their places
HEADER = ("status", "cost", "bound", "gap", "iterations", "rank one", "seconds")


def write_table(path: Path, jobs: Sequence[Job], outcomes: Sequence[Outcome]) -> None:
    keys = varying_keys(jobs)
    columns = ("job", "run", *VALUES, "seconds", "reason", "folder", *LATER_VALUES, *keys)
    records = (
        [index, *_record(outcome, path.parent), *(_cell(job.values.get(key)) for key in keys)]
        for index, (job, outcome) in enumerate(zip(jobs, outcomes, strict=True))
    )
    write_csv(path, columns, records)


def show_table(jobs: Sequence[Job], outcomes: Sequence[Outcome]) -> None:
    keys = swept_keys(jobs)
    rows = [("job", *keys, *HEADER)] + [
        (f"#{index}", *_settings(job, keys), *_row(outcome))
        for index, (job, outcome) in enumerate(zip(jobs, outcomes, strict=True))
    ]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    sides = "<" * (len(keys) + 2) + ">" * (len(HEADER) - 1)
    show("")
    for row in rows:
        show("  ".join(f"{text:{side}{width}}" for text, side, width in zip(row, sides, widths, strict=True)))
    show("")
    for index, outcome in enumerate(outcomes):
        if reason := outcome.summary.get("reason"):
            show(f"#{index}: {reason}")


def labels(jobs: Sequence[Job]) -> list[str]:
    """Short enough for a legend."""
    keys = swept_keys(jobs)
    return [f"#{index} {varied(job, keys)}".rstrip() for index, job in enumerate(jobs)]


def varied(job: Job, keys: Sequence[str]) -> str:
    return masked(words(job.values_of(keys)))


def _settings(job: Job, keys: Sequence[str]) -> list[str]:
    values = job.values_of(keys)
    return [_printable(masked(as_typed(values[key]))) if key in values else "" for key in keys]


def _printable(text: str) -> str:
    return text if text.isprintable() else repr(text)


def _cell(value: Any) -> object:
    """A number stays one, and null is an empty cell."""
    return masked(as_typed(value)) if isinstance(value, list | dict | str) else value


def _seconds(outcome: Outcome) -> float | None:
    seconds: float | None = outcome.summary.get("seconds", {}).get("total")
    return seconds


def _record(outcome: Outcome, folder: Path) -> list[object]:
    get = outcome.summary.get
    where = outcome.folder.relative_to(folder) if outcome.folder.is_relative_to(folder) else outcome.folder
    return [
        outcome.name,
        *map(get, VALUES),
        _seconds(outcome),
        get("reason"),
        str(where),
        *map(get, LATER_VALUES),
    ]


def _row(outcome: Outcome) -> tuple[str, ...]:
    get = outcome.summary.get
    reached = "by restart" if get("restarted") else "yes"
    return (
        outcome.status,
        "-" if get("cost") is None else money(outcome.summary["cost"]),
        # Rounded up, it would no longer be a bound.
        "-" if get("lower_bound") is None else money(outcome.summary["lower_bound"], ROUND_FLOOR),
        number(get("gap"), ".4%"),
        number(get("iterations"), "d"),
        {None: "-", False: "no", True: reached}[get("rank_one")],
        number(_seconds(outcome), ".1f"),
    )
