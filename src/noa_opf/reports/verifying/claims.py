"""Each claim of a stored run, rechecked without solving anything."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from noa_opf.ac_check.flows import Flows
from noa_opf.ac_check.verdict import FEASIBLE, check, contradicts
from noa_opf.errors import InputError
from noa_opf.grid.case import Case, Formulation, OperatingPoint
from noa_opf.grid.easing import eased_problem
from noa_opf.grid.meaning import closed_switches
from noa_opf.grid.outages import Security
from noa_opf.grid.per_unit import build_network
from noa_opf.grid.secure_model import SecureModel
from noa_opf.methods.answer import Answer, Remedy
from noa_opf.methods.settings import Settings
from noa_opf.relaxation.certificate import bound_on, certified_bound, certifies_infeasibility
from noa_opf.relaxation.migration import former_network, was_read_differently
from noa_opf.relaxation.multipliers import Certificate
from noa_opf.reports.storage import stored_remedies
from noa_opf.reports.storage.disk import number_in, read_arrays, read_csv, reading
from noa_opf.reports.storage.reading import entries_of, read_answer
from noa_opf.reports.storage.result_json import FORMAT_VERSION, RunRecord, Summary, read_summary, shed_figures
from noa_opf.reports.storage.stored_case import FoundCase, find_case, matches_source
from noa_opf.reports.storage.stored_outages import read_outages
from noa_opf.reports.storage.stored_point import read_point, read_rows
from noa_opf.reports.text.naming import as_typed
from noa_opf.reports.text.summary import ignored_data
from noa_opf.reports.verifying.finding import ROUNDING, Finding, are_close, is_close
from noa_opf.reports.verifying.outages import checked_states, listed_outages, proved_infeasible

FLOW_COLUMNS = ("pf", "qf", "pt", "qt")
MISREAD = "its release misread a part of this case, so solve it again"


def verify(folder: Path, source: str | None = None) -> list[Finding]:
    """Findings on a run's case, problem, point and proof. An unreadable folder raises InputError."""
    summary = read_summary(folder)
    with entries_of(folder):
        found, settings, claimed = (
            find_case(folder, summary, source),
            Settings.from_summary(summary),
            read_answer(summary),
        )
    if not found.matches:
        where = found.case.source if found.origin == "source" else found.origin
        return [Finding("case", False, f"{where} does not hold the case that result.json describes")]
    case, formulation = found.case, settings.formulation
    findings = [*statement(found, settings)]
    point = read_point(folder, case) if claimed.status == "solved" else None
    after_outages, model = 0.0, None
    outages = read_outages(folder, case) if settings.secure else ()
    if outages or (settings.secure and claimed.status != "unsolved"):  # a run that was stopped lists none
        findings.append(listed := listed_outages(case, settings, outages, summary))
        if not listed.holds:
            return findings
        on_states, after_outages = checked_states(case, settings, outages, point) if point else ([], 0.0)
        findings += [*on_states, *proved_infeasible(case, settings, outages)]
        model = SecureModel(case, formulation, settings.secure, [one.row for one in outages if one.in_model])
    elif summary.get("outages") and not settings.secure:
        findings.append(Finding("outages", False, "claimed by a run that has no secure.outages"))
    findings += [*of_point(case, formulation, claimed, point, after_outages), *_flows(folder, case, point)]
    findings += _shed(case, claimed, point, summary)
    if claimed.lower_bound is not None or claimed.status == "infeasible":
        certificate, version = read_arrays(folder / "certificate.npz"), int(summary["format_version"])
        findings += of_proof(case, formulation, claimed, certificate, point, version, model)
    findings += [*of_gap(claimed, settings), *_remedies(folder, case, settings, summary)]
    if claimed.status not in ("solved", "infeasible") and claimed.lower_bound is None:
        detail = f"the run ended {claimed.status}, with neither a point nor a bound"
        findings.append(Finding("result", False, detail))
    return findings


def statement(found: FoundCase, settings: Settings) -> Iterator[Finding]:
    """Findings that state the case and the problem. Data that differ from their source are no failure."""
    case, name, held = found.case, found.case.name, f"as {found.origin} holds it"
    if found.origin == "source":
        detail = f"{case.source} holds the data that the run solved"
    elif found.origin == "solved.m" or (agrees := matches_source(case, bool(settings.secure))) is None:
        detail = f"{held}; there is no source here to compare it with"
    elif agrees:
        detail = f"{held}, which agrees with {case.source}"
    else:
        detail, name = f"{held}, which DIFFERS from {case.source} as that is now", f"a variant of {name}"
    yield Finding("case", True, detail)
    yield Finding("problem", True, problem_in_words(name, case, settings.formulation, settings.secure))


def problem_in_words(
    name: str, case: Case, formulation: Formulation, security: Security | None = None
) -> str:
    """The case, its edits, the formulation, the outages, and any data that were ignored."""
    choices = [f"{key}={as_typed(value)}" for key, value in vars(formulation).items() if value is not None]
    edits = str(replace(case.scenario, limits=case.limits, shed_cost=case.shed_cost))  # the file's limits too
    problem = " ".join(filter(None, [name, "with", edits, *choices, str(security or "")]))
    return "; ignoring ".join([problem, *ignored_data(case.notes)])


