"""A sweep's folder as a table, and how its runs of one problem compare."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

from noa_opf.ac_check.verdict import FEASIBLE
from noa_opf.errors import InputError
from noa_opf.grid.outages import Security
from noa_opf.grid.scenario import Scenario
from noa_opf.record.answer import FIGURES, Answer, own_seconds, polish_is_the_method, relative_gap
from noa_opf.record.plugins.plugin import Plugin
from noa_opf.record.progress import STAGES
from noa_opf.record.settings import FORMULATION, Settings, flatten
from noa_opf.record.traits import TRAITS
from noa_opf.reports.storage.batch_folder import StoredBatch
from noa_opf.reports.storage.batch_samples import summarise_samples
from noa_opf.reports.storage.disk import number_in, read_csv, reading, unguarded
from noa_opf.reports.storage.folders import HEADER, RESULT, SWEEP_CONFIG, TABLE, Folder
from noa_opf.reports.storage.reading import entries_of, read_answer, read_figures
from noa_opf.reports.storage.result_json import SHED_FIGURES, Summary, read_summary
from noa_opf.reports.storage.stored_outages import STATUSES, keys_in, not_covered
from noa_opf.reports.text.naming import plugin_parameters
from noa_opf.reports.text.screen import counted

if TYPE_CHECKING:
    from pandas import DataFrame

WITHOUT_RESULT = ("refused", "failed", "not started")  # statuses
NOT_COVERED, OWN_SECONDS = "outages_not_covered", "noa_seconds"
COMPARISON = ("best_cost", "gap_to_best")
BATCH_FIGURES = (  # of a batch's summary, those that no run has
    *("samples", "solved", "bounded", "infeasible", "unsolved", "missing"),
    *("least_cost", "mean_cost", "greatest_cost", "greatest_gap"),
)
_RESULTS = {*FIGURES, *COMPARISON, *BATCH_FIGURES, NOT_COVERED, OWN_SECONDS} - {"local_solver"}
NOT_SETTINGS = {"job", "run", "folder", *_RESULTS}  # of the columns of sweep.csv
TEXTS = (
    "run",
    "folder",
    "status",
    "reason",
    "case",
    "case.source",
    "batch.loads",
    "horizon.profile",
    "experiment",
)
NUMBERS = (
    *(name for name, declared in FIGURES.items() if declared.kind in (int, float)),
    *(
        "seconds",
        OWN_SECONDS,
        *COMPARISON,
        *SHED_FIGURES,
        *(f"seconds.{stage}" for stage in (*STAGES, "total")),
    ),
)


def load_sweep(folder: str | os.PathLike[str]) -> DataFrame:
    """Read a sweep's results, of this release or an earlier one. They are not verified.

    Args:
        folder: The sweep's folder, which holds sweep.csv.

    Returns:
        A row for each job, with every setting under its command-line key and every figure of result.json.
        A job without a result has its `status`, its `reason` and the settings that vary.
        One that is a batch has the figures of its summary.

    Raises:
        InputError: If the folder holds no sweep, or a job's result.json cannot be read.
    """
    import pandas as pd  # it is slow to load

    path = Folder.holding("sweep", folder).path
    listed = list(listed_jobs(path))
    summaries = [
        {} if job.get("status") in WITHOUT_RESULT else read_job(path / job["folder"]) for job in listed
    ]
    rows = []
    for job, summary in zip(listed, summaries, strict=True):
        with entries_of(path / job["folder"]):
            own = _columns(summary) if summary else {}
            own |= {key: job[key] for key in ("case",) if job.get(key)}  # as it was typed
            rows.append(dict.fromkeys(("job", "run", "folder", *own)) | job | own)
    for row, comparison in zip(rows, against_best(summaries), strict=True):
        row |= comparison
    complete_first = sorted(rows, key=len, reverse=True)
    columns = [*(key for row in complete_first for key in row), *_figures(Answer("unsolved")), *NUMBERS]
    table = pd.DataFrame(rows, columns=list(dict.fromkeys(columns)))
    numbers = [key for key in NUMBERS if table[key].isna().all()]  # or they would hold None, and not NaN
    return table.astype(dict.fromkeys(numbers, float))


def batch_report(header: Summary, summary: Summary, why_unfinished: str | None = None) -> dict[str, Any]:
    """A batch as a job: its batch.json, with the summary so far, and its worst sample's status."""
    failures = [f"{summary[key]:,} {key}" for key in ("missing", "unsolved", "infeasible") if summary[key]]
    reason = f"of {counted(summary['samples'], 'sample')}, {' and '.join(failures)}" if failures else None
    if summary["missing"] and why_unfinished:
        reason = f"{why_unfinished}; {reason}"
    worst = next((key for key in ("unsolved", "infeasible", "bounded") if summary[key]), "solved")
    return {
        "status": "unsolved" if summary["missing"] else worst,
        "reason": reason,
        **header,
        "summary": summary,
    }


def is_batch(summary: Summary) -> bool:
    return "loads" in summary


def job_figures(report: Summary) -> dict[str, Any]:
    """What a sweep's table derives from a job's report. A batch's figures take a run's keys if they can."""
    if not is_batch(report):
        seconds = own_figures(report)["own_seconds"] if "case" in report else None
        return {NOT_COVERED: not_covered(report), OWN_SECONDS: seconds}
    summary = report["summary"]
    return {
        **{key: summary[key] for key in ("max_violation", *BATCH_FIGURES)},
        "optimal": summary["optimal"] == summary["samples"],
        "seconds": {"total": summary["seconds"]},
    }


