"""Each claim of a record, be it a run's or a sample's, rechecked without solving anything."""

import math
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace

from noa_opf.ac_check.verdict import FEASIBLE, check, contradicts
from noa_opf.errors import InputError
from noa_opf.grid.case import Case, Formulation
from noa_opf.grid.meaning import closed_switches
from noa_opf.grid.outages import Security
from noa_opf.grid.per_unit import build_network
from noa_opf.grid.secure_model import SecureModel
from noa_opf.grid.wording import ignored_data
from noa_opf.record.answer import Answer
from noa_opf.record.settings import Settings
from noa_opf.relaxation.certificate import bound_on, certified_bound, certifies_infeasibility
from noa_opf.relaxation.migration import former_network, was_read_differently
from noa_opf.reports.storage.result_json import FORMAT_VERSION, RunRecord, Summary, shed_figures
from noa_opf.reports.storage.stored_case import FoundCase, matches_source
from noa_opf.reports.text.naming import as_typed, horizon_figures, words
from noa_opf.reports.verifying.finding import ROUNDING, Finding, are_close, is_close, reaches
from noa_opf.reports.verifying.method_claims import of_method
from noa_opf.reports.verifying.outages import checked_states, listed_outages, proved_infeasible

MISREAD = "its release misread a part of this case, so solve it again"


def of_record(claimed: RunRecord, summary: Summary, on_tables: Iterable[Finding] = ()) -> Iterator[Finding]:
    """Findings on its outages, its point, its proof and its gap.

    Args:
        claimed: What is stored. It has a point if it is `solved`, and no certificate if none was to be kept.
        summary: Its result.json, or its row of samples.parquet.
        on_tables: The findings on its tables, which follow those on the point.
    """
    assert claimed.case is not None
    case, settings, point, outages = claimed.case, claimed.settings, claimed.point, claimed.contingencies
    after_outages, problem = 0.0, (case, settings.formulation)
    if outages or (settings.secure and claimed.status != "unsolved"):  # a run that was stopped lists none
        yield (listed := listed_outages(case, settings, outages, summary))
        if not listed.holds:
            return
        on_states, after_outages = checked_states(case, settings, outages, point) if point else ([], 0.0)
        yield from (*on_states, *proved_infeasible(case, settings, outages))
        model = SecureModel(*problem, settings.secure, [one.key for one in outages if one.in_model])
        problem = model.case, model.formulation
    elif summary.get("outages") and not settings.secure:
        yield Finding("outages", False, "claimed by a run that has no secure.outages")
    yield from (*_of_point(case, claimed, after_outages), *on_tables, *of_shed(claimed, summary))
    yield from _of_proof(case, claimed, problem, int(summary.get("format_version", FORMAT_VERSION)))
    yield from of_gap(claimed)
    if point and outages:  # the method worked on the model
        point = model.joined(point, [one.state for one in outages if one.in_model and one.state])
    yield from of_method(claimed, *problem, point)


def statement(found: FoundCase, settings: Settings) -> Iterator[Finding]:
    """Findings that state the case and the problem. Data that differ from their source are no failure."""
    case, name, held, agrees = found.case, found.case.name, f"as {found.origin} holds it", None
    if found.origin == "source":
        detail, agrees = f"{case.source} holds the data that the run solved", True
    elif found.origin == "solved.m" or (agrees := matches_source(case, bool(settings.secure))) is None:
        detail = f"{held}; there is no source here to compare it with"
    elif agrees:
        detail = f"{held}, which agrees with {case.source}"
    else:
        detail, name = f"{held}, which DIFFERS from {case.source} as that is now", f"a variant of {name}"
    yield Finding("case", True, detail, is_caveat=not agrees)
    yield Finding("problem", True, problem_in_words(name, case, settings.formulation, settings.secure))


def problem_in_words(
    name: str, case: Case, formulation: Formulation, security: Security | None = None
) -> str:
    """The case, its edits, the formulation, the outages, and any data that were ignored."""
    choices = [f"{key}={as_typed(value)}" for key, value in vars(formulation).items() if value is not None]
    edits = str(replace(case.scenario, limits=case.limits, shed_cost=case.shed_cost))  # the file's limits too
    edits += (
        f" {words({f'horizon.{k}': v for k, v in about.items()})}" if (about := horizon_figures(case)) else ""
    )
    problem = " ".join(filter(None, [name, "with", edits.strip(), *choices, str(security or "")]))
    return "; ignoring ".join([problem, *ignored_data(case.notes)])


def _of_point(case: Case, claimed: RunRecord, after_outages: float) -> Iterator[Finding]:
    """Findings on `cost`, and on `max_violation`, which includes the largest `after_outages`."""
    if (point := claimed.point) is None:
        yield from of_no_point(claimed)
        return
    report = check(case, point, claimed.settings.formulation)
    violation = max(report.max_violation, after_outages)
    # The first release measured a closed switch by Ohm's law, whose rounding adds to the violation.
    overstated = closed_switches(case.branch).any() and violation < (claimed.max_violation or 0) <= FEASIBLE
    holds = violation <= FEASIBLE and (overstated or is_close(violation, claimed.max_violation))
    yield Finding(
        "point", holds, f"largest violation, p.u., {versus(claimed.max_violation, violation, '.1e')}"
    )
    yield Finding("cost", is_close(report.cost, claimed.cost), versus(claimed.cost, report.cost, ".10g"))


