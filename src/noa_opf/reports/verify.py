"""The `noa-opf-verify` command: recheck stored runs and batches, and another tool's solved case files."""

import argparse
import os
import re
import sys
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from noa_opf.ac_check.verdict import FEASIBLE
from noa_opf.declaration import POSITIVE
from noa_opf.errors import InputError
from noa_opf.formats import catalogue
from noa_opf.methods.settings import FORMULATION, Settings
from noa_opf.reports.storage.batch_folder import HEADER
from noa_opf.reports.text.screen import complain, counted, printable, show
from noa_opf.reports.verifying.batch_claims import UNCHECKED, verify_batch
from noa_opf.reports.verifying.runs import TableRow, against_table, findings_of_job, runs_in, verify
from noa_opf.reports.verifying.solved_files import FileCheck, Line

__all__ = ["main", "verify"]

VERIFIED, REJECTED, UNREADABLE = 0, 1, 2  # the exit codes
CAVEAT = re.compile("DIFFERS|no source")  # in a finding on the case
FOR_FILES = ("tolerance", "bound", "all", *FORMULATION)  # a run states its own problem, and has its own bound
HEADERS = ("result.json", HEADER)  # each stands for its folder
MOST_LISTED = 10  # violations
MARKS = {True: "ok", False: "FAILED", None: ""}


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command.

    Args:
        argv: Its arguments. None is the process's own.

    Returns:
        The exit code. 0: every claim holds. 1: one does not, a run made none, or a file's point is not
        feasible. 2: a run or a file cannot be read.
    """
    arguments = _parser().parse_intermixed_args(argv)
    files = list(dict.fromkeys(filter(_is_case_file, arguments.paths)))
    paths = [Path(text) for text in arguments.paths if text not in files]
    folders = [path.parent if path.name in HEADERS else path for path in paths]
    try:
        checker = _file_check(arguments, files)
        runs: dict[Path, list[TableRow] | None] = {}
        for folder in folders:  # a job that is also named by itself keeps its rows
            runs |= {run: rows for run, rows in runs_in(folder).items() if runs.get(run) is None}
        if len(files) == 1 and not runs:
            return _in_full(checker.lines(files[0]))
        if not files and runs == {folders[0]: None}:
            if (folders[0] / HEADER).exists():
                return _in_full(verify_batch(folders[0], arguments.case))
            return _in_full([Line.of(one) for one in verify(folders[0], arguments.case)])
    except InputError as error:
        complain(printable(str(error)))
        return UNREADABLE
    codes = [
        _listed(run, partial(_of_batch, run, rows, arguments.case))
        if (run / HEADER).exists()
        else _in_brief(run, rows, arguments.case)
        for run, rows in runs.items()
    ]
    codes += [_listed(file, partial(checker.lines, file)) for file in files]
    kinds = ("file",) if not runs else ("run", "runs and files" if files else "runs")
    tally = f"{codes.count(VERIFIED)} of {counted(len(codes), *kinds)}"
    show(f"rejected: only {tally} passed" if any(codes) else f"{tally} verified")
    return max(codes)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="noa-opf-verify",
        description="Recheck a run's point, cost, bound and gap, or its infeasibility, without solving. "
        "Or check the point that another tool has stored in a case file.",
    )
    parser.add_argument(
        "paths", nargs="+", metavar="PATH", help="the folder of a run, a batch or a sweep, or a case file"
    )
    parser.add_argument("--case", metavar="SOURCE", help="recheck against this case, not the path's own")
    flag = parser.add_argument_group("for case files").add_argument
    flag(
        "--tolerance",
        type=float,
        metavar="PU",
        help=f"the largest violation accepted; {FEASIBLE:g} by default",
    )
    flag(
        "--bound",
        action="store_const",
        const=True,
        help="also prove a lower bound, and print the point's gap",
    )
    flag("--all", action="store_const", const=True, help=f"list every violation, not the worst {MOST_LISTED}")
    flag("--objective", metavar="NAME", help="cost, the default, or losses")
    flag("--flow-limit", metavar="NAME", help="what RATE_A limits: apparent, the default, real or current")
    flag("--max-voltage-difference", type=float, metavar="PU", help="a limit on |V_k - V_m| for every branch")
    return parser


def _is_case_file(text: str) -> bool:
    """Whether a path is for `load_case`, which also takes a catalogue name, or a file without its suffix."""
    path = Path(text)
    if os.path.isdir(path) or path.name in HEADERS:
        return False
    is_file = any(os.path.isfile(text + suffix) for suffix in ("", ".m", ".mat"))
    return is_file or path.suffix.lower() in (".m", ".mat", ".json") or text in catalogue.files()


def _file_check(arguments: argparse.Namespace, files: Sequence[str]) -> FileCheck:
    given = {name: value for name in FOR_FILES if (value := getattr(arguments, name)) is not None}
    if given and not files:
        flag = next(iter(given)).replace("_", "-")
        raise InputError(f"--{flag} is for case files, and none was found; a run is checked as it was solved")
    POSITIVE.require("--tolerance", tolerance := given.get("tolerance", FEASIBLE))
    formulation = {name: given[name] for name in FORMULATION if name in given}
    settings = Settings.from_mapping({"method": "relaxation", **formulation})
    return FileCheck(
        settings, tolerance, "bound" in given, arguments.case, None if "all" in given else MOST_LISTED
    )


def _code(lines: Sequence[Line]) -> int:
    return VERIFIED if all(line.holds for line in lines if line.holds is not None) else REJECTED


def _in_full(lines: Sequence[Line]) -> int:
    for line in lines:
        show(printable(f"{MARKS[line.holds]:<7}{line.label:<14}{line.text}"))
    caveat = ", but for the bounds, which are unchecked" * any(line.label == UNCHECKED for line in lines)
    show("rejected" if (code := _code(lines)) else f"verified{caveat}")
    return code


def _of_batch(folder: Path, rows: Sequence[TableRow] | None, source: str | None) -> list[Line]:
    """A batch's lines, and if it is a sweep's job, one on its `rows` of sweep.csv."""
    lines = verify_batch(folder, source)
    if rows is not None:
        listed = against_table(folder, rows)
        lines.append(Line.of(listed))
    return lines


def _listed(path: str | Path, check: Callable[[], Sequence[Line]]) -> int:
    """A line for a file or a batch and its problem, and its findings below."""
    try:
        lines = check()
    except InputError as error:
        complain(printable(str(error)))
        return UNREADABLE
    code = _code(lines)
    problem = next((line for line in lines if line.label == "problem"), lines[0])
    show(printable(f"{MARKS[code == VERIFIED]:<7}{path}  {problem.text}"))
    for line in (line for line in lines if line is not problem):
        show(printable(f"{'':<7}{line.label + ':' if line.label else ' '} {line.text}"))
    return code


def _in_brief(run: Path, rows: Sequence[TableRow] | None, source: str | None) -> int:
    """A line for the run, and one for each claim that fails and for a doubt about its case."""
    try:
        findings = findings_of_job(run, rows, source)
    except InputError as error:
        complain(printable(str(error)))
        return UNREADABLE
    details = {finding.claim: finding.detail for finding in findings}
    failures = [finding for finding in findings if not finding.holds]
    proved = ", ".join(
        f"{claim} ({detail})" if claim in ("optimal", "outages") else claim
        for claim, detail in details.items()
        if claim not in ("case", "problem", "sweep.csv")
    )
    about = f"{details.get('problem', '')}{'' if failures else ': ' + proved}"
    show(printable(f"{'FAILED' if failures else 'ok':<7}{run}  {about}".rstrip()))
    for finding in findings:
        if not finding.holds or (finding.claim == "case" and CAVEAT.search(finding.detail)):
            show(printable(f"{'':<7}{finding.claim}: {finding.detail}"))
    return REJECTED if failures else VERIFIED


if __name__ == "__main__":
    sys.exit(main())
