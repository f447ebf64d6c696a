"""A solved point as tables, with the file's bus numbers, rows counted from 1, MW, MVAr and degrees."""

import numpy as np
import pandas as pd

from noa_opf.arrays import Floats, Integers
from noa_opf.check.flows import Flows
from noa_opf.check.limits import limits
from noa_opf.grid.case import Case, Formulation, OperatingPoint
from noa_opf.grid.columns import Branch, Bus, DcLine, Gen

DEFAULT = Formulation()
BINDING = 1e-5  # p.u. or radians; an interior-point solver stops just short of a limit


def bus_table(case: Case, point: OperatingPoint) -> pd.DataFrame:
    voltages = {"bus": _numbers(case.bus, Bus.BUS_I), "vm": point.vm, "va": point.va}
    return pd.DataFrame(voltages | {"price_p": point.price_p, "price_q": point.price_q})


def generator_table(case: Case, point: OperatingPoint) -> pd.DataFrame:
    return pd.DataFrame(
        {"row": _rows(case.gen), "bus": _numbers(case.gen, Gen.GEN_BUS), "pg": point.pg, "qg": point.qg}
    )


def branch_table(case: Case, point: OperatingPoint, formulation: Formulation = DEFAULT) -> pd.DataFrame:
    """Flows go into the branch at both ends. `loading` is the share of the rating in use, NaN without one."""
    flows = Flows(case, point)
    at_from, at_to = flows.powers.T
    rating = np.where(np.isfinite(flows.ratings), flows.ratings, np.nan)
    return pd.DataFrame(
        {
            "row": _rows(case.branch),
            "from_bus": _numbers(case.branch, Branch.F_BUS),
            "to_bus": _numbers(case.branch, Branch.T_BUS),
            "in_service": flows.branch_on,
            "pf": at_from.real,
            "qf": at_from.imag,
            "pt": at_to.real,
            "qt": at_to.imag,
            "loss": (at_from + at_to).real,
            "rating": rating,
            "loading": flows.rated_flow(formulation.flow_limit) / rating,
        }
    )


def dcline_table(case: Case, point: OperatingPoint) -> pd.DataFrame | None:
    """`pf` is drawn from the from bus; `pt`, `qf` and `qt` are injected into their buses."""
    if case.dcline is None:
        return None
    ends = {"from_bus": _numbers(case.dcline, DcLine.F_BUS), "to_bus": _numbers(case.dcline, DcLine.T_BUS)}
    flows = dict(zip(("pf", "pt", "qf", "qt"), point.dcline.T, strict=True))
    return pd.DataFrame({"row": _rows(case.dcline), **ends, **flows})


def binding_limits(case: Case, point: OperatingPoint, formulation: Formulation = DEFAULT) -> pd.DataFrame:
    """A row for each limit that the point is at. A quantity whose two limits are equal is `fixed`."""
    flows = Flows(case, point)
    buses = {"bus": case.bus[:, :1], "gen": case.gen[:, :1], "branch": case.branch[:, :2]}
    buses["dcline"] = flows.dcline[:, :2]
    found = []
    for limit in limits(flows, formulation):
        lower, upper, _ = np.broadcast_arrays(limit.lower, limit.upper, limit.value)
        at_upper = limit.excess > limit.shortfall
        binds = (np.maximum(limit.excess, limit.shortfall) > -BINDING) & (not limit.is_equation)
        for row in np.flatnonzero(binds):
            side = "fixed" if lower[row] == upper[row] else "upper" if at_upper[row] else "lower"
            place = "-".join(str(int(number)) for number in buses[limit.table][row])
            level = upper[row] if at_upper[row] else lower[row]
            found.append((limit.kind, limit.table, row + 1, place, side, limit.value[row], level))
    return pd.DataFrame(found, columns=["kind", "table", "row", "buses", "side", "value", "limit"])


def _rows(table: Floats) -> Integers:
    return np.arange(1, len(table) + 1)


def _numbers(table: Floats, column: int) -> Integers:
    return table[:, column].astype(np.int64)
