"""What a run claims of the method's own point and own bound, rechecked."""

import math
from collections.abc import Iterator

from noa_opf.ac_check.verdict import FEASIBLE, check, contradicts
from noa_opf.errors import InputError
from noa_opf.grid.case import Case, Formulation, OperatingPoint
from noa_opf.grid.per_unit import build_network
from noa_opf.record.answer import Answer
from noa_opf.relaxation.method_cuts import bound_with_cuts, stored_cuts
from noa_opf.relaxation.multipliers import fitting
from noa_opf.reports.verifying.finding import Finding, are_close, reaches


def of_method(
    claimed: Answer, case: Case, formulation: Formulation, point: OperatingPoint | None
) -> Iterator[Finding]:
    """Findings on a method's work on this case. `point` is the run's checked one."""
    points = [point] if point else []
    try:
        if (own := claimed.noa_point) is not None:
            with fitting("noa_point.npz does not fit this case"):
                found = check(case, own, formulation)
            is_feasible = bool(found.max_violation <= FEASIBLE)
            actual = {
                "noa_violation": found.max_violation if math.isfinite(found.max_violation) else None,
                "noa_feasible": is_feasible,
                "noa_checked_cost": found.cost if is_feasible else None,
            }
            verdict = f"{'feasible' if is_feasible else 'not feasible'}, by {found.max_violation:.1e} p.u."
            holds = are_close(actual, claimed.summary())
            yield Finding("own point", holds, verdict if holds else f"{verdict}, which result.json misstates")
            points += [own] if is_feasible else []
        elif claimed.noa_checked_cost is not None:
            yield Finding("own point", False, "its cost is claimed, but it is not stored")
    except InputError as error:
        yield Finding("own point", False, str(error))
    try:
        if claimed.method_bound is not None:
            yield _of_bound(claimed, claimed.method_bound, case, formulation, points)
    except InputError as error:
        yield Finding("method bound", False, str(error))


def _of_bound(
    claimed: Answer, bound: float, case: Case, formulation: Formulation, points: list[OperatingPoint]
) -> Finding:
    detail = f"claimed {bound:.10g}"
    if any(contradicts(bound, case, point, formulation) for point in points):
        return Finding("method bound", False, f"{detail}, above the cost of a checked point")
    if (certificate := claimed.method_certificate) is None:
        return Finding("method bound", None, f"{detail}, uncertified: it is only a solver's value", True)
    model, cuts = stored_cuts(build_network(case, formulation), certificate)
    for point in points:
        if broken := cuts.broken_by(model, point, check(case, point, formulation).max_violation):
            return Finding("method bound", False, f"{detail}, but a checked point breaks its row {broken[0]}")
    certified = bound_with_cuts(model, cuts, certificate)
    detail += f", certified {certified:.10g} if the method's {len(cuts.limits):,} rows are valid"
    return Finding("method bound", reaches(certified, bound), detail, True)
