"""The fields of a MATPOWER struct or PYPOWER dict, of either version, as a validated Case."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from noa_opf.arrays import Floats
from noa_opf.errors import InputError
from noa_opf.formats.matlab.values import Opaque
from noa_opf.formats.table_faults import LARGEST, validate
from noa_opf.grid.case import Case
from noa_opf.grid.columns import UNLIMITED_ANGLE, Branch, Bus, Cost, DcLine, Gen
from noa_opf.grid.topology import Topology

REQUIRED = ("baseMVA", "bus", "gen", "branch")
READ = (*REQUIRED, "version", "gencost", "dcline", "dclinecost", "branch_g")
LABELS = "areas bus_name gentype genfuel name"
EARLIER_RESULTS = "success et iterations f x mu var lin nle nli nln qdc cost raw om order internal"
NOT_MODELLED = {
    "user constraints": "A l u user_constraints",
    "user costs": "N H Cw fparm",
    "user variables": "z0 zl zu",
    "callbacks": "userfcn",
    "interface flow limits": "if",
    "reserves": "reserves",
    "soft limits": "softlims",
    "a DC grid": "dcbus dcbranch dcconv busdc branchdc convdc bus_dc branch_dc vsc",
    "three-phase elements": "bus3p gen3p load3p line3p xfmr3p shunt3p buslink",
    "storage": "storage",
    "switches": "switch",
    "FACTS devices": "svc tcsc ssc",
    "asymmetric branches": "branch_r_asym branch_x_asym branch_g_asym branch_b_asym",
}
VERSION_1_GEN, VERSION_1_BRANCH = Gen.PMIN + 1, Branch.BR_STATUS + 1  # columns


def case_from_fields(variables: Mapping[str, Any], name: str, source: str | None) -> Case:
    """Tables get exactly version 2's input columns: results are dropped and missing columns filled in."""
    fields = _case_struct(variables)
    _refuse_what_is_not_modelled(fields)
    notes = _ignored_fields(fields)
    bus = _table(fields, "bus", len(Bus))
    gen = _table(fields, "gen", VERSION_1_GEN)
    branch = _table(fields, "branch", VERSION_1_BRANCH)
    if _is_version_1(fields, gen):
        if branch.shape[1] == len(Branch):
            notes.append("read as version 1, which has no angle limits; set version = '2' to apply them")
        gen, branch = gen[:, :VERSION_1_GEN], branch[:, :VERSION_1_BRANCH]
    no_angle_limits = np.append(np.zeros(VERSION_1_BRANCH), [-UNLIMITED_ANGLE, UNLIMITED_ANGLE])
    gencost, dclinecost = (_table(fields, key, Cost.COST) for key in ("gencost", "dclinecost"))
    dcline = _table(fields, "dcline", len(DcLine))
    case = Case(
        name=name,
        base_mva=_base_mva(fields),
        bus=bus[:, : len(Bus)],
        gen=_completed(gen, np.zeros(len(Gen))),
        branch=_completed(branch, no_angle_limits),
        gencost=gencost if len(gencost) else None,
        dcline=dcline[:, : len(DcLine)] if len(dcline) else None,
        dclinecost=dclinecost if len(dclinecost) else None,
        source=source,
        notes=tuple(notes),
    )
    validate(case)
    if _is_filled(fields.get("branch_g")):
        return _with_conductance(case, _numbers(fields["branch_g"], "branch_g").ravel())
    return case


def _with_conductance(case: Case, conductance: Floats) -> Case:
    """pandapower keeps iron losses beside the branch table. Half stands at each end of the pi section."""
    if len(conductance) != len(case.branch) or not (abs(conductance) <= LARGEST).all():
        raise InputError("branch_g needs one finite number for each branch")
    topology, bus = Topology.of(case), case.bus.copy()
    on = topology.branch_on
    half, tap = case.base_mva * conductance[on] / 2, case.branch[on, Branch.TAP]
    at_ends = np.column_stack([half / np.where(tap == 0, 1, tap) ** 2, half])
    np.add.at(bus[:, Bus.GS], topology.branch_ends[on], at_ends)
    note = "branch_g is modelled as shunts at the buses, so it does not count towards the branches' flows"
    return replace(case, bus=bus, notes=(*case.notes, note))


def _case_struct(variables: Mapping[str, Any]) -> Mapping[str, Any]:
    """The tables stand either at the top, or in one struct of any name."""
    inner = {key: value for key, value in variables.items() if isinstance(value, Mapping) and "bus" in value}
    if "mpc" in inner or (inner and not all(key in variables for key in REQUIRED)):
        if len(inner) > 1 and "mpc" not in inner:
            raise InputError(f"there are several cases in it: {', '.join(map(str, inner))}")
        variables = inner.get("mpc") or next(iter(inner.values()))
    if missing := [key for key in REQUIRED if key not in variables]:
        raise InputError(f"a MATPOWER case needs {', '.join(REQUIRED)}; this has no {', '.join(missing)}")
    return variables


def _is_filled(value: Any) -> bool:
    if isinstance(value, Opaque):
        return value.filled
    if isinstance(value, np.ndarray) or sp.issparse(value):
        return 0 not in value.shape
    return len(value) > 0 if hasattr(value, "__len__") else value is not None


def _refuse_what_is_not_modelled(fields: Mapping[str, Any]) -> None:
    found = []
    for meaning, keys in NOT_MODELLED.items():
        if present := [key for key in keys.split() if _is_filled(fields.get(key))]:
            found.append(f"{meaning} ({', '.join(present)})")
    if found:
        raise InputError(f"not modelled: {'; '.join(found)}. Remove these fields to solve without them")


def _ignored_fields(fields: Mapping[str, Any]) -> list[str]:
    known = {*READ, *LABELS.split(), *EARLIER_RESULTS.split()}
    ignored = [str(key) for key, value in fields.items() if key not in known and _is_filled(value)]
    if not ignored:
        return []
    return [
        f"ignored fields that the OPF does not use: {', '.join(ignored[:10])}{' ...' * (len(ignored) > 10)}"
    ]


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
    if not _is_filled(fields.get(key)):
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


def _is_version_1(fields: Mapping[str, Any], gen: Floats) -> bool:
    """Where no version is stated, MATPOWER goes by the width of the gen table."""
    if "version" not in fields:
        return len(gen) > 0 and gen.shape[1] < len(Gen)
    stated = np.asarray(fields["version"], dtype=object).ravel().tolist()
    if stated not in (["1"], [1], ["2"], [2]):
        raise InputError("version must be '1' or '2'")
    return int(stated[0]) == 1


def _completed(table: Floats, defaults: Floats) -> Floats:
    complete = np.tile(defaults, (len(table), 1))
    complete[:, : table.shape[1]] = table[:, : len(defaults)]
    return complete
