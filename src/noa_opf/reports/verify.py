"""The `noa-opf-verify` command: recheck stored runs, without solving anything."""

import argparse
import os
import re
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path

from noa_opf.errors import InputError
from noa_opf.reports.claims import Finding, is_close, verify
from noa_opf.reports.csv_files import number_in, read_csv, unguarded
from noa_opf.reports.disk import reading
from noa_opf.reports.files import read_summary
from noa_opf.reports.screen import complain, counted, printable, show

VERIFIED, REJECTED, UNREADABLE = 0, 1, 2  # the exit codes
NOT_A_JOB = re.compile(r"\..*|previous(-\d+)?")
TABLE_FIGURES = ("cost", "lower_bound", "gap", "max_violation")
TableRow = Mapping[str, str]


def main(argv: Sequence[str] | None = None) -> int:
    """0: every claim holds. 1: one does not, or a run made none. 2: a run or its case cannot be read."""
    parser = argparse.ArgumentParser(
        prog="noa-opf-verify",
        description="Recheck a run's point, cost, bound and gap, or its infeasibility, without solving.",
    )
    parser.add_argument("folders", type=Path, nargs="+", metavar="FOLDER", help="of a run, or of a sweep")
    parser.add_argument("--case", metavar="SOURCE", help="recheck against this case, not the folder's own")
    arguments = parser.parse_args(argv)
    try:
        folders = [path.parent if path.name == "result.json" else path for path in arguments.folders]
        runs = {run: row for folder in folders for run, row in _runs_in(folder).items()}
        if runs == {folders[0]: None}:
            return _in_full(verify(folders[0], arguments.case))
    except InputError as error:
        complain(printable(str(error)))
        return UNREADABLE
    codes = [_in_brief(run, row, arguments.case) for run, row in runs.items()]
    tally = f"{codes.count(VERIFIED)} of {counted(len(codes), 'run')}"
    show(f"rejected: only {tally} passed" if any(codes) else f"{tally} verified")
    return max(codes)


def _runs_in(folder: Path) -> dict[Path, TableRow | None]:
    """The runs at or below a folder, each with its row of sweep.csv if it has one."""
    runs: dict[Path, TableRow | None] = {}
    for parent, children, files in os.walk(folder):
        if "sweep.csv" in files:
            with reading(table := Path(parent, "sweep.csv")):
                runs |= {Path(parent, unguarded(row["folder"])): row for row in read_csv(table)}
        if "result.json" in files:
            runs.setdefault(Path(parent), None)
        is_one_run = "result.json" in files and "sweep.csv" not in files
        jobs = [name for name in children if not (is_one_run or NOT_A_JOB.fullmatch(name))]
        children[:] = sorted(jobs, key=lambda name: (len(name), name))
    return runs or {folder: None}


def _in_full(findings: Sequence[Finding]) -> int:
    for finding in findings:
        show(printable(f"{'ok' if finding.holds else 'FAILED':<7}{finding.claim:<14}{finding.detail}"))
    verified = all(finding.holds for finding in findings)
    show("verified" if verified else "rejected")
    return VERIFIED if verified else REJECTED


def _in_brief(run: Path, row: TableRow | None, source: str | None) -> int:
    """A line for the run, and one for each claim that fails."""
    try:
        if (
            row
            and row.get("status") in ("refused", "failed", "not started")
            and not (run / "result.json").exists()
        ):
            findings = [Finding("result", False, f"the job has none: {row['status']}")]
        else:
            findings = verify(run, source) + (_against_table(run, row) if row else [])
    except InputError as error:
        complain(printable(str(error)))
        return UNREADABLE
    details = {finding.claim: finding.detail for finding in findings}
    failures = [finding for finding in findings if not finding.holds]
    proved = ", ".join(claim for claim in details if claim not in ("case", "problem", "sweep.csv"))
    about = f"{details.get('problem', '')}{'' if failures else ': ' + proved}"
    show(printable(f"{'FAILED' if failures else 'ok':<7}{run}  {about}".rstrip()))
    for finding in failures:
        show(printable(f"{'':<7}{finding.claim}: {finding.detail}"))
    return REJECTED if failures else VERIFIED


def _against_table(run: Path, row: TableRow) -> list[Finding]:
    summary = read_summary(run)
    with reading(run.parent / "sweep.csv"):
        figures = {key: number_in(row[key]) for key in TABLE_FIGURES}
        wrong = [
            key for key, value in figures.items() if value is not None and not is_close(value, summary[key])
        ]
        wrong += ["status"] * (row["status"] != summary["status"])
        wrong += ["optimal"] * (row.get("optimal", "").lower() == "true" and not summary.get("optimal"))
    detail = f"differs from result.json in {', '.join(wrong)}" if wrong else "agrees with result.json"
    return [Finding("sweep.csv", not wrong, detail)]


if __name__ == "__main__":
    sys.exit(main())
