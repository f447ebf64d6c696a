"""What a run shows on the screen."""

import os
import shlex
import sys
import time
from collections.abc import Mapping
from decimal import ROUND_FLOOR
from pathlib import Path
from typing import Any, TextIO

from noa_opf.grid.case import Case
from noa_opf.methods.answer import STAGES, Bags, Iteration, Progress
from noa_opf.reports.screen import money, number, show

SILENCE_SECONDS = 10.0  # the longest that a run says nothing
ROW = "{:>9}  {:>14}  {:>8}  {:>8}  {:>8}  {:>10}  {:>7}  {}"


def describe_rank(summary: Mapping[str, Any]) -> str:
    """Who did the work: the paper's iteration, or the local solver."""
    method, iterations = summary["settings"]["method"]["name"], summary["iterations"]
    steps = f"{iterations} iteration{'' if iterations == 1 else 's'}"
    if method == "local":
        return "not sought: Ipopt alone did the work"
    if summary["rank_one"] and summary["restarted"]:
        return f"reached in {steps}, by a restart from the local solver's point"
    if summary["rank_one"]:
        return f"reached in {steps}, with no restart" if iterations else "reached by the relaxation itself"
    text = f"not reached in {steps}" if iterations else "not reached"
    text += ", even with a restart" if summary["restarted"] else ""
    return text + ("; the point is the local solver's" if summary["status"] == "solved" else "")


class Terminal(Progress):
    def __init__(self, prefix: str) -> None:
        self._prefix = prefix  # tells apart the lines of jobs that run together
        self._started = self._last_line = time.monotonic()
        self._activity = "starting"
        self._has_shown_bags = self._has_shown_header = False

    def say(self, text: str, stream: TextIO | None = None) -> None:
        show(self._prefix + text, stream)
        self._last_line = time.monotonic()

    def warn(self, text: str) -> None:
        self.say(f"warning: {text}", sys.stderr)

    def error(self, text: str) -> None:
        self.say(f"error: {text}", sys.stderr)

    def begin(self, name: str, case: Case, notice: str | None) -> None:
        self.say(name)
        self.say(f"{len(case.bus)} buses, {len(case.gen)} generators, {len(case.branch)} branches")
        if notice:
            self.note(notice)

    def show_life(self) -> None:
        if time.monotonic() - self._last_line > SILENCE_SECONDS:
            self.say(f"  ... {self._activity}, {time.monotonic() - self._started:.0f} s into the run")

    def stage(self, name: str) -> None:
        self._activity = STAGES.get(name, name)

    def note(self, text: str) -> None:
        self.say(f"note: {text}")

    def bags(self, bags: Bags) -> None:
        if not self._has_shown_bags:
            self._has_shown_bags = True
            count, largest = len(bags.buses), max(map(len, bags.buses))
            found = f"{count} bags of up to" if count > 1 else "one bag of"
            self.say(f"{found} {largest} buses, {bags.complex_variables} complex variables")

    def iteration(self, row: Iteration) -> None:
        if not self._has_shown_header:
            self._has_shown_header = True
            self.say(
                ROW.format("iteration", "cost", "penalty", "mu", "bad bags", "eigenvalue", "seconds", "SDP")
            )
        self.say(
            ROW.format(
                row.iteration,
                number(row.cost, ",.2f"),
                number(row.penalty, ".1e"),
                number(row.mu, ".1e"),
                number(row.bad_bags, "d"),
                number(row.second_eigenvalue, ".1e"),
                number(row.seconds, ".1f"),
                f"{row.solver}: {row.solver_status}" + (" (restart)" if row.phase == "restart" else ""),
            )
        )

    def end(self, summary: Mapping[str, Any], folder: Path, tracked_at: str | None, resumable: bool) -> None:
        unit = "$/h" if summary["settings"]["objective"] == "cost" else "MW"
        where = os.path.relpath(folder) if folder.is_relative_to(Path.cwd()) else str(folder)

        def amount(key: str, form: str, unit: str = "") -> str | None:
            return None if summary[key] is None else f"{summary[key]:{form}} {unit}".strip()

        cost, bound = summary["cost"], summary["lower_bound"]
        lines = {
            "status": summary["status"] + (f": {summary['reason']}" if summary["reason"] else ""),
            "cost": None if cost is None else f"{money(cost)} {unit}",
            # Rounded up, it would no longer be a bound.
            "lower bound": None if bound is None else f"{money(bound, ROUND_FLOOR)} {unit}, certified",
            "gap": amount("gap", ".4%"),
            "violation": amount("max_violation", ".1e", "p.u."),
            "rank one": None if summary["status"] == "infeasible" else describe_rank(summary),
            "time": f"{summary['seconds']['total']:.1f} s",
            "files": where,
            "MLflow": tracked_at,
            "to continue": f"add resume=true hydra.run.dir={shlex.quote(where)}" if resumable else None,
        }
        self.say("")
        for label, text in lines.items():
            if text:
                self.say(f"{label:<12} {text}")
