"""What a run shows on the screen."""

import os
import shlex
import sys
import time
from decimal import ROUND_FLOOR
from pathlib import Path
from typing import Any, TextIO

from noa_opf.grid.case import Case
from noa_opf.record.answer import Bags, Iteration
from noa_opf.record.progress import STAGES, Progress
from noa_opf.record.settings import Settings
from noa_opf.reports.storage.history import gap_at
from noa_opf.reports.text.screen import counted, money, number, printable, progress_bar, show
from noa_opf.reports.text.summary import aligned

SILENCE_SECONDS = 10.0  # the longest that a run says nothing
ROWS_IN_FULL, ROW_SECONDS = 20, 2.0  # after that many SDPs, a search shows one this often
LEAST_FOR_A_BAR = {"outage": 20, "period": 2}
ITERATION_ROW = "{:>9}  {:>14}  {:>8}  {:>8}  {:>8}  {:>10}  {:>7}  {}"
ITERATION_HEADER = ("iteration", "cost", "penalty", "mu", "bad bags", "eigenvalue", "seconds", "SDP")
SEARCH_ROW = "{:>6}  {:<10}  {:>14}  {:>14}  {:>9}  {:>7}  {}"
SEARCH_HEADER = ("SDP", "phase", "lower bound", "best cost", "gap", "elapsed", "solver")


class Terminal(Progress):
    """A listener that prints to `stream`, or standard output; if `quiet`, only warnings and errors."""

    def __init__(self, prefix: str = "", stream: TextIO | None = None, quiet: bool = False) -> None:
        self._prefix = prefix  # tells apart the lines of jobs that run together
        self._stream, self._quiet = stream, quiet
        self._started = self._last_line = time.monotonic()
        self._activity = "starting"
        self._has_shown_bags = self._is_search = False
        self._rows = 0
        self._held_row: str | None = None  # the latest of a search, if it came too soon to be shown
        self._bar: Any = None  # of outages, or of periods

    def say(self, text: str, stream: TextIO | None = None) -> None:
        if stream or not self._quiet:
            show(self._prefix + text, stream or self._stream)
        self._last_line = time.monotonic()

    def warn(self, text: str) -> None:
        self.say(f"warning: {text}", sys.stderr)

    def error(self, text: str) -> None:
        self.say(f"error: {text}", sys.stderr)

    def begin(self, name: str, case: Case, notice: str | None, settings: Settings | None = None) -> None:
        self._is_search = settings is not None and settings.method.traits.proves
        self.say(printable(name))
        self.say(f"{len(case.bus)} buses, {len(case.gen)} generators, {len(case.branch)} branches")
        if notice:
            self.note(notice)

    def show_life(self) -> None:
        if time.monotonic() - self._last_line > ROW_SECONDS:
            self._release_row()
        if time.monotonic() - self._last_line > SILENCE_SECONDS:
            self.say_activity(self._activity)

    def say_activity(self, activity: str) -> None:
        self.say(f"  ... {activity}, {time.monotonic() - self._started:.0f} s into the run")

    def stage(self, name: str) -> None:
        self._activity = (STAGES | {"repeats": "repeating the solve"}).get(name, name)

    def note(self, text: str) -> None:
        self.say(f"note: {text}")

    def bags(self, bags: Bags) -> None:
        if not self._has_shown_bags:
            self._has_shown_bags = True
            count, largest = len(bags.buses), max(map(len, bags.buses))
            found = f"{count} bags of up to" if count > 1 else "one bag of"
            self.say(f"{found} {largest} buses, {bags.complex_variables} complex variables")

    def iteration(self, row: Iteration) -> None:
        self._rows += 1
        if not self._is_search:
            if self._rows == 1:
                self.say(ITERATION_ROW.format(*ITERATION_HEADER))
            self.say(_iteration_row(row))
            return
        if self._rows == 1:
            self.say(SEARCH_ROW.format(*SEARCH_HEADER))
        self._held_row = _search_row(row, time.monotonic() - self._started)
        if self._rows <= ROWS_IN_FULL or time.monotonic() - self._last_line > ROW_SECONDS:
            self._release_row()

    def screened(self, done: int, total: int, in_model: int, cost: float) -> None:
        title = (
            f"screening {counted(total, 'outage')} at a cost of {money(cost)}, with {in_model} in the model"
        )
        self._count(done, total, "outage", title)

    def proved(self, done: int, total: int) -> None:
        self._count(
            done, total, "period", f"solving {counted(total, 'period')} apart, at the schedule's prices"
        )

    def _count(self, done: int, total: int, unit: str, title: str) -> None:
        if done == 1:
            self._close_bar()
            self.say(title)
            # Jobs that run together would draw over each other's bars.
            is_hidden = self._quiet or bool(self._prefix) or total < LEAST_FOR_A_BAR[unit]
            self._bar = progress_bar(total, unit, is_hidden)
        if self._bar is not None and not self._bar.disable:
            self._bar.update(done - self._bar.n)
            self._last_line = time.monotonic()
        if done == total:
            self._close_bar()

    def conclude(
        self,
        lines: dict[str, str],
        folder: Path | None = None,
        tracked_at: str | None = None,
        resumable: bool = False,
    ) -> None:
        """Show a summary's texts by label, and where to find the rest."""
        self._release_row()
        self._close_bar()
        if folder is not None:
            lines["files"] = os.path.relpath(folder) if folder.is_relative_to(Path.cwd()) else str(folder)
        if tracked_at:
            lines["MLflow"] = tracked_at
        if resumable:
            lines["to continue"] = f"add resume=true hydra.run.dir={shlex.quote(lines['files'])}"
        for line in ("", *aligned(lines)):
            self.say(line)

    def _close_bar(self) -> None:
        if self._bar is not None:
            self._bar.close()
        self._bar = None

    def _release_row(self) -> None:
        if self._held_row:
            self.say(self._held_row)
        self._held_row = None


def _iteration_row(row: Iteration) -> str:
    phase = "" if row.phase in ("relaxation", "iteration") else f" ({row.phase})"
    return ITERATION_ROW.format(
        row.iteration,
        number(row.cost, ",.2f"),
        number(row.penalty, ".1e"),
        number(row.mu, ".1e"),
        number(row.bad_bags, "d"),
        number(row.second_eigenvalue, ".1e"),
        number(row.seconds, ".1f"),
        f"{row.solver}: {row.solver_status}{phase}",
    )


def _search_row(row: Iteration, elapsed: float) -> str:
    return SEARCH_ROW.format(
        row.iteration,
        row.phase,
        "-" if row.lower_bound is None else money(row.lower_bound, ROUND_FLOOR),
        "-" if row.best_cost is None else money(row.best_cost),
        number(gap_at(row), ".4%"),
        f"{elapsed:.1f}",
        f"{row.solver}: {row.solver_status}",
    )
