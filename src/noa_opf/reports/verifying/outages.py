"""What a secure run claims of its outages, rechecked without solving anything."""

from collections.abc import Iterator, Sequence
from contextlib import suppress

from noa_opf.ac_check.after_outage import excess_move, state_violation
from noa_opf.ac_check.verdict import FEASIBLE
from noa_opf.errors import InputError
from noa_opf.grid.case import Case, OperatingPoint
from noa_opf.grid.outages import in_words, islanding
from noa_opf.grid.secure_model import SecureModel
from noa_opf.record.answer import Outage
from noa_opf.record.settings import Settings
from noa_opf.relaxation.certificate import certifies_infeasibility
from noa_opf.reports.storage.result_json import Summary
from noa_opf.reports.storage.stored_outages import STATUSES, keys_in, not_covered, outage_figures
from noa_opf.reports.text.screen import counted
from noa_opf.reports.verifying.finding import Finding, are_close


def listed_outages(case: Case, settings: Settings, outages: Sequence[Outage], summary: Summary) -> Finding:
    """Whether outages.csv has the outages that were asked for, and the model only those that it may."""
    keys, splits, status = [outage.key for outage in outages], islanding(case), summary["status"]
    if keys != settings.secure.keys(case):
        return Finding("outages", False, "outages.csv does not list each outage of secure.outages once")
    figures, may_drop = outage_figures(case, outages), settings.secure.may_drop
    faults = {
        "is wrong about islanding": lambda one: (one.status == "islanding") != (one.key in splits),
        "has an islanding outage in the model": lambda one: one.in_model and one.key in splits,
        # The bound would then be that of a harder problem than the one that the run claims to have solved.
        "has an outage in the model that is not secure": lambda one: (
            one.in_model and one.status != "secure" and (status == "solved" or may_drop(one.key))
        ),
        "drops an outage that was named": lambda one: (
            status == "solved" and not may_drop(one.key) and one.status != "secure"
        ),
        "calls an outage secure in a run with no secure dispatch": lambda one: (
            status in ("infeasible", "unsolved") and one.status == "secure"
        ),
    }
    for fault, is_at_fault in faults.items():
        if wrong := [outage.key for outage in outages if is_at_fault(outage)]:
            return Finding("outages", False, f"outages.csv {fault}: {in_words(wrong)}")
    if not are_close(figures, summary.get("outages")):
        return Finding("outages", False, "result.json and outages.csv differ")
    counts = ", ".join(f"{figures[status]} {status}" for status in STATUSES if figures[status])
    unchecked = "; with no point, the run has no states to check" if status == "bounded" else ""
    uncovered = f"; {count} not covered" if (count := not_covered(summary)) else ""
    detail = f"{counts or 'none'}; {len(keys_in(figures, 'model'))} in the model{uncovered}{unchecked}"
    return Finding("outages", True, detail)


def checked_states(
    case: Case, settings: Settings, outages: Sequence[Outage], dispatch: OperatingPoint
) -> tuple[list[Finding], float]:
    """Findings on the states after the secure outages and on the moves, and the largest violation."""
    secure = [outage for outage in outages if outage.status == "secure"]
    if missing := [outage.key for outage in secure if outage.state is None]:
        return [Finding("states", False, f"there is no state after the outage of {in_words(missing)}")], 0.0
    states = {outage.key: outage.state for outage in secure if outage.state is not None}
    physics = {
        key: state_violation(case, dispatch, key, state, settings.secure, settings.formulation)
        for key, state in states.items()
    }
    moves = {key: excess_move(case, dispatch, key, state, settings.secure) for key, state in states.items()}
    worst, furthest = max(physics.values(), default=0.0), max(moves.values(), default=0.0)
    unmet, beyond = ([key for key, size in sizes.items() if size > FEASIBLE] for sizes in (physics, moves))
    on_states = f"largest violation {worst:.1e} p.u., after " + (
        f"the outage of {in_words(unmet)}" if unmet else counted(len(states), "outage")
    )
    on_moves = (
        f"up to {furthest * case.base_mva:.4g} MW more than is allowed, after the outage of "
        + in_words(beyond)
        if beyond
        else f"every generator stays within secure.redispatch={settings.secure.redispatch:g}"
    )
    return [Finding("states", not unmet, on_states), Finding("moves", not beyond, on_moves)], max(
        worst, furthest
    )


def proved_infeasible(case: Case, settings: Settings, outages: Sequence[Outage]) -> Iterator[Finding]:
    """A finding on the outages that are said to be infeasible, if there are any."""

    def is_proved(outage: Outage) -> bool:
        model = SecureModel(case, settings.formulation, settings.secure, [outage.key])
        with suppress(InputError):
            return certifies_infeasibility(model.case, model.formulation, outage.certificate or {})
        return False

    if claimed := [outage for outage in outages if outage.status == "infeasible"]:
        unproved = [outage.key for outage in claimed if not is_proved(outage)]
        proof = f"certificates prove that no dispatch survives {counted(len(claimed), 'outage')}"
        yield Finding(
            "unsurvivable", not unproved, f"not proved of {in_words(unproved)}" if unproved else proof
        )
