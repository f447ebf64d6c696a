"""The `noa-opf-verify` command: recheck stored runs and batches, and another tool's solved case files."""

import argparse
import os
import sys
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from noa_opf.ac_check.verdict import FEASIBLE
from noa_opf.declaration import POSITIVE
from noa_opf.errors import InputError
from noa_opf.formats import catalogue
from noa_opf.record.settings import FORMULATION, Settings
from noa_opf.reports.storage.folders import HEADER, RESULT, TABLE, Folder
from noa_opf.reports.text.screen import complain, counted, printable, show
from noa_opf.reports.verifying.batch_claims import UNCHECKED
from noa_opf.reports.verifying.finding import Finding
from noa_opf.reports.verifying.runs import TableRow, findings_of_job, runs_in, verify
from noa_opf.reports.verifying.solved_files import FileCheck

__all__ = ["main", "verify"]

VERIFIED, REJECTED, UNREADABLE = 0, 1, 2  # the exit codes
FOR_FILES = ("tolerance", "bound", "all", *FORMULATION)  # a run states its own problem, and has its own bound
HEADERS = (RESULT, HEADER)  # each stands for its folder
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
            return _in_full(findings_of_job(folders[0], None, arguments.case))
    except InputError as error:
        complain(printable(str(error)))
        return UNREADABLE
    codes = [
        _in_brief(run, partial(findings_of_job, run, rows, arguments.case)) for run, rows in runs.items()
    ]
    codes += [_in_brief(file, partial(checker.lines, file)) for file in files]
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


def _code(findings: Sequence[Finding]) -> int:
    return VERIFIED if all(one.holds for one in findings if one.holds is not None) else REJECTED


def _in_full(findings: Sequence[Finding]) -> int:
    for one in findings:
        show(printable(f"{MARKS[one.holds]:<7}{one.claim:<14}{one.detail}"))
    is_partial = any(one.claim == UNCHECKED for one in findings)
    verdict = "verified, but for the bounds, which are unchecked" if is_partial else "verified"
    show("rejected" if (code := _code(findings)) else verdict)
    return code


def _in_brief(path: str | Path, check: Callable[[], Sequence[Finding]]) -> int:
    """A line with the problem, and the findings below. Of a run's, only the failures and caveats."""
    try:
        findings = check()
    except InputError as error:
        complain(printable(str(error)))
        return UNREADABLE
    code, details = _code(findings), {one.claim: one.detail for one in findings}
    about, below = details.pop("problem", ""), [one for one in findings if one.claim != "problem"]
    if isinstance(path, Path) and not Folder(path).holds("batch"):
        below = [one for one in below if one.is_caveat or not one.holds]
        proved = (
            f"{claim} ({detail})" if claim in ("optimal", "outages") else claim
            for claim, detail in details.items()
            if claim not in ("case", "own point", "method bound", TABLE)
        )
        about += "" if code else f": {', '.join(proved)}"
    show(printable(f"{MARKS[code == VERIFIED]:<7}{path}  {about}".rstrip()))
    for one in below:
        show(printable(f"{'':<7}{one.claim + ':' if one.claim else ' '} {one.detail}"))
    return code


if __name__ == "__main__":
    sys.exit(main())
