"""The stored runs below a folder, and their findings, with those on a sweep's table."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from noa_opf.ac_check.verdict import FEASIBLE, check
from noa_opf.errors import InputError
from noa_opf.grid.case import Case
from noa_opf.grid.easing import eased_problem
from noa_opf.record.answer import CLAIMS, FIGURES, Remedy, figures_in
from noa_opf.record.fields import SWEEP
from noa_opf.record.settings import Settings, flatten
from noa_opf.reports.storage import stored_remedies
from noa_opf.reports.storage.disk import number_in, read_arrays, read_csv, reading, unguarded
from noa_opf.reports.storage.folders import HEADER, PREVIOUS, RESULT, TABLE, Folder
from noa_opf.reports.storage.reading import entries_of, read_answer, read_own_work
from noa_opf.reports.storage.result_json import RunRecord, Summary, read_summary
from noa_opf.reports.storage.stored_case import find_case
from noa_opf.reports.storage.stored_outages import read_outages
from noa_opf.reports.storage.stored_point import read_point
from noa_opf.reports.storage.sweeps import (
    BATCH_FIGURES,
    COMPARISON,
    NOT_COVERED,
    OWN_SECONDS,
    WITHOUT_RESULT,
    against_best,
    is_batch,
    job_figures,
    read_job,
)
from noa_opf.reports.text.naming import plugin_parameters
from noa_opf.reports.text.screen import counted
from noa_opf.reports.verifying import claims
from noa_opf.reports.verifying.batch_claims import verify_batch
from noa_opf.reports.verifying.columns import of_tables
from noa_opf.reports.verifying.finding import Finding, are_close, is_close
from noa_opf.reports.verifying.horizons import of_horizon

NOT_A_JOB = re.compile(rf"\..*|{PREVIOUS.pattern}")
REQUIRED = ("status", *CLAIMS)  # columns of sweep.csv
OPTIONAL = [key for key in figures_in(SWEEP) if FIGURES[key].kind in (bool, int, float) and key not in CLAIMS]


class TableRow(NamedTuple):
    cells: Mapping[str, str]
    comparison: Mapping[str, float | None]  # with the sweep's other runs, worked out again


def verify(folder: Path, source: str | None = None) -> list[Finding]:
    """A finding for each claim of a run. A folder that cannot be read raises InputError."""
    summary = read_summary(folder)
    with entries_of(folder):
        found, settings = find_case(folder, summary, source), Settings.from_summary(summary)
        answer, case = read_answer(summary), found.case
    if not found.matches:
        where = case.source if found.origin == "source" else found.origin
        return [Finding("case", False, f"{where} does not hold the case that result.json describes")]
    claimed = replace(
        RunRecord.of(answer, case, settings),
        point=read_point(folder, case) if answer.status == "solved" and not case.periods else None,
        certificate=read_arrays(folder / "certificate.npz") if claims.needs_proof(answer) else None,
        contingencies=read_outages(folder, case) if settings.secure else (),
        **read_own_work(folder, answer),
    )
    findings = list(claims.statement(found, settings))
    if case.periods:
        findings += of_horizon(folder, claimed, summary)
    else:
        findings += claims.of_record(claimed, summary, of_tables(folder, claimed))
    findings += _remedies(folder, case, settings, summary)
    if answer.status != "solved" and not claims.needs_proof(answer):
        findings.append(
            Finding("result", False, f"the run ended {answer.status}, with neither a point nor a bound")
        )
    return findings


def _remedies(folder: Path, case: Case, settings: Settings, summary: Summary) -> Iterator[Finding]:
    """Whether each remedy's point passes the AC check at its amount, and remedies.csv has those amounts."""

    def is_backed(remedy: Remedy) -> bool:
        eased, formulation = eased_problem(
            case, settings.formulation, settings.secure, remedy.kind, remedy.amount
        )
        return check(eased, remedy.point, formulation).max_violation <= FEASIBLE

    if (remedies := stored_remedies.read_remedies(folder, summary)) is None:
        return
    with reading(folder / stored_remedies.POINTS):
        failing = [remedy.kind for remedy in remedies if not is_backed(remedy)]
    with reading(table := folder / stored_remedies.TABLE):
        listed = {row["kind"].strip().lower(): number_in(row["amount"]) for row in read_csv(table)}
    if failing:
        yield Finding(
            "remedies", False, f"the point fails the AC check at its amount, for {', '.join(failing)}"
        )
    elif len(listed) != len(remedies) or not are_close({one.kind: one.amount for one in remedies}, listed):
        yield Finding("remedies", False, f"{table.name} and result.json differ")
    elif remedies:
        yield Finding("remedies", True, f"a checked point backs each of {', '.join(listed)}")


