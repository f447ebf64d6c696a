"""What a horizon claims of its schedule and of its bound, rechecked without solving anything."""

import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from noa_opf.ac_check.schedule import check_schedule
from noa_opf.ac_check.verdict import FEASIBLE
from noa_opf.errors import InputError
from noa_opf.grid.horizon_model import HorizonModel
from noa_opf.record.answer import Schedule
from noa_opf.relaxation.horizon_proof import horizon_bound, rules_out_horizon
from noa_opf.reports.storage.result_json import RunRecord, Summary
from noa_opf.reports.storage.stored_schedule import MissingPeriod, read_schedule
from noa_opf.reports.text.naming import horizon_figures
from noa_opf.reports.text.screen import counted
from noa_opf.reports.verifying import claims
from noa_opf.reports.verifying.columns import differences
from noa_opf.reports.verifying.finding import Finding, is_close, reaches

_CODES = {  # of the findings on what ties the periods, by the kinds of violation
    "ramp": "ramps",
    **dict.fromkeys(("stored_energy", "energy_rating", "both_directions", "battery_reactive"), "storage"),
}


def of_horizon(folder: Path, claimed: RunRecord, summary: Summary) -> Iterator[Finding]:
    """`claimed` has the figures and the certificate. The schedule is read here."""
    assert claimed.case is not None
    model = HorizonModel(claimed.case, claimed.settings.formulation)
    try:
        schedule = read_schedule(folder, model.periods) if claimed.status == "solved" else None
    except MissingPeriod as error:
        yield Finding("periods", False, str(error))
        return
    length = f"{counted(model.periods.count, 'period')} of {model.periods.hours:g} h"
    yield Finding(
        "periods", summary.get("horizon") == horizon_figures(claimed.case), f"the case has {length}"
    )
    claimed = replace(claimed, schedule=schedule)
    if schedule:
        yield from (*_of_schedule(model, schedule, claimed), *_of_tables(folder, claimed))
    else:
        yield from claims.of_no_point(claimed)
    yield from (*claims.of_shed(claimed, summary), *_of_proof(model, claimed), *claims.of_gap(claimed))


def _of_schedule(model: HorizonModel, schedule: Schedule, claimed: RunRecord) -> Iterator[Finding]:
    checks = check_schedule(model.periods, schedule.points, schedule.energy)
    worst: dict[str, tuple[float, int, str]] = {}
    for period, one in enumerate(checks):
        for kind, size in one.violations.items():
            code = _CODES.get(kind, "point")
            worst[code] = max(worst.get(code, (0.0, 0, "")), (size, period, kind))
    is_true = is_close(max(one.max_violation for one in checks), claimed.max_violation)
    for code, (size, period, kind) in worst.items():
        where = f", in period {period} ({kind.replace('_', ' ')})" if size > FEASIBLE else ""
        stated = "" if is_true or code != "point" else "; result.json has another max_violation"
        yield Finding(
            code, size <= FEASIBLE and not stated, f"largest violation {size:.1e} p.u.{where}{stated}"
        )
    cost = math.fsum(one.cost for one in checks)
    yield Finding("cost", is_close(cost, claimed.cost), claims.versus(claimed.cost, cost, ".10g"))


def _of_tables(folder: Path, claimed: RunRecord) -> Iterator[Finding]:
    assert claimed.case is not None
    for name, table in claimed.tables_by_period.items():
        if wrong := differences(folder / f"{name}.csv", table, claimed.case.base_mva):
            yield Finding("tables", False, f"{name}.csv differs from the schedule in {', '.join(wrong)}")


def _of_proof(model: HorizonModel, claimed: RunRecord) -> Iterator[Finding]:
    code, bound = "infeasibility" if claimed.status == "infeasible" else "lower bound", claimed.lower_bound
    try:
        if claimed.status == "infeasible":
            proved = rules_out_horizon(model, claimed.certificate or {})
            yield Finding(code, proved, f"the certificate {'proves' if proved else 'does not prove'} it")
        if bound is not None:
            certified = horizon_bound(model, claimed.certificate or {})
            detail = f"claimed {bound:.10g}, certified {certified:.10g}"
            yield Finding("lower bound", reaches(certified, bound), detail)
    except InputError as error:
        yield Finding(code, False, str(error))
