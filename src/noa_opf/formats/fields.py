"""The fields of a MATPOWER struct or PYPOWER dict, of either version, as a validated Case."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from noa_opf.arrays import Floats
from noa_opf.errors import InputError
from noa_opf.formats import repairs, unused_data
from noa_opf.formats.matlab.m_file import NOTES
from noa_opf.formats.table_faults import LARGEST, validate_costs, validate_network
from noa_opf.formats.unused_data import is_filled
from noa_opf.formats.user_constraints import interface_limits, user_limits
from noa_opf.grid.batteries import Battery
from noa_opf.grid.case import Case
from noa_opf.grid.columns import UNLIMITED_ANGLE, Branch, Bus, Cost, DcLine, Gen
from noa_opf.grid.edits import with_limits, with_storage
from noa_opf.grid.topology import Topology

REQUIRED = ("baseMVA", "bus", "gen", "branch")
VERSION_1_GEN, VERSION_1_BRANCH = Gen.PMIN + 1, Branch.BR_STATUS + 1  # columns
_STORAGE_COLUMNS = 17
SOLVED_WIDTHS = {"bus": 17, "gen": 25, "branch": 21, "dcline": 23}
SOLVED_WIDTHS_1 = SOLVED_WIDTHS | {"gen": 14, "branch": 17}


def case_from_fields(
    variables: Mapping[str, Any], name: str, source: str | None, with_interfaces: bool = False
) -> Case:
    """Tables get exactly version 2's input columns: results are dropped and missing columns filled in."""
    fields = case_struct(variables)
    interfaces = interface_limits(fields) if with_interfaces else {}
    fields = {key: value for key, value in fields.items() if not (key == "if" and with_interfaces)}
    unused_data.refuse_what_is_not_modelled(fields)
    bus = _table(fields, "bus", len(Bus))
    gen, branch = version_2_tables(fields)
    unused_data.refuse_converters(_table(fields, "branch", VERSION_1_BRANCH))
    gencost, dclinecost = (_table(fields, key, Cost.COST) for key in ("gencost", "dclinecost"))
    dcline = _table(fields, "dcline", len(DcLine))
    case = Case(
        name=name,
        base_mva=_base_mva(fields),
        bus=bus[:, : len(Bus)],
        gen=gen,
        branch=branch,
        gencost=gencost if len(gencost) else None,
        dcline=dcline[:, : len(DcLine)] if len(dcline) else None,
        dclinecost=dclinecost if len(dclinecost) else None,
        source=source,
        notes=(*variables.get(NOTES, ()), *_notes(fields)),
    )
    case = repairs.with_bus_types(case)
    validate_network(case)
    case = repairs.without_repeated_points(case)
    validate_costs(case)
    case = with_limits(case, user_limits(fields, case) | interfaces)
    if is_filled(fields.get("storage")):
        case = _with_storage(case, fields)
    if is_filled(fields.get("branch_g")):
        return _with_conductance(case, _numbers(fields["branch_g"], "branch_g").ravel())
    return case


def version_2_tables(fields: Mapping[str, Any]) -> tuple[Floats, Floats]:
    """The gen and branch tables."""
    gen, branch = _table(fields, "gen", VERSION_1_GEN), _table(fields, "branch", VERSION_1_BRANCH)
    if is_version_1(fields):
        gen, branch = gen[:, :VERSION_1_GEN], branch[:, :VERSION_1_BRANCH]
    no_angle_limits = np.append(np.zeros(VERSION_1_BRANCH), [-UNLIMITED_ANGLE, UNLIMITED_ANGLE])
    return _completed(gen, np.zeros(len(Gen))), _completed(branch, no_angle_limits)


def _notes(fields: Mapping[str, Any]) -> Iterator[str]:
    yield from unused_data.notes_on_fields(fields)
    is_old = is_version_1(fields)
    if is_old and _table(fields, "branch", 0).shape[1] == len(Branch):
        yield "read as version 1, which has no angle limits; set version = '2' to apply them"
    for key, width in (SOLVED_WIDTHS_1 if is_old else SOLVED_WIDTHS).items():
        yield from unused_data.notes_on_columns(key, _table(fields, key, 0), width)
    for key in ("gencost", "dclinecost"):
        yield from unused_data.notes_on_cost_terms(key, _table(fields, key, Cost.COST))


