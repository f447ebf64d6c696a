"""Each claim of a stored run, rechecked without solving anything."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from noa_opf.check.flows import Flows
from noa_opf.check.verdict import FEASIBLE, check
from noa_opf.errors import InputError
from noa_opf.grid.case import Case, Formulation, OperatingPoint
from noa_opf.methods.answer import Answer
from noa_opf.methods.settings import Settings
from noa_opf.relaxation.certificate import certified_bound, certifies_infeasibility
from noa_opf.reports.disk import read_arrays
from noa_opf.reports.files import read_summary
from noa_opf.reports.naming import as_typed
from noa_opf.reports.reading import entries_of, read_answer, read_settings
from noa_opf.reports.stored_case import FoundCase, find_case, matches_source
from noa_opf.reports.stored_point import read_point, read_rows

ROUNDING = 1e-8  # by how much a figure may differ when another machine or release works it out again
FLOW_COLUMNS = ("pf", "qf", "pt", "qt")


@dataclass(frozen=True)
class Finding:
    claim: str
    holds: bool
    detail: str


def verify(folder: Path, source: str | None = None) -> list[Finding]:
    """The first findings state the case and the problem. A folder that cannot be read raises InputError."""
    summary = read_summary(folder)
    with entries_of(folder):
        found, settings, claimed = (
            find_case(folder, summary, source),
            read_settings(summary),
            read_answer(summary),
        )
    if not found.matches:
        where = found.case.source if found.origin == "source" else found.origin
        return [Finding("case", False, f"{where} does not hold the case that result.json describes")]
    case, formulation = found.case, settings.formulation
    findings = [
        *_statement(found, formulation),
        *_point(folder, case, formulation, claimed),
        *_proof(folder, case, formulation, claimed),
        *_gap(claimed, settings),
    ]
    if claimed.status not in ("solved", "infeasible") and claimed.lower_bound is None:
        detail = f"the run ended {claimed.status}, with neither a point nor a bound"
        findings.append(Finding("result", False, detail))
    return findings


def is_close(first: float, second: float | None) -> bool:
    return second is not None and math.isclose(first, second, rel_tol=ROUNDING, abs_tol=ROUNDING)


def _statement(found: FoundCase, formulation: Formulation) -> Iterator[Finding]:
    """A user may have edited the tables in Python, or the file since: no fault, but it must be said."""
    case, name, held = found.case, found.case.name, f"as {found.origin} holds it"
    if found.origin == "source":
        detail = f"{case.source} holds the data that the run solved"
    elif found.origin == "solved.m" or (agrees := matches_source(case)) is None:
        detail = f"{held}; there is no source here to compare it with"
    elif agrees:
        detail = f"{held}, which agrees with {case.source}"
    else:
        detail, name = f"{held}, which DIFFERS from {case.source} as that is now", f"a variant of {name}"
    yield Finding("case", True, detail)
    choices = [f"{key}={as_typed(value)}" for key, value in vars(formulation).items() if value is not None]
    yield Finding("problem", True, " ".join([name, "with", *str(case.scenario).split(), *choices]))


def _point(folder: Path, case: Case, formulation: Formulation, claimed: Answer) -> Iterator[Finding]:
    if claimed.status != "solved":
        for claim, value in (("point", claimed.max_violation), ("cost", claimed.cost)):
            if value is not None:
                yield Finding(
                    claim, False, f"claimed {value:.10g}, but a run that is {claimed.status} has no point"
                )
        return
    point = read_point(folder, case)
    report = check(case, point, formulation)
    violation = report.max_violation
    holds = violation <= FEASIBLE and is_close(violation, claimed.max_violation)
    yield Finding(
        "point", holds, f"largest violation, p.u., {_versus(claimed.max_violation, violation, '.1e')}"
    )
    yield Finding("cost", is_close(report.cost, claimed.cost), _versus(claimed.cost, report.cost, ".10g"))
    if (folder / "branches.csv").exists():
        holds = _has_flows(folder / "branches.csv", case, point)
        yield Finding("flows", holds, f"branches.csv {'has' if holds else 'does not have'} the point's flows")


def _has_flows(path: Path, case: Case, point: OperatingPoint) -> bool:
    stated = read_rows(path, case.branch, FLOW_COLUMNS)
    actual = np.ascontiguousarray(Flows(case, point).powers).view(float)
    return np.allclose(stated, actual, rtol=ROUNDING, atol=FEASIBLE * case.base_mva)


def _proof(folder: Path, case: Case, formulation: Formulation, claimed: Answer) -> Iterator[Finding]:
    bound, is_infeasible = claimed.lower_bound, claimed.status == "infeasible"
    if bound is None and not is_infeasible:
        return
    certificate = read_arrays(folder / "certificate.npz")
    try:
        if is_infeasible:
            proved = certifies_infeasibility(case, formulation, certificate)
            yield Finding(
                "infeasibility", proved, f"the certificate {'proves' if proved else 'does not prove'} it"
            )
        if bound is not None:
            certified = certified_bound(case, formulation, certificate)
            holds = certified >= bound or is_close(certified, bound)
            yield Finding("lower bound", holds, f"claimed {bound:.10g}, certified {certified:.10g}")
    except InputError as error:
        yield Finding("infeasibility" if is_infeasible else "lower bound", False, str(error))


def _gap(claimed: Answer, settings: Settings) -> Iterator[Finding]:
    """From the claimed cost and bound, which have findings of their own."""
    cost, bound = claimed.cost, claimed.lower_bound
    if claimed.status != "solved" or cost is None or bound is None:
        for claim, is_made in (("gap", claimed.gap is not None), ("optimal", claimed.optimal)):
            if is_made:
                yield Finding(claim, False, "claimed without both a point and a bound")
        return
    # A cost of zero leaves no relative gap, unless the bound meets it.
    gap = (cost - bound) / abs(cost) if cost else 0.0 if is_close(bound, 0.0) else math.inf
    if claimed.gap is not None:
        yield Finding("gap", is_close(gap, claimed.gap), _versus(claimed.gap, gap, ".6g"))
    if claimed.optimal:
        holds = gap <= settings.gap_tol * (1 + ROUNDING)
        yield Finding(
            "optimal", holds, f"the gap {'is within' if holds else 'exceeds'} gap_tol={settings.gap_tol:g}"
        )


def _versus(claimed: float | None, actual: float, form: str) -> str:
    return f"claimed {'nothing' if claimed is None else format(claimed, form)}, recomputed {actual:{form}}"