def _flows(folder: Path, case: Case, point: OperatingPoint | None) -> Iterator[Finding]:
    if point is not None and (folder / "branches.csv").exists():
        holds = _has_flows(folder / "branches.csv", case, point)
        yield Finding("flows", holds, f"branches.csv {'has' if holds else 'does not have'} the point's flows")


def of_point(
    case: Case,
    formulation: Formulation,
    claimed: Answer,
    point: OperatingPoint | None,
    after_outages: float = 0.0,
) -> Iterator[Finding]:
    """Findings on `max_violation` and `cost`. There is a point if the status is `solved`.

    `after_outages` is the largest violation in the states of a secure run, which counts too.
    """
    if point is None:
        for claim, value in (("point", claimed.max_violation), ("cost", claimed.cost)):
            if value is not None:
                yield Finding(
                    claim, False, f"claimed {value:.10g}, but a run that is {claimed.status} has no point"
                )
        return
    report = check(case, point, formulation)
    violation = max(report.max_violation, after_outages)
    # The first release measured a closed switch by Ohm's law, whose rounding adds to the violation.
    overstated = closed_switches(case.branch).any() and violation < (claimed.max_violation or 0) <= FEASIBLE
    holds = violation <= FEASIBLE and (overstated or is_close(violation, claimed.max_violation))
    yield Finding(
        "point", holds, f"largest violation, p.u., {_versus(claimed.max_violation, violation, '.1e')}"
    )
    yield Finding("cost", is_close(report.cost, claimed.cost), _versus(claimed.cost, report.cost, ".10g"))


def _shed(case: Case, claimed: Answer, point: OperatingPoint | None, summary: Summary) -> Iterator[Finding]:
    actual = shed_figures(RunRecord(claimed.status, cost=claimed.cost, point=point, case=case))
    if actual["shed"] is not None or any(map(summary.get, actual)):
        holds = are_close(actual, dict(summary))
        total = f"{actual['shed'] or 0:.6g} MW"
        yield Finding("shed", holds, f"result.json {'has' if holds else 'does not have'} the point's {total}")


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


def _has_flows(path: Path, case: Case, point: OperatingPoint) -> bool:
    stated = read_rows(path, case.branch, FLOW_COLUMNS)
    actual = np.ascontiguousarray(Flows(case, point).powers).view(float)
    return np.allclose(stated, actual, rtol=ROUNDING, atol=FEASIBLE * case.base_mva)


def of_proof(
    case: Case,
    formulation: Formulation,
    claimed: Answer,
    certificate: Certificate,
    point: OperatingPoint | None,
    version: int = FORMAT_VERSION,
    model: SecureModel | None = None,
) -> Iterator[Finding]:
    """Findings on the certificate, which in a secure run is that of its `model`.

    `version` is the run's format, as earlier releases read some cases differently.
    """
    findings, problem = [], (model.case, model.formulation) if model else (case, formulation)
    try:
        if claimed.status == "infeasible":
            proved = certifies_infeasibility(*problem, certificate)
            detail = f"the certificate {'proves' if proved else 'does not prove'} it"
            findings.append(Finding("infeasibility", proved, detail))
        if claimed.lower_bound is not None:
            certified = certified_bound(*problem, certificate)
            findings.append(
                _bound(case, formulation, certificate, certified, claimed.lower_bound, point, version < 3)
            )
    except InputError as error:
        claim = "infeasibility" if claimed.status == "infeasible" else "lower bound"
        findings.append(Finding(claim, False, str(error)))
    for finding in findings:
        is_excused = not finding.holds and _was_misread(case, formulation, version)
        yield replace(finding, detail=f"{finding.detail}; {MISREAD}") if is_excused else finding


def _bound(
    case: Case,
    formulation: Formulation,
    certificate: Certificate,
    certified: float,
    bound: float,
    point: OperatingPoint | None,
    is_old: bool,
) -> Finding:
    def reaches(certified: float) -> bool:
        return certified >= bound or is_close(certified, bound)

    caveat = ""
    # Where the two readings of a switch differ by more than rounding, the run's own point tends to show it.
    if is_old and point is not None and not reaches(certified):
        with suppress(InputError):
            if former := former_network(case, build_network(case, formulation)):
                certified = bound_on(former, certificate)
                caveat = " with Ohm's law on the closed switches, as the run's release read them"
    detail = f"claimed {bound:.10g}, certified {certified:.10g}{caveat}"
    if point is not None and contradicts(certified, case, point, formulation):
        return Finding(
            "lower bound", False, f"{detail}, which contradicts the point that passes the AC check"
        )
    return Finding("lower bound", reaches(certified), detail)


def _was_misread(case: Case, formulation: Formulation, version: int) -> bool:
    with suppress(InputError):
        return was_read_differently(case, build_network(case, formulation), version)
    return False


def of_gap(claimed: Answer, settings: Settings) -> Iterator[Finding]:
    """Findings on `gap` and `optimal`, given the claimed cost and bound."""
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
