"""What `compare` returns. pandas is slow to load, so each method imports what it needs."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from noa_opf.errors import InputError, described
from noa_opf.reports.comparing.runs import collect
from noa_opf.reports.storage.folders import Folder, move, next_previous, warn_of_move

if TYPE_CHECKING:
    from pandas import DataFrame


class Comparison:
    """Methods side by side, each judged by its own point and its own bound. Get one from `compare`.

    Attributes:
        table: A row for each method, with its shares, excesses, gaps and mean times.
        runs: A row for each run, and for each problem that a method was not run on.
        notes: What could make the comparison unfair.
    """

    def __init__(self, rows: Iterable[Mapping[str, Any]], notes: Iterable[str] = ()) -> None:
        from noa_opf.reports.comparing.statistics import caveats, method_table, run_table

        self.runs: DataFrame = run_table(rows)
        self.table: DataFrame = method_table(self.runs)
        self.notes = (*notes, *caveats(self.runs))

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Write the page comparison.html, each table as Markdown, LaTeX and CSV, and each figure as PDF.

        Args:
            folder: It is made if need be. Earlier files of those names move to a subfolder, with a warning.

        Returns:
            The folder's path.

        Raises:
            InputError: If the folder cannot be written.
        """
        from noa_opf.reports.comparing.report import FILES, write_report

        with (place := Folder(path := Path(folder).expanduser())).claimed():
            previous = next_previous(path) if place.has(*FILES) else None
            if previous:
                move(FILES, path, previous)
            write_report(path, self.table, self.runs, self.notes)
        warn_of_move(previous)
        return path

    def __repr__(self) -> str:
        from noa_opf.reports.comparing.report import heading, tables
        from noa_opf.reports.text.screen import printable

        shown = tables(self.table, self.runs)
        parts = [heading(self.table, self.runs), shown["quality"].as_text(), shown["effort"].as_text()]
        return "\n\n".join([*parts, "\n".join(f"note: {printable(note)}" for note in self.notes)]).strip()


def compare(*folders: str | os.PathLike[str]) -> Comparison:
    """Compare the methods of stored runs, of this release or an earlier one. The runs are not verified.

    Args:
        *folders: Those of sweeps or of runs, or any with runs below them.

    Returns:
        The comparison. A job that failed or ran out of time counts against its method.

    Raises:
        InputError: If a folder holds no run, or a damaged one.
    """
    for folder in folders or [None]:
        if not isinstance(folder, str | os.PathLike):
            raise InputError(f"compare takes the paths of one or more folders, not {described(folder)}")
    return Comparison(*collect(folders))