def _with_storage(case: Case, fields: Mapping[str, Any]) -> Case:
    """PowerModels' table. Each battery is named by its row, and may end empty."""
    table, storage = _table(fields, "storage", _STORAGE_COLUMNS)[:, :_STORAGE_COLUMNS].tolist(), {}
    for row, (bus, _, _, initial, energy, charge, discharge, *more, status) in enumerate(table, start=1):
        into, out_of, rating, qmin, qmax, *losses = more
        if status > 0:
            if not float(bus).is_integer():
                raise InputError(f"storage row {row} needs a bus's number, not {bus:g}")
            limits = qmin, qmax, rating if rating < np.inf else 0.0
            storage[str(row)] = Battery(
                int(bus), charge, discharge, energy, initial, 0.0, into, out_of, *limits, *losses
            )
    hours = _numbers(fields.get("time_elapsed", 1), "time_elapsed")
    if hours.size != 1 or not 0 < hours.item() < np.inf:
        raise InputError("time_elapsed must be one positive number, the hours of a period")
    return with_storage(replace(case, hours=hours.item()), storage)


def _with_conductance(case: Case, conductance: Floats) -> Case:
    """pandapower keeps iron losses beside the branch table. Half stands at each end of the pi section."""
    if len(conductance) != len(case.branch) or not (abs(conductance) <= LARGEST).all():
        raise InputError("branch_g needs one finite number for each branch")
    topology, bus = Topology.of(case), case.bus.copy()
    on = topology.branch_on
    half, tap = case.base_mva * conductance[on] / 2, case.branch[on, Branch.TAP]
    at_ends = np.column_stack([half / np.where(tap == 0, 1, tap) ** 2, half])
    np.add.at(bus[:, Bus.GS], topology.branch_ends[on], at_ends)
    shunts = np.zeros((len(case.branch), 2))
    shunts[on] = at_ends
    note = "branch_g is modelled as shunts at the buses, so it does not count towards the branches' flows"
    return replace(case, bus=bus, branch_shunts=tuple(map(tuple, shunts.tolist())), notes=(*case.notes, note))


def case_struct(variables: Mapping[str, Any]) -> Mapping[str, Any]:
    """The tables stand either at the top, or in one struct of any name."""
    inner = {key: value for key, value in variables.items() if isinstance(value, Mapping) and "bus" in value}
    if "mpc" in inner or (inner and not all(key in variables for key in REQUIRED)):
        if len(inner) > 1 and "mpc" not in inner:
            raise InputError(f"there are several cases in it: {', '.join(map(str, inner))}")
        variables = inner.get("mpc") or next(iter(inner.values()))
    if missing := [key for key in REQUIRED if key not in variables]:
        raise InputError(f"a MATPOWER case needs {', '.join(REQUIRED)}; this has no {', '.join(missing)}")
    return variables


def _numbers(value: Any, key: str) -> Floats:
    try:
        cells = np.asarray(value)
        if cells.dtype.kind == "c" and not cells.imag.any():  # pandapower keeps its branches complex
            cells = cells.real
        if cells.dtype.kind in "biufO" and cells.ndim <= 2:
            return np.array(cells, dtype=float, ndmin=2)
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"{key} must hold real numbers, in rows of equal length")


def _table(fields: Mapping[str, Any], key: str, least_columns: int) -> Floats:
    if not is_filled(fields.get(key)):
        return np.zeros((0, least_columns))
    table = _numbers(fields[key], key)
    if table.shape[1] < least_columns:
        raise InputError(f"the {key} table needs {least_columns} columns, but has {table.shape[1]}")
    return table


def _base_mva(fields: Mapping[str, Any]) -> float:
    base = _numbers(fields["baseMVA"], "baseMVA")
    if base.size != 1:
        raise InputError("baseMVA must be one number")
    return float(base.item())


def is_version_1(fields: Mapping[str, Any]) -> bool:
    """Where no version is stated, MATPOWER goes by the width of the gen table."""
    if "version" not in fields:
        gen = _table(fields, "gen", VERSION_1_GEN)
        return len(gen) > 0 and gen.shape[1] < len(Gen)
    stated = np.asarray(fields["version"], dtype=object).ravel().tolist()
    if stated not in (["1"], [1], ["2"], [2]):
        raise InputError("version must be '1' or '2'")
    return int(stated[0]) == 1


def _completed(table: Floats, defaults: Floats) -> Floats:
    complete = np.tile(defaults, (len(table), 1))
    complete[:, : table.shape[1]] = table[:, : len(defaults)]
    return complete
