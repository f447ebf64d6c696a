"""A sweep's runs as a table, on the screen and in sweep.csv."""

from collections.abc import Sequence
from decimal import ROUND_FLOOR
from pathlib import Path
from typing import Any

from noa_opf.cli.outcome import Outcome
from noa_opf.cli.sweep.plan import Job, swept_keys, varying_keys
from noa_opf.record.answer import figures_in
from noa_opf.record.fields import SWEEP
from noa_opf.reports.storage.disk import write_csv
from noa_opf.reports.storage.result_json import Summary
from noa_opf.reports.storage.sweeps import (
    BATCH_FIGURES,
    COMPARISON,
    NOT_COVERED,
    OWN_SECONDS,
    against_best,
    is_batch,
    job_figures,
    own_figures,
    problem_of,
)
from noa_opf.reports.text.naming import as_typed, words
from noa_opf.reports.text.screen import money, number, printable, show
from noa_opf.tracking.text import masked
from noa_opf.tracking.views import varies_the_method

FIRST = (  # the columns before the settings. Their places are promised, so a new figure goes to the end
    *("job", "run", "status", "cost", "lower_bound", "gap", "max_violation", "iterations", "rank_one"),
    *("restarted", "seconds", "reason", "folder", "noa_cost", "optimal"),
)


def write_table(path: Path, jobs: Sequence[Job], outcomes: Sequence[Outcome]) -> None:
    keys, runs = varying_keys(jobs), _compared(outcomes)
    last = ["noa_violation", *COMPARISON, *(BATCH_FIGURES if any(map(is_batch, runs)) else ())]
    last = [*figures_in(SWEEP, [*FIRST, *last, *_if_secure(runs)])[len(FIRST) :], OWN_SECONDS]
    rows = []
    for index, (job, outcome, run) in enumerate(zip(jobs, outcomes, runs, strict=True)):
        where = outcome.folder
        where = where.relative_to(path.parent) if where.is_relative_to(path.parent) else where
        get = {**run, "job": index, "run": outcome.name, "seconds": _seconds(run), "folder": str(where)}.get
        rows.append([*map(get, FIRST), *(_cell(job.values.get(key)) for key in keys), *map(get, last)])
    write_csv(path, [*FIRST, *keys, *last], rows)


def show_table(jobs: Sequence[Job], outcomes: Sequence[Outcome]) -> None:
    keys, runs = swept_keys(jobs), _compared(outcomes)
    header = _header(runs, varies_the_method(keys))
    rows = [("job", *keys, *header)] + [
        (f"#{index}", *_settings(job, keys), *map(_texts(run).__getitem__, header))
        for index, (job, run) in enumerate(zip(jobs, runs, strict=True))
    ]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    sides = "<" * (len(keys) + 2) + ">" * (len(header) - 1)
    show("")
    for row in rows:
        show("  ".join(f"{text:{side}{width}}" for text, side, width in zip(row, sides, widths, strict=True)))
    show("")
    if "own bound" in header and any(run.get("method_bound") is not None for run in runs):
        show("*: it holds if the method's rows are valid. **: it is a solver's value, uncertified")
    for index, outcome in enumerate(outcomes):
        if reason := outcome.summary.get("reason"):
            show(f"#{index}: {reason}")


def labels(jobs: Sequence[Job]) -> list[str]:
    """Each job's number and swept values, for a legend."""
    keys = swept_keys(jobs)
    return [f"#{index} {varied(job, keys)}".rstrip() for index, job in enumerate(jobs)]


def varied(job: Job, keys: Sequence[str]) -> str:
    return masked(words(job.values_of(keys)))


def _settings(job: Job, keys: Sequence[str]) -> list[str]:
    values = job.values_of(keys)
    return [printable(masked(as_typed(values[key]))) if key in values else "" for key in keys]


def _cell(value: Any) -> object:
    """A setting as sweep.csv holds it. A number stays one, and null is an empty cell."""
    return masked(as_typed(value)) if isinstance(value, list | dict | str) else value


def _seconds(summary: Summary) -> float | None:
    seconds: float | None = summary.get("seconds", {}).get("total")
    return seconds


def _compared(outcomes: Sequence[Outcome]) -> list[Summary]:
    """Each job's result.json, with how it stands against the best run of its problem."""
    summaries = [outcome.summary | job_figures(outcome.summary) for outcome in outcomes]
    return [own | comparison for own, comparison in zip(summaries, against_best(summaries), strict=True)]


def _if_secure(runs: Sequence[Summary]) -> list[str]:
    return [NOT_COVERED] if any(run.get("outages") for run in runs) else []


def _header(runs: Sequence[Summary], own_first: bool) -> list[str]:
    """The columns on the screen. Some are shown only where they say something."""
    methods = {(problem_of(run), run["settings"]["method"]["name"]) for run in runs if problem_of(run)}
    of_batches = ["samples", "solved", "mean_cost", "greatest_gap"] if any(map(is_batch, runs)) else []
    if of_batches and not methods:
        return ["status", *of_batches, "seconds"]
    has_rivals = len(methods) > len({problem for problem, _ in methods})
    if own_first:  # the polish would make every method look the same
        own = ["feasible", "own cost", "own violation", "own bound", "own seconds", "iterations", "rank one"]
        return [*own, "status", "cost", *_if_secure(runs), "gap", "gap_to_best", *of_batches]
    has_iterates = any(run.get("noa_cost") is not None for run in runs)
    return [
        *("status", "cost", *_if_secure(runs), "bound", "gap"),
        *(["gap_to_best"] if has_rivals else []),
        *(["noa_cost", "noa_violation"] if has_iterates else []),
        *of_batches,
        *("iterations", "rank one", "seconds"),
    ]


def _texts(run: Summary) -> dict[str, str]:
    get = run.get
    reached = "by restart" if get("restarted") else "yes"
    return {
        **_own_texts(run),
        "status": run["status"],
        **{key: "-" if get(key) is None else money(run[key]) for key in ("cost", "noa_cost", "mean_cost")},
        # Rounded up, it would no longer be a bound.
        "bound": "-" if get("lower_bound") is None else money(run["lower_bound"], ROUND_FLOOR),
        **{key: number(get(key), ".4%") for key in ("gap", "gap_to_best", "greatest_gap")},
        **{key: number(get(key), ",d") for key in ("samples", "solved", NOT_COVERED)},
        "noa_violation": number(get("noa_violation"), ".1e"),
        "iterations": number(get("iterations"), "d"),
        "rank one": {None: "-", False: "no", True: reached}[get("rank_one")],
        "seconds": number(_seconds(run), ".1f"),
    }


def _own_texts(run: Summary) -> dict[str, str]:
    own = own_figures(run) if problem_of(run) else {}
    cost, bound = own.get("own_cost") or run.get("noa_cost"), own.get("own_bound")
    caveat = "" if bound == run.get("lower_bound") else "*" if run.get("method_bound_certified") else "**"
    return {
        "feasible": "yes" if own.get("feasible") else "-" if own.get("own_violation") is None else "no",
        "own cost": "-" if cost is None else money(cost),
        "own violation": number(own.get("own_violation"), ".1e"),
        "own bound": "-" if bound is None else money(bound, ROUND_FLOOR) + caveat,
        "own seconds": number(own.get("own_seconds"), ".2f"),
    }
