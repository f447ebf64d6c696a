"""The stored runs below a folder, and their findings, with those on a sweep's table."""

import os
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from noa_opf.errors import InputError
from noa_opf.methods.settings import Settings
from noa_opf.reports.storage.batch_folder import HEADER
from noa_opf.reports.storage.disk import number_in, read_csv, reading, unguarded
from noa_opf.reports.storage.folders import PREVIOUS
from noa_opf.reports.storage.reading import entries_of, read_answer
from noa_opf.reports.storage.result_json import read_summary
from noa_opf.reports.storage.sweeps import (
    BATCH_FIGURES,
    COMPARISON,
    NOT_COVERED,
    WITHOUT_RESULT,
    against_best,
    is_batch,
    job_figures,
    read_job,
)
from noa_opf.reports.text.naming import plugin_parameters
from noa_opf.reports.text.screen import counted
from noa_opf.reports.verifying import claims
from noa_opf.reports.verifying.derived_columns import false_columns
from noa_opf.reports.verifying.finding import Finding, is_close

NOT_A_JOB = re.compile(rf"\..*|{PREVIOUS.pattern}")
REQUIRED = ("status", "cost", "lower_bound", "gap", "max_violation")  # columns of sweep.csv
OPTIONAL = ("iterations", "rank_one", "restarted", "noa_cost", "noa_violation", "optimal", *COMPARISON)
GROUPS = ("method", "solver", "secure")  # of settings


class TableRow(NamedTuple):
    cells: Mapping[str, str]
    comparison: Mapping[str, float | None]  # with the sweep's other runs, worked out again


def verify(folder: Path, source: str | None = None) -> list[Finding]:
    """A finding for each claim of a run. A folder that cannot be read raises InputError."""
    findings = claims.verify(folder, source)
    if any(finding.claim == "point" and finding.holds for finding in findings):
        findings += false_columns(folder, source)
    return findings


def runs_in(folder: Path) -> dict[Path, list[TableRow] | None]:
    """The runs and batches at or below a folder. One in a sweep's folder comes with its rows of sweep.csv."""
    runs: dict[Path, list[TableRow] | None] = {}
    listed: dict[Path, list[TableRow]] = {}
    sweeps: list[Path] = []
    for name, children, files in os.walk(folder):
        parent = Path(name)
        if "sweep.csv" in files:
            sweeps.append(parent)
            with reading(table := parent / "sweep.csv"):
                jobs = [(parent / unguarded(row["folder"]), row) for row in read_csv(table)]
            comparisons = against_best([_summary_if_any(job, row) for job, row in jobs])
            for (job, row), comparison in zip(jobs, comparisons, strict=True):
                listed.setdefault(job, []).append(TableRow(row, comparison))
            runs |= listed
        is_job = not set(sweeps).isdisjoint(parent.parents)
        is_numbered = (
            parent.parent in sweeps and parent.name.isdigit() and all(map(NOT_A_JOB.fullmatch, children))
        )
        has_result = "result.json" in files or HEADER in files
        if has_result or is_numbered:
            runs.setdefault(parent, [] if is_job else None)
        is_one_run = has_result and "sweep.csv" not in files
        below = [name for name in children if not (is_one_run or NOT_A_JOB.fullmatch(name))]
        children[:] = sorted(below, key=lambda name: (len(name), name))
    return runs or {folder: None}


def _summary_if_any(run: Path, row: Mapping[str, str]) -> Mapping[str, Any]:
    """A job's result.json, or nothing if it is unfit to compare with. The job's own line then says why."""
    with suppress(InputError), entries_of(run):
        read_answer(summary := read_summary(run))
        against_best([summary, summary])
        return {} if row.get("status") in WITHOUT_RESULT else summary
    return {}


def findings_of_job(run: Path, rows: Sequence[TableRow] | None, source: str | None) -> list[Finding]:
    """A run's findings, and if it is a sweep's job, one on its `rows` of sweep.csv."""
    if rows is None:
        return verify(run, source)
    if len(rows) != 1:
        return [against_table(run, rows)]
    if (status := rows[0].cells.get("status")) in WITHOUT_RESULT and not (run / "result.json").exists():
        return [Finding("result", False, f"the job has none: {status}")]
    return [*verify(run, source), against_table(run, rows)]


def against_table(run: Path, rows: Sequence[TableRow]) -> Finding:
    """Whether a run or a batch has one row in sweep.csv, and a true one."""
    if len(rows) != 1:
        return Finding("sweep.csv", False, f"has {counted(len(rows), 'row')} for this job")
    row, summary = rows[0].cells, read_job(run)
    with entries_of(run):
        summary = {**summary, **job_figures(summary), **rows[0].comparison}
        settings = summary["settings"]
        values = {
            **{key: value for key, value in settings.items() if key != "threads"},  # a resume may change it
            **{f"{group}.{key}": value for group in GROUPS for key, value in settings.get(group, {}).items()},
            **{f"case.{key}": value for key, value in summary["case"].get("scenario", {}).items()},
            **{f"batch.{key}": value for key, value in summary.get("loads", {}).items()},
            "method": settings["method"]["name"],
            "solver": settings["solver"]["backend"],
            **plugin_parameters(Settings.from_summary(summary)),
        }
    if row.get("method.penalty") == "auto":  # the run records what that stood for
        values.pop("method.penalty", None)
    with reading(run.parent / "sweep.csv"):
        wrong = [key for key in REQUIRED if not _states(row[key], summary.get(key))]
        wrong += [
            key
            for key in (*OPTIONAL, *BATCH_FIGURES, NOT_COVERED)
            if key in row and not _states(row[key], summary.get(key))
        ]
        wrong += [
            key
            for key, value in values.items()
            if row.get(key) and isinstance(value, str | int | float) and not _states(row[key], value)
        ]
    own = HEADER if is_batch(summary) else "result.json"
    detail = f"differs from {own} in {', '.join(wrong)}" if wrong else f"agrees with {own}"
    return Finding("sweep.csv", not wrong, detail)


def _states(cell: str, value: str | float | None) -> bool:
    """Whether a cell holds this value. An empty one stands for null, or for false."""
    text = cell.strip().lower()
    if value is None or isinstance(value, bool):
        return text in {None: ("", "false"), False: ("", "false"), True: ("true",)}[value]
    if isinstance(value, str):
        return unguarded(text) == value.lower()
    try:
        return is_close(value, number_in(text))
    except ValueError:
        return False
