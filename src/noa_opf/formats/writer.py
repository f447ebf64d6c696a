"""A case, alone or with its solution, as a MATPOWER file."""

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from noa_opf.arrays import Floats
from noa_opf.check.flows import Flows
from noa_opf.grid.case import Case, OperatingPoint
from noa_opf.grid.columns import Branch, Bus, Cost, DcLine, Gen

HEADINGS = {
    "bus": [*Bus.__members__, "LAM_P", "LAM_Q", "MU_VMAX", "MU_VMIN"],
    "gen": [*Gen.__members__],
    "branch": [*Branch.__members__, "PF", "QF", "PT", "QT"],
    "gencost": [*Cost.__members__],
    "dcline": [*DcLine.__members__],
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
    Path(path).write_text("\n".join(lines) + "\n", encoding="ascii")


def _with_solution(case: Case, point: OperatingPoint) -> Case:
    """Set points follow the solution, so that a power flow on the file returns to it."""
    flows = Flows(case, point)
    bus, gen, dcline = case.bus.copy(), case.gen.copy(), flows.dcline.copy()
    bus[:, Bus.VM], bus[:, Bus.VA] = point.vm, point.va
    gen[:, Gen.PG], gen[:, Gen.QG], gen[:, Gen.VG] = point.pg, point.qg, point.vm[flows.gen_bus]
    dcline[:, DcLine.PF : DcLine.QT + 1] = point.dcline
    dcline[:, [DcLine.VF, DcLine.VT]] = point.vm[flows.dcline_ends]
    prices = np.nan_to_num(np.column_stack([point.price_p, point.price_q]))
    if prices.any():  # MATPOWER takes a table with prices to have its two multiplier columns as well
        bus = np.hstack([bus, prices, np.zeros((len(bus), 2))])
    at_from, at_to = flows.powers.T
    branch = np.column_stack([case.branch, at_from.real, at_from.imag, at_to.real, at_to.imag])
    return replace(case, bus=bus, gen=gen, branch=branch, dcline=None if case.dcline is None else dcline)


def _table_lines(name: str, headings: Sequence[str], table: Floats) -> Iterator[str]:
    yield "\n%\t" + "\t".join(headings[: table.shape[1]])
    yield f"mpc.{name} = ["
    for row in table.tolist():
        yield "\t" + "\t".join(map(_number, row)) + ";"
    yield "];"


def _number(value: float) -> str:
    return repr(value).removesuffix(".0").replace("inf", "Inf").replace("nan", "NaN")