def own_figures(summary: Summary) -> dict[str, Any]:
    """What a run's method achieved by itself. For `local` and `global` that is the reported point."""
    answer, plugged = read_answer(summary), summary.get("plugins", {}).get("method")
    traits = Plugin.from_record(plugged).traits if plugged else TRAITS[summary["settings"]["method"]["name"]]
    cost, violation = answer.noa_checked_cost, answer.noa_violation
    if polish_is_the_method(answer, traits) or summary.get("horizon"):
        cost, violation = answer.cost, answer.max_violation
    elif answer.noa_feasible is None and violation is not None and violation <= FEASIBLE:
        cost = answer.noa_cost  # an earlier release stored no other
    bounds = [bound for bound in (answer.lower_bound, answer.method_bound) if bound is not None]
    return {
        "feasible": cost is not None,
        "own_cost": cost,
        "own_violation": violation,
        "own_bound": max(bounds, default=None),
        "own_seconds": own_seconds(answer, traits),
    }


def problem_of(summary: Summary) -> tuple[object, ...] | None:
    """What two runs must share for one's cost to bear on the other's bound. None for any other job."""
    if "case" not in summary or is_batch(summary):
        return None
    settings, outages = summary["settings"], summary.get("outages")
    security = outages and (
        Security(**settings["secure"]),
        *sorted(keys_in(outages, "infeasible") + keys_in(outages, "unsolved")),
    )
    return summary["case"]["fingerprint"], *map(settings.get, FORMULATION), security


def against_best(summaries: Sequence[Summary]) -> list[dict[str, float | None]]:
    """For each run, the least checked cost of any run of its problem, and its bound's gap to that cost."""
    best: dict[object, float] = {}
    for summary in summaries:
        if summary.get("status") == "solved" and (problem := problem_of(summary)):
            best[problem] = min(summary["cost"], best.get(problem, math.inf))
    costs = (best.get(problem_of(summary)) for summary in summaries)
    return [
        {"best_cost": cost, "gap_to_best": relative_gap(cost, summary.get("lower_bound"))}
        for cost, summary in zip(costs, summaries, strict=True)
    ]


def listed_jobs(folder: Path) -> Iterator[dict[str, Any]]:
    """The rows of sweep.csv. A sweep that is running, or was killed, has only its jobs' folders."""
    if (table := folder / TABLE).exists():
        with reading(table):
            for row in read_csv(table):
                cells = {key: _value(key, cell) for key, cell in row.items()}
                yield cells | {"job": int(row["job"]), "folder": unguarded(row["folder"])}
    elif (folder / SWEEP_CONFIG).exists():
        names = (path.name for path in folder.iterdir() if path.is_dir() and Folder(path).has(RESULT, HEADER))
        for name in sorted(filter(str.isdecimal, names), key=int):
            yield {"job": int(name), "folder": name}
    else:
        raise InputError(f"{folder} holds no sweep: there is no {TABLE} in it")


def swept_settings(folder: Path) -> list[str]:
    """The keys of the settings that sweep.csv has a column for."""
    return [key for key in next(listed_jobs(folder), {}) if key not in NOT_SETTINGS]


def read_job(job: Path) -> Summary:
    """A run's result.json, or a batch's report."""
    if not (job / HEADER).exists():
        return read_summary(job)
    batch = StoredBatch(job)
    return batch_report(
        batch.header, batch.summary or summarise_samples(batch.read_table("samples"), batch.count)
    )


def _value(key: str, cell: str) -> Any:
    """What a cell of sweep.csv was written from."""
    if not cell:
        return None
    if key not in TEXTS and not key.startswith("tracking."):
        if cell.lower() in ("true", "false"):
            return cell.lower() == "true"
        for parse in (int, number_in):
            with suppress(ValueError):
                return parse(cell)
    return unguarded(cell)


def _figures(answer: Answer) -> dict[str, Any]:
    figures = answer.summary()
    seconds = dict.fromkeys((*STAGES, "total")) | figures.pop("seconds")
    figures["found_by"] = figures.pop("local_solver")  # which is also a setting's key
    return figures | {"seconds": seconds["total"], **_under("seconds", seconds)}


def _columns(summary: Summary) -> dict[str, Any]:
    """One result.json, flat. What an earlier release did not store has its default."""
    settings, case = Settings.from_summary(summary), dict(summary["case"])
    scenario = asdict(Scenario()) | (case.pop("scenario", None) or {})
    case.pop("limit_names", None)
    if is_batch(summary):
        figures = {key: summary[key] for key in ("status", "reason")} | job_figures(summary)
        figures["seconds"] = summary["summary"]["seconds"]
        figures |= _under("batch", {**summary["loads"], "certificates": summary["certificates"]})
    else:
        figures = _figures(read_figures(summary)) | _under("bags", summary["bags"] or {})
        figures |= {key: summary.get(key) for key in SHED_FIGURES} | job_figures(summary)
        figures |= _under("horizon", summary.get("horizon") or {})
        figures |= {f"outages.{status}": (summary.get("outages") or {}).get(status) for status in STATUSES}
    values = {key: str(one) if isinstance(one, str) else one for key, one in flatten(settings).items()}
    for key, value in plugin_parameters(settings).items():
        values[key.replace(".", ".parameters.", 1) if key in figures else key] = value
    return {
        "case": case.pop("name"),
        **figures,
        **_under("case", scenario | case),
        **values,
        **_under("source_hash", {key: plugin.source_hash for key, plugin in settings.plugins.items()}),
        **{key: summary.get(key) for key in ("noa_opf_version", "format_version")},
    }


def _under(group: str, values: Mapping[str, Any]) -> dict[str, Any]:
    return {f"{group}.{key}": value for key, value in values.items()}