def runs_in(folder: Path) -> dict[Path, list[TableRow] | None]:
    """The runs and batches at or below a folder. One in a sweep's folder comes with its rows of sweep.csv."""
    runs: dict[Path, list[TableRow] | None] = {}
    listed: dict[Path, list[TableRow]] = {}
    sweeps: list[Path] = []
    for name, children, files in os.walk(folder):
        parent = Path(name)
        if TABLE in files:
            sweeps.append(parent)
            with reading(table := parent / TABLE):
                jobs = [(parent / unguarded(row["folder"]), row) for row in read_csv(table)]
            comparisons = against_best([_summary_if_any(job, row) for job, row in jobs])
            for (job, row), comparison in zip(jobs, comparisons, strict=True):
                listed.setdefault(job, []).append(TableRow(row, comparison))
            runs |= listed
        is_job = not set(sweeps).isdisjoint(parent.parents)
        is_numbered = (
            parent.parent in sweeps and parent.name.isdigit() and all(map(NOT_A_JOB.fullmatch, children))
        )
        has_result = RESULT in files or HEADER in files
        if has_result or is_numbered:
            runs.setdefault(parent, [] if is_job else None)
        is_one_run = has_result and TABLE not in files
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
    """The findings on a run or a batch, and if it is a sweep's job, one on its `rows` of sweep.csv."""
    of_job = verify_batch if Folder(run).holds("batch") else verify
    if rows is None:
        return of_job(run, source)
    if len(rows) != 1:
        return [Finding(TABLE, False, f"has {counted(len(rows), 'row')} for this job")]
    if (status := rows[0].cells.get("status")) in WITHOUT_RESULT and not Folder(run).has(RESULT, HEADER):
        return [Finding("result", False, f"the job has none: {status}")]
    return [*of_job(run, source), _against_table(run, rows[0])]


def _against_table(run: Path, listed: TableRow) -> Finding:
    """Whether a job's row of sweep.csv is true."""
    row, summary = listed.cells, read_job(run)
    with entries_of(run):
        summary = {**summary, **job_figures(summary), **listed.comparison}
        values = {
            **flatten(summary["settings"]),
            "threads": None,  # a resume may change it
            **{f"case.{key}": value for key, value in summary["case"].get("scenario", {}).items()},
            **{f"batch.{key}": value for key, value in summary.get("loads", {}).items()},
            **plugin_parameters(Settings.from_summary(summary)),
        }
    if row.get("method.penalty") == "auto":  # the run records what that stood for
        values.pop("method.penalty", None)
    with reading(run.parent / TABLE):
        wrong = [key for key in REQUIRED if not _states(row[key], summary.get(key))]
        wrong += [
            key
            for key in (*OPTIONAL, *COMPARISON, *BATCH_FIGURES, NOT_COVERED, OWN_SECONDS)
            if key in row and not _states(row[key], summary.get(key))
        ]
        wrong += [
            key
            for key, value in values.items()
            if row.get(key) and isinstance(value, str | int | float) and not _states(row[key], value)
        ]
    own = HEADER if is_batch(summary) else RESULT
    detail = f"differs from {own} in {', '.join(wrong)}" if wrong else f"agrees with {own}"
    return Finding(TABLE, not wrong, detail)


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
