"""A case, alone or with its solution, as a MATPOWER file."""

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from noa_opf.ac_check.flows import Flows
from noa_opf.arrays import Floats
from noa_opf.grid.case import Case, OperatingPoint
from noa_opf.grid.columns import ISOLATED, Branch, Bus, Cost, DcLine, Gen
from noa_opf.grid.own_limits import limit_range

HEADINGS = {
    "bus": [*Bus.__members__, "LAM_P", "LAM_Q", "MU_VMAX", "MU_VMIN"],
    "gen": [*Gen.__members__, "MU_PMAX", "MU_PMIN", "MU_QMAX", "MU_QMIN"],
    "branch": [*Branch.__members__, "PF", "QF", "PT", "QT", "MU_SF", "MU_ST", "MU_ANGMIN", "MU_ANGMAX"],
    "gencost": [*Cost.__members__],
    "dcline": [*DcLine.__members__, "MU_PMIN", "MU_PMAX", "MU_QMINF", "MU_QMAXF", "MU_QMINT", "MU_QMAXT"],
    "dclinecost": [*Cost.__members__],
}


def write_case(path: str | os.PathLike[str], case: Case, point: OperatingPoint | None = None) -> None:
    """Every number is written in full, so the file reads back exactly."""
    function = re.sub(r"[^A-Za-z0-9_]", "_", Path(path).stem)
    lines = [
        f"function mpc = {function if function[:1].isalpha() else 'case_' + function}",
        # Escaped, because a line break in a name would turn the rest of it into code.
        f"% The case {case.name!a}{'' if point is None else ' with its solution'}, written by noa-opf.",
        "mpc.version = '2';",
        f"mpc.baseMVA = {_number(float(case.base_mva))};",
    ]
    written = case if point is None else _with_solution(case, point)
    for name, headings in HEADINGS.items():
        if (table := getattr(written, name)) is not None:
            lines += _table_lines(name, headings, table)
    if point is not None and point.shed is not None:
        lines += ["", "% PD and QD are the loads that are served: what was shed has been taken off."]
    lines += _limit_lines(case)
    Path(path).write_text("\n".join(lines) + "\n", encoding="ascii")


def _with_solution(case: Case, point: OperatingPoint) -> Case:
    """Set points follow the solution, so that a power flow on the file returns to it."""
    flows = Flows(case, point)
    bus, gen, dcline = case.bus.copy(), case.gen.copy(), flows.dcline.copy()
    bus[:, Bus.VM], bus[:, Bus.VA] = point.vm, point.va
    if point.shed is not None:
        bus[:, Bus.PD], bus[:, Bus.QD] = flows.served.real, flows.served.imag
        bus[flows.blacked_out, Bus.BUS_TYPE] = ISOLATED
    gen[:, Gen.PG], gen[:, Gen.QG], gen[:, Gen.VG] = point.pg, point.qg, point.vm[flows.gen_bus]
    dcline[:, DcLine.PF : DcLine.QT + 1] = point.dcline
    dcline[:, [DcLine.VF, DcLine.VT]] = point.vm[flows.dcline_ends]
    prices = np.nan_to_num(np.column_stack([point.price_p, point.price_q]))
    at_from, at_to = flows.powers.T
    branch = np.column_stack([case.branch, at_from.real, at_from.imag, at_to.real, at_to.imag])
    if prices.any() or point.mu_vm is not None:  # MATPOWER expects all of these columns, or none
        bus = np.hstack([bus, prices, _or_zeros(point.mu_vm, bus, 2)[:, ::-1]])
        gen = np.hstack([gen, _generator_multipliers(gen, point)])
        branch = np.hstack(
            [branch, _or_zeros(point.mu_flow, branch, 2), _or_zeros(point.mu_angle, branch, 2)]
        )
        dcline = np.hstack([dcline, _or_zeros(point.mu_dcline, dcline, 6)])
    return replace(case, bus=bus, gen=gen, branch=branch, dcline=None if case.dcline is None else dcline)


def _or_zeros(multipliers: Floats | None, table: Floats, width: int) -> Floats:
    """A point that an earlier version stored has prices at its buses only."""
    return np.zeros((len(table), width)) if multipliers is None else multipliers


def _generator_multipliers(gen: Floats, point: OperatingPoint) -> Floats:
    """MATPOWER has no column for a capability curve. It adds the curve's price to those of P and Q."""
    sides = (point.mu_pg, point.mu_qg, point.mu_curve)
    real, reactive, curve = (_or_zeros(mu, gen, 2) * [-1, 1] for mu in sides)
    rows, edges = np.nonzero(curve)  # the lower edge is 0, and the upper one's column follows it
    rise = gen[rows, Gen.QC2MIN + edges] - gen[rows, Gen.QC1MIN + edges]
    slope = rise / (gen[rows, Gen.PC2] - gen[rows, Gen.PC1])
    on_p = real.sum(axis=1) - np.bincount(rows, slope * curve[rows, edges], len(gen))
    on_q = (reactive + curve).sum(axis=1)
    return np.maximum(np.column_stack([on_p, -on_p, on_q, -on_q]), 0) + 0.0


def _limit_lines(case: Case) -> Iterator[str]:
    """The case's own limits as MATPOWER's A, l and u, which have no column for a flow."""
    if left_out := [name for name, limit in case.limits.items() if "flow" in limit]:
        yield f"\n% Left out, as they limit AC flows: the limits {', '.join(map(ascii, left_out))}."
    if not (limits := {name: limit for name, limit in case.limits.items() if "flow" not in limit}):
        return
    first = {"pg": 2 * len(case.bus), "qg": 2 * len(case.bus) + len(case.gen)}
    entries = [
        (number, first[kind] + row, weight)
        for number, limit in enumerate(limits.values(), start=1)
        for kind in first
        for row, weight in limit.get(kind, {}).items()
    ]
    vectors = ", ".join(f"[{' '.join(map(_number, column))}]" for column in zip(*entries, strict=True))
    yield f"\n% The limits {', '.join(map(ascii, limits))}, in per unit."
    yield f"mpc.A = sparse({vectors}, {len(limits)}, {first['qg'] + len(case.gen)});"
    for key, levels in zip("lu", zip(*map(limit_range, limits.values()), strict=True), strict=True):
        yield f"mpc.{key} = [{'; '.join(_number(level / case.base_mva) for level in levels)}];"


def _table_lines(name: str, headings: Sequence[str], table: Floats) -> Iterator[str]:
    yield "\n%\t" + "\t".join(headings[: table.shape[1]])
    yield f"mpc.{name} = ["
    for row in table.tolist():
        yield "\t" + "\t".join(map(_number, row)) + ";"
    yield "];"


def _number(value: float) -> str:
    return repr(value).removesuffix(".0").replace("inf", "Inf").replace("nan", "NaN")