def of_no_point(claimed: RunRecord) -> Iterator[Finding]:
    for claim, value in (("point", claimed.max_violation), ("cost", claimed.cost)):
        if value is not None:
            yield Finding(
                claim, False, f"claimed {value:.10g}, but a run that is {claimed.status} has no point"
            )


def of_shed(claimed: RunRecord, summary: Summary) -> Iterator[Finding]:
    actual = {key: one for key, one in shed_figures(claimed).items() if key in summary or key == "shed"}
    if actual["shed"] is not None or any(map(summary.get, actual)):
        holds, total = are_close(actual, dict(summary)), f"{actual['shed'] or 0:.6g} MW"
        yield Finding("shed", holds, f"the result {'has' if holds else 'does not have'} the point's {total}")


def _of_proof(
    case: Case, claimed: RunRecord, problem: tuple[Case, Formulation], version: int
) -> Iterator[Finding]:
    """Findings on the certificate of that `problem`, which in a secure run is its model.

    `version` is the run's format, as earlier releases read some cases differently.
    """
    formulation, certificate, bound = claimed.settings.formulation, claimed.certificate, claimed.lower_bound
    findings = []
    if certificate is None:
        if bound is not None and claimed.point and contradicts(bound, case, claimed.point, formulation):
            yield Finding("lower bound", False, f"claimed {bound:.10g}, above the cost of the point")
        return
    try:
        if not certificate:
            raise InputError("it has no certificate that can be read")
        if claimed.status == "infeasible":
            proved = certifies_infeasibility(*problem, certificate)
            detail = f"the certificate {'proves' if proved else 'does not prove'} it"
            findings.append(Finding("infeasibility", proved, detail))
        if bound is not None:
            findings.append(_of_bound(case, claimed, bound, certified_bound(*problem, certificate), version))
    except InputError as error:
        claim = "infeasibility" if claimed.status == "infeasible" else "lower bound"
        findings.append(Finding(claim, False, str(error)))
    for finding in findings:
        is_excused = not finding.holds and _was_misread(case, formulation, version)
        yield replace(finding, detail=f"{finding.detail}; {MISREAD}") if is_excused else finding


def needs_proof(claimed: Answer) -> bool:
    return claimed.lower_bound is not None or claimed.status == "infeasible"


def _of_bound(case: Case, claimed: RunRecord, bound: float, certified: float, version: int) -> Finding:
    formulation, point, caveat = claimed.settings.formulation, claimed.point, ""
    # Where the two readings of a switch differ by more than rounding, the run's own point tends to show it.
    if version < 3 and point is not None and not reaches(certified, bound):
        with suppress(InputError):
            if former := former_network(case, build_network(case, formulation)):
                certified = bound_on(former, claimed.certificate or {})
                caveat = " with Ohm's law on the closed switches, as the run's release read them"
    detail = f"claimed {bound:.10g}, certified {certified:.10g}{caveat}"
    if point is not None and contradicts(certified, case, point, formulation):
        return Finding(
            "lower bound", False, f"{detail}, which contradicts the point that passes the AC check"
        )
    return Finding("lower bound", reaches(certified, bound), detail)


def _was_misread(case: Case, formulation: Formulation, version: int) -> bool:
    with suppress(InputError):
        return was_read_differently(case, build_network(case, formulation), version)
    return False


def of_gap(claimed: RunRecord) -> Iterator[Finding]:
    """Findings on `gap` and `optimal`, given the claimed cost and bound."""
    cost, bound, tolerance = claimed.cost, claimed.lower_bound, claimed.settings.gap_tol
    if claimed.status != "solved" or cost is None or bound is None:
        for claim, is_made in (("gap", claimed.gap is not None), ("optimal", claimed.optimal)):
            if is_made:
                yield Finding(claim, False, "claimed without both a point and a bound")
        return
    # A cost of zero leaves no relative gap, unless the bound meets it.
    gap = (cost - bound) / abs(cost) if cost else 0.0 if is_close(bound, 0.0) else math.inf
    if claimed.gap is not None:
        yield Finding("gap", is_close(gap, claimed.gap), versus(claimed.gap, gap, ".6g"))
    if claimed.optimal:
        holds = gap <= tolerance * (1 + ROUNDING)
        yield Finding(
            "optimal", holds, f"the gap {'is within' if holds else 'exceeds'} gap_tol={tolerance:g}"
        )


def versus(claimed: float | None, actual: float, form: str) -> str:
    return f"claimed {'nothing' if claimed is None else format(claimed, form)}, recomputed {actual:{form}}"
