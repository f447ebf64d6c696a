"""What a secure run claims of its outages, rechecked without solving anything."""

from collections.abc import Iterator, Sequence
from contextlib import suppress

from noa_opf.ac_check.after_outage import excess_move, state_violation
from noa_opf.ac_check.verdict import FEASIBLE
from noa_opf.errors import InputError
from noa_opf.grid.case import Case, OperatingPoint
from noa_opf.grid.outages import islanding
from noa_opf.grid.secure_model import SecureModel
from noa_opf.grid.wording import listing
from noa_opf.record.answer import Outage
from noa_opf.record.settings import Settings
from noa_opf.relaxation.certificate import certifies_infeasibility
from noa_opf.reports.storage.result_json import Summary
from noa_opf.reports.storage.stored_outages import STATUSES, not_covered, outage_figures
from noa_opf.reports.text.screen import counted
from noa_opf.reports.verifying.finding import Finding, are_close


def listed_outages(case: Case, settings: Settings, outages: Sequence[Outage], summary: Summary) -> Finding:
    """Whether outages.csv has the outages that were asked for, and the model only those that it may."""
    rows, splits, status = [outage.row for outage in outages], islanding(case), summary["status"]
    if rows != settings.secure.rows(case):
        return Finding("outages", False, "outages.csv does not list each outage of secure.outages once")
    figures, may_drop = outage_figures(case, outages), settings.secure.outages == "all"
    faults = {
        "is wrong about islanding": lambda one: (one.status == "islanding") != splits[one.row - 1],
        "has an islanding outage in the model": lambda one: one.in_model and splits[one.row - 1],
        # The bound would then be that of a harder problem than the one that the run claims to have solved.
        "has an outage in the model that is not secure": lambda one: (
            one.in_model and one.status != "secure" and (status == "solved" or may_drop)
        ),
        "drops an outage that was named": lambda one: (
            status == "solved" and not may_drop and one.status != "secure"
        ),
        "calls an outage secure in a run with no secure dispatch": lambda one: (
            status in ("infeasible", "unsolved") and one.status == "secure"
        ),
    }
    for fault, is_at_fault in faults.items():
        if wrong := [outage.row for outage in outages if is_at_fault(outage)]:
            return Finding("outages", False, f"outages.csv {fault}: {_rows(wrong)}")
    if not are_close(figures, summary.get("outages")):
        return Finding("outages", False, "result.json and outages.csv differ")
    counts = ", ".join(f"{figures[status]} {status}" for status in STATUSES if figures[status])
    unchecked = "; with no point, the run has no states to check" if status == "bounded" else ""
    uncovered = f"; {count} not covered" if (count := not_covered(summary)) else ""
    detail = f"{counts or 'none'}; {len(figures['model_rows'])} in the model{uncovered}{unchecked}"
    return Finding("outages", True, detail)


def checked_states(
    case: Case, settings: Settings, outages: Sequence[Outage], dispatch: OperatingPoint
) -> tuple[list[Finding], float]:
    """Findings on the states after the secure outages and on the moves, and the largest violation."""
    secure = [outage for outage in outages if outage.status == "secure"]
    if missing := [outage.row for outage in secure if outage.state is None]:
        return [Finding("states", False, f"there is no state after the outage of {_rows(missing)}")], 0.0
    states = {outage.row: outage.state for outage in secure if outage.state is not None}
    physics = {
        row: state_violation(case, dispatch, row, state, settings.secure, settings.formulation)
        for row, state in states.items()
    }
    moves = {row: excess_move(case, dispatch, state, settings.secure) for row, state in states.items()}
    worst, furthest = max(physics.values(), default=0.0), max(moves.values(), default=0.0)
    unmet, beyond = ([row for row, size in sizes.items() if size > FEASIBLE] for sizes in (physics, moves))
    on_states = f"largest violation {worst:.1e} p.u., after " + (
        f"the outage of {_rows(unmet)}" if unmet else counted(len(states), "outage")
    )
    on_moves = (
        f"up to {furthest * case.base_mva:.4g} MW more than is allowed, after the outage of {_rows(beyond)}"
        if beyond
        else f"every generator stays within secure.redispatch={settings.secure.redispatch:g}"
    )
    return [Finding("states", not unmet, on_states), Finding("moves", not beyond, on_moves)], max(
        worst, furthest
    )


def proved_infeasible(case: Case, settings: Settings, outages: Sequence[Outage]) -> Iterator[Finding]:
    """A finding on the outages that are said to be infeasible, if there are any."""

    def is_proved(outage: Outage) -> bool:
        model = SecureModel(case, settings.formulation, settings.secure, [outage.row])
        with suppress(InputError):
            return certifies_infeasibility(model.case, model.formulation, outage.certificate or {})
        return False

    if claimed := [outage for outage in outages if outage.status == "infeasible"]:
        unproved = [outage.row for outage in claimed if not is_proved(outage)]
        proof = f"certificates prove that no dispatch survives {counted(len(claimed), 'outage')}"
        yield Finding("unsurvivable", not unproved, f"not proved of {_rows(unproved)}" if unproved else proof)


def _rows(rows: Sequence[int]) -> str:
    return listing(rows, "branch row", "branch rows")
