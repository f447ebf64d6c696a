"""The end of a sweep: a table of its runs, on the screen and in sweep.csv."""

import shlex
from collections.abc import Sequence
from pathlib import Path

from noa_opf.cli import stop
from noa_opf.cli.job import Outcome
from noa_opf.reports.files import write_csv
from noa_opf.reports.screen import number, show

VALUES = ("status", "cost", "lower_bound", "gap", "max_violation", "iterations", "rank_one", "restarted")
HEADER = ("job", "run", "status", "cost", "bound", "gap", "iterations", "rank one", "seconds")
TEXT_COLUMNS = 3


def conclude(outcomes: Sequence[Outcome], folder: Path) -> int:
    """Report the runs, and return the exit code."""
    columns = ("job", "run", *VALUES, "seconds", "reason", "folder")
    write_csv(folder / "sweep.csv", columns, (_record(*job, folder) for job in enumerate(outcomes)))

    rows = [HEADER, *(_row(*job) for job in enumerate(outcomes))]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    show("")
    for row in rows:
        cells = enumerate(zip(row, widths, strict=True))
        show(
            "  ".join(
                text.ljust(width) if i < TEXT_COLUMNS else text.rjust(width) for i, (text, width) in cells
            )
        )
    show("")
    for job, outcome in enumerate(outcomes):
        if reason := outcome.summary.get("reason"):
            show(f"#{job}: {reason}")
    failed = sum(outcome.exit_code != 0 for outcome in outcomes)
    skipped = sum(outcome.skipped for outcome in outcomes)
    earlier = f" ({skipped} had finished before)" if skipped else ""
    show(f"{len(outcomes) - failed} of {len(outcomes)} runs succeeded{earlier}; files in {folder}")
    if stop.exit_code():
        show(f"to continue, add resume=true hydra.sweep.dir={shlex.quote(str(folder))}")
    return stop.exit_code() or int(failed > 0)


def _seconds(outcome: Outcome) -> float | None:
    seconds: float | None = outcome.summary.get("seconds", {}).get("total")
    return seconds


def _record(job: int, outcome: Outcome, folder: Path) -> list[object]:
    summary = outcome.summary
    where = outcome.folder.relative_to(folder) if outcome.folder.is_relative_to(folder) else outcome.folder
    cells = [
        job,
        outcome.name,
        *map(summary.get, VALUES),
        _seconds(outcome),
        summary.get("reason"),
        str(where),
    ]
    # A spreadsheet would run text that begins like a formula.
    return [
        f"'{cell}" if isinstance(cell, str) and cell.startswith(tuple("=+-@")) else cell for cell in cells
    ]


def _row(job: int, outcome: Outcome) -> tuple[str, ...]:
    get = outcome.summary.get
    reached = "by restart" if get("restarted") else "yes"
    return (
        f"#{job}",
        outcome.name,
        outcome.summary["status"],
        number(get("cost"), ",.2f"),
        number(get("lower_bound"), ",.2f"),
        number(get("gap"), ".4%"),
        number(get("iterations"), "d"),
        {None: "-", False: "no", True: reached}[get("rank_one")],
        number(_seconds(outcome), ".1f"),
    )
