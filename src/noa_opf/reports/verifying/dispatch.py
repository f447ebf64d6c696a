"""The AC check of another tool's dispatch, with each violation named."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from decimal import ROUND_CEILING, Context
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from noa_opf.ac_check import verdict
from noa_opf.ac_check.flows import Flows
from noa_opf.ac_check.limits import Limit, limits
from noa_opf.declaration import POSITIVE
from noa_opf.errors import InputError
from noa_opf.formats.loading import Source
from noa_opf.formats.nets.results import load_solved_case
from noa_opf.grid.case import Case, Formulation, OperatingPoint
from noa_opf.grid.columns import Bus
from noa_opf.record.settings import Settings
from noa_opf.reports.tables import LIMITS, buses_of, element_name
from noa_opf.reports.text.screen import counted
from noa_opf.reports.verifying.given_point import given_point
from noa_opf.reports.verifying.rounding import rounding_reach

if TYPE_CHECKING:
    import pandas as pd

UNITS = {kind: unit for kind, (_, unit) in LIMITS.items()} | {
    "real_balance": "MW",
    "reactive_balance": "MVAr",
    "out_of_service": "MVA",
    "power_factor": "MVA",
    "closed_switch": "p.u.",
    "dcline_loss": "MW",
    "limit": "",
    "shed": "MW",
}
COLUMNS = {
    **{"element": str, "kind": str, "size": float, "unit": str, "side": str, "value": float, "limit": float},
    **{"per_unit": float, "within_rounding": bool, "table": str, "row": np.int64, "buses": str},
}
SOLVER_TOLERANCE = 5e-4  # p.u.: about the most that other solvers leave at their default settings
FAR_BETTER = 0.1  # the share of the imbalance that is left when a mistake of units is undone


@dataclass(frozen=True, eq=False)
class CheckResult:
    """What `check` found.

    Attributes:
        feasible: Whether no equation or limit is missed by more than `tolerance`.
        cost: In $/h, or MW with `objective="losses"`, feasible or not. None if the case has no costs.
        max_violation: The largest violation, in p.u. or radians.
        violations: A row for each violation above the tolerance, the worst in p.u. first. `size` is by how
            much `value` misses `limit`, in the file's `unit`.
        tolerance: What was allowed, in p.u. or radians.
        notes: How the case and the point were read, and what may explain a failure.
        point: The arrays that were checked: `vm`, `va`, `pg`, `qg` and `dcline`.
    """

    feasible: bool
    cost: float | None
    max_violation: float
    violations: pd.DataFrame
    tolerance: float
    notes: tuple[str, ...]
    point: OperatingPoint

    def __bool__(self) -> bool:
        return self.feasible

    def __repr__(self) -> str:
        state = "feasible" if self.feasible else f"not feasible, {counted(len(self.violations), 'violation')}"
        cost = "" if self.cost is None else f", cost {self.cost:.10g}"
        head = f"<CheckResult: {state}, max_violation {self.max_violation:.1e} p.u.{cost}>"
        return "\n".join([head, *(f"note: {note}" for note in self.notes)])


def check(
    case: Source,
    *,
    vm: ArrayLike | None = None,
    va: ArrayLike | None = None,
    pg: ArrayLike | None = None,
    qg: ArrayLike | None = None,
    dcline: ArrayLike | None = None,
    tolerance: float = verdict.FEASIBLE,
    objective: str = "cost",
    flow_limit: str = "apparent",
    max_voltage_difference: float | None = None,
) -> CheckResult:
    """Check a dispatch against the AC equations and every limit of a case. Nothing is solved.

    Each array has a value for every row of its table, in service or not. One that is None is the case's own.

    Args:
        case: From `load_case`, or anything that `load_case` reads. A pandapower net gives its results.
        vm: The buses' voltage magnitudes, in p.u.
        va: Their angles, in degrees.
        pg: The generators' real outputs, in MW.
        qg: Their reactive outputs, in MVAr.
        dcline: For each DC line, MATPOWER's PF, PT, QF and QT, in MW and MVAr.
        tolerance: The largest violation that is accepted, in p.u. or radians.
        objective: "cost" or "losses", as for `solve`.
        flow_limit: What RATE_A limits: "apparent", "real" or "current".
        max_voltage_difference: A limit on abs(V_k - V_m) for every branch, in p.u.

    Returns:
        The verdict, the cost and the violations. A point that is not feasible raises nothing.

    Raises:
        InputError: If the case, an array or a setting cannot be used.
    """
    POSITIVE.require("tolerance", tolerance)
    choices = {"objective": objective, "flow_limit": flow_limit}
    settings = Settings.from_mapping(choices | {"max_voltage_difference": max_voltage_difference})
    case, formulation = load_solved_case(case), settings.formulation
    if case.periods:
        raise InputError(
            f"{case.name} has storage or periods, and only a single period's dispatch can be checked"
        )
    has_cost = case.gencost is not None or objective == "losses"
    with np.errstate(all="ignore"):  # a point that overflows has infinite violations
        point, notes = given_point(case, {"vm": vm, "va": va, "pg": pg, "qg": qg, "dcline": dcline})
        found = verdict.check(
            case, point, formulation if has_cost else replace(formulation, objective="losses")
        )
        feasible = bool(found.max_violation <= tolerance)
        violations = _table([] if feasible else list(_violations(case, point, formulation, tolerance)))
        if not feasible:
            notes += _likely_causes(case, point, violations)
    if not has_cost:
        notes.append("the case has no cost table (gencost), so the point has no cost")
    cost = found.cost if has_cost else None
    return CheckResult(
        feasible, cost, found.max_violation, violations, tolerance, (*case.notes, *notes), point
    )


def _table(rows: list[dict[str, Any]]) -> pd.DataFrame:
    import pandas as pd  # it is slow to load

    table = pd.DataFrame(rows, columns=list(COLUMNS)).astype(COLUMNS)
    return table.sort_values("per_unit", ascending=False, kind="stable", ignore_index=True)


def _violations(
    case: Case, point: OperatingPoint, formulation: Formulation, tolerance: float
) -> Iterator[dict[str, Any]]:
    flows = Flows(case, point)
    for limit, reach in zip(
        limits(flows, formulation), rounding_reach(case, point, formulation), strict=True
    ):
        is_above = limit.excess > limit.shortfall
        level = np.where(is_above, limit.upper, limit.lower)
        per_unit = np.maximum(limit.excess, limit.shortfall)
        per_unit[np.isnan(per_unit)] = np.inf
        unit = (
            "MW" if limit.kind == "flow" and formulation.flow_limit == "real" else UNITS.get(limit.kind, "")
        )
        for row in np.flatnonzero(per_unit > tolerance).tolist():
            yield _place(case, limit, row) | {
                "kind": limit.kind,
                "size": abs(limit.value[row] - level[row]),
                "unit": unit,
                "side": "upper" if is_above[row] else "lower",
                "value": limit.value[row],
                "limit": level[row],
                "per_unit": per_unit[row],
                "within_rounding": per_unit[row] <= reach[row] < np.inf,
            }


def _place(case: Case, limit: Limit, row: int) -> dict[str, Any]:
    """The columns that say where a violation is."""
    place = {"table": limit.table, "row": row + 1, "buses": buses_of(case, limit.table, row)}
    return place | {"element": element_name(case, limit.table, row)}


def _likely_causes(case: Case, point: OperatingPoint, violations: pd.DataFrame) -> list[str]:
    """Notes on why a point fails, other than that the dispatch is wrong."""
    flows = Flows(case, point)
    is_balanced = not violations["kind"].eq("real_balance").any()
    if not is_balanced and np.ptp(point.va[flows.bus_on]) == 0 and flows.branch_on.any():
        return ["every bus has the same angle, so this looks like a starting point and not a solution"]
    mistakes = {
        "va seems to be in radians; give it in degrees": replace(point, va=np.degrees(point.va)),
        "the powers seem to be in p.u.; give them in MW and MVAr": _in_megawatts(case, point),
        "va and the powers seem to be in radians and p.u.; give them in degrees, MW and MVAr": replace(
            _in_megawatts(case, point), va=np.degrees(point.va)
        ),
        "the buses balance without the DC lines, which MATPOWER ignores unless toggle_dcline is on": replace(
            point, dcline=np.zeros_like(point.dcline)
        ),
    }
    left = {note: _imbalance(Flows(case, mended)) for note, mended in mistakes.items()}
    if not is_balanced and min(left.values()) < FAR_BETTER * _imbalance(flows):
        return [min(left, key=left.__getitem__)]
    if violations["kind"].str.endswith("_balance").any() and (sign := _sign_of_dc_model(flows)):
        return [f"{sign}, so this looks like the solution of a DC model, which ignores the AC equations"]
    return _on_small_violations(violations)


def _sign_of_dc_model(flows: Flows) -> str | None:
    on, base = flows.bus_on, flows.case.base_mva
    if on.sum() > 1 and (flows.point.vm[on] == 1).all():
        return "every voltage magnitude is 1 p.u."
    losses = flows.powers.real.sum()
    shunts = flows.case.bus[on, Bus.GS] @ (flows.point.vm[on] ** 2 - 1)  # a DC model takes them at 1 p.u.
    unpaid = -flows.surplus[on].real.sum() - shunts
    if losses > SOLVER_TOLERANCE * base and abs(unpaid - losses) < 0.01 * losses:
        return "the generation covers the load but none of the losses"
    return None


def _in_megawatts(case: Case, point: OperatingPoint) -> OperatingPoint:
    base = case.base_mva
    return replace(point, pg=base * point.pg, qg=base * point.qg, dcline=base * point.dcline)


def _imbalance(flows: Flows) -> float:
    return float(abs(flows.surplus[flows.bus_on].real).sum())


def _on_small_violations(violations: pd.DataFrame) -> list[str]:
    """What rounding, or the other tool's own tolerance, can explain."""
    real = violations[~violations["within_rounding"]]
    enough = Context(1, ROUND_CEILING).create_decimal(violations["per_unit"].iloc[0])
    accept = f"or accept it with a tolerance of {float(enough):g}"
    if not len(real):
        return [
            "the point's numbers are rounded, which can explain every violation but does not show that the "
            f"point was feasible: save it with more digits, {accept}"
        ]
    if real["per_unit"].iloc[0] < SOLVER_TOLERANCE:
        return [
            "a solver's own tolerance can explain violations this small, as most stop sooner than this check "
            f"allows: solve again with a tighter one, such as MATPOWER's opf.violation=1e-9, {accept}"
        ]
    if len(real) == len(violations):
        return []
    return [
        f"the point's numbers are rounded, which can explain {len(violations) - len(real):,} of the "
        f"{len(violations):,} violations but not the rest, of which the worst is {in_words(real.iloc[0])}"
    ]


def in_words(violation: pd.Series) -> str:
    """A row of `violations`, such as `bus 4: voltage is 0.02 p.u. above its limit of 1.1`."""
    kind, size, unit, side, limit = violation[["kind", "size", "unit", "side", "limit"]]
    amount = f"{size:.4g} {'degrees' if unit == 'degree' else unit}".rstrip()
    if kind.endswith("_balance"):
        text = f"has a {'surplus' if side == 'upper' else 'deficit'} of {amount}"
    elif kind == "out_of_service":
        text = f"but has an output of {amount}"
    elif kind in ("power_factor", "closed_switch", "dcline_loss"):
        text = f"is off by {amount}"
    else:
        text = f"is {amount} {'above' if side == 'upper' else 'below'} its limit of {limit:g}"
    quantity = "its sum" if kind == "limit" else kind.replace("dcline_", "").replace("_", " ")
    return f"{violation['element']}: {quantity} {text}"
