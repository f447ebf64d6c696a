"""What `noa-opf-verify` says of a case file that holds another tool's point."""

from collections.abc import Iterator
from dataclasses import dataclass
from decimal import ROUND_FLOOR

import numpy as np

from noa_opf.ac_check.verdict import FEASIBLE, contradicts
from noa_opf.errors import InputError
from noa_opf.formats.loading import load_case
from noa_opf.formats.nets.results import load_solved_case
from noa_opf.grid.case import Case
from noa_opf.grid.topology import dcline_rows
from noa_opf.grid.wording import ignored_data
from noa_opf.record.answer import proven_gap
from noa_opf.record.settings import Settings
from noa_opf.reports.text.screen import counted, money
from noa_opf.reports.text.summary import cost_unit
from noa_opf.reports.verifying.claims import problem_in_words
from noa_opf.reports.verifying.dispatch import CheckResult, check, in_words
from noa_opf.reports.verifying.finding import Finding
from noa_opf.reports.verifying.given_point import given_point, stored_arrays


@dataclass(frozen=True)
class FileCheck:
    """The command's flags, for every file."""

    settings: Settings  # the formulation, and how the bound is proved
    tolerance: float
    bound: bool
    source: str | None  # a case to check the point against, in place of the file's own
    most_listed: int | None  # violations

    def lines(self, file: str) -> list[Finding]:
        """The findings on a file. One that cannot be used raises InputError."""
        case, formulation = load_solved_case(file), self.settings.formulation
        arrays = {}
        if self.source is not None:
            holder, case = case, load_case(self.source)
            _require_same_rows(holder, case)
            point = given_point(holder, {})[0]
            arrays = {name: getattr(point, name) for name in stored_arrays(holder)}
        result = check(case, tolerance=self.tolerance, **arrays, **vars(formulation))
        return [
            Finding("problem", None, problem_in_words(case.name, case, formulation)),
            *self._point(result),
            *(self._bound(case, result) if self.bound else ()),
            *(Finding("note", None, note) for note in result.notes if not ignored_data([note])),
        ]

    def _point(self, result: CheckResult) -> Iterator[Finding]:
        size = f"the largest violation, {result.max_violation:.1e} p.u.,"
        against = f"{'is within' if result.feasible else 'exceeds'} the tolerance of {self.tolerance:g}"
        yield Finding(
            "point", result.feasible, f"{'' if result.feasible else 'not '}feasible: {size} {against}"
        )
        listed = result.violations.iloc[: self.most_listed]
        for _, violation in listed.iterrows():
            yield Finding("", None, in_words(violation))
        if rest := len(result.violations) - len(listed):
            yield Finding("", None, f"and {counted(rest, 'smaller violation')}, which --all lists")
        if result.cost is not None:
            caveat = "" if result.feasible else ", of a point that is not feasible"
            yield Finding("cost", None, f"{money(result.cost)} {cost_unit(self.settings.objective)}{caveat}")

    def _bound(self, case: Case, result: CheckResult) -> Iterator[Finding]:
        from noa_opf.methods.prepared import PreparedModel  # it loads the solvers

        if result.cost is None:
            raise InputError(f"{case.name} has no cost table (gencost), so --bound needs --objective losses")
        answer = PreparedModel(seeks_remedies=False).solve(case, self.settings)
        bound, is_exact = answer.lower_bound, result.max_violation <= FEASIBLE
        if answer.status == "infeasible":
            only = "; this one passes only by the tolerance" if result.feasible else ""
            yield Finding("lower bound", False, f"none: the case is proved to have no feasible point{only}")
        elif bound is None:
            yield Finding("lower bound", False, f"none was proved: {answer.reason}")
        elif is_exact and contradicts(bound, case, result.point, self.settings.formulation):
            yield Finding(
                "lower bound", False, f"none is claimed, as {bound:.10g} would contradict the point"
            )
        else:
            unit = cost_unit(self.settings.objective)
            yield Finding("lower bound", True, f"{money(bound, ROUND_FLOOR)} {unit}, certified")
            yield Finding("gap", None, self._gap(result, result.cost, bound))

    def _gap(self, result: CheckResult, cost: float, bound: float) -> str:
        if not result.feasible:
            return "none, as the point is not feasible"
        gap, optimal = proven_gap(cost, bound, self.settings.gap_tol)
        size = "none, as the cost is 0" if gap is None else f"{gap:z.4%}"
        if result.max_violation > FEASIBLE:
            return (
                f"{size}, which proves nothing: the point is not feasible to {FEASIBLE:g} p.u., "
                "so it may cost less than any that is"
            )
        within = f"to within {100 * self.settings.gap_tol:g}%"
        if optimal:
            return f"{size}, so the point is proved optimal {within}"
        return f"{size}, so the point is not proved optimal {within}; method=global may raise the bound"


def _require_same_rows(holder: Case, case: Case) -> None:
    """The point goes by row, so each row must stand at the same buses in both cases."""
    for table, first, second in (
        ("bus", holder.bus[:, :1], case.bus[:, :1]),
        ("gen", holder.gen[:, :1], case.gen[:, :1]),
        ("dcline", dcline_rows(holder)[:, :2], dcline_rows(case)[:, :2]),
    ):
        if not np.array_equal(first, second):
            raise InputError(
                f"the point of {holder.name} does not fit {case.name}: "
                f"their {table} tables do not list the same buses in the same order"
            )
