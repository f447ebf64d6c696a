"""A net's units: as rows of the gen table, or where they are fixed, as part of their bus's load."""

from typing import NamedTuple

import numpy as np

from noa_opf.arrays import Floats, Mask
from noa_opf.errors import InputError
from noa_opf.formats.nets.elements import (
    ASYMMETRIC,
    Net,
    Table,
    bus_rows,
    flags,
    in_service,
    named,
    numbers,
    refuse,
    required,
)
from noa_opf.grid.batteries import Battery
from noa_opf.grid.columns import Gen

NO_LIMIT = 1e9  # pandapower's own figure for a limit that is not given
SLACK = 1e-10  # by which runopp widens every limit
LIMITS = ("min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar")
# The power that a unit injects, for each MW or MVAr in its table.
SIGNS = {"ext_grid": 1, "gen": 1, "sgen": 1, "load": -1, "storage": -1}


class Units(NamedTuple):
    gen: Floats
    rows: dict[tuple[str, int], int]  # of that table, by an element's kind and index


def dispatched_units(net: Net, bus_on: Mask, notes: list[str]) -> Units:
    """External grids, gens, the other units that are controllable, then the sources within xwards."""
    parts, elements = [], []
    for kind in SIGNS:
        dispatched = flags(net[kind], "controllable") | (kind in ("ext_grid", "gen"))
        table = net[kind][in_service(net, kind, bus_on) & dispatched]
        parts.append(_rows(net, kind, table, notes))
        elements += [(kind, index) for index in table.index]
    on = in_service(net, "xward", bus_on)
    sources = _blank(net.xward[on])
    sources[:, Gen.GEN_BUS] = len(net.bus) + np.flatnonzero(on)
    sources[:, [Gen.QMIN, Gen.QMAX]] = -np.inf, np.inf
    return Units(_untied(np.vstack([*parts, sources])), {key: row for row, key in enumerate(elements)})


def batteries(net: Net, units: Units) -> dict[str, Battery]:
    """The energy of each controllable storage. It has no losses, and ends a horizon no emptier."""
    rows = {index: row for (kind, index), row in units.rows.items() if kind == "storage"}
    table = net.storage.loc[list(rows)]
    most, least = numbers(table, "max_e_mwh"), numbers(table, "min_e_mwh", 0)
    levels = np.column_stack([most, *[most * numbers(table, "soc_percent") / 100] * 2]).tolist()
    return {
        f"storage {index}": Battery(int(bus), 0, 0, *level, least=low, generator=row + 1)  # type: ignore[misc]
        for (index, row), bus, level, low in zip(rows.items(), table.bus, levels, least.tolist(), strict=True)
    }


def fixed_load(net: Net, bus_on: Mask, notes: list[str]) -> tuple[Floats, Floats]:
    """By bus, the net MW and MVAr that the fixed units draw, and the infeed of those that are no loads."""
    load, infeed = np.zeros((2, len(bus_on), 2))

    def add(kind: str, table: Table, drawn: Floats) -> None:
        np.add.at(load, bus_rows(net, table), drawn)
        if not kind.endswith("load"):
            np.subtract.at(infeed, bus_rows(net, table), drawn)

    for kind in ("sgen", "load", "storage"):
        table = net[kind][in_service(net, kind, bus_on) & ~flags(net[kind], "controllable")]
        power = np.column_stack([required(kind, table, column) for column in ("p_mw", "q_mvar")])
        if kind == "sgen":
            power = _within_limits(net, table, power, notes)
        add(kind, table, -SIGNS[kind] * power * _scaling(kind, table)[:, None])
    for kind, sign in zip(ASYMMETRIC, (1, -1), strict=True):
        on = in_service(net, kind, bus_on)
        table = net[kind][on]
        phases = [
            [required(kind, table, form % phase) for form in ("p_%s_mw", "q_%s_mvar")] for phase in "abc"
        ]
        add(kind, table, sign * (np.sum(phases, axis=0) * _scaling(kind, table)).T)
        if on.any():
            notes.append(
                f"{named(kind, net[kind], on)}: the phases are summed, as in runpp; runopp omits them"
            )
    return load, infeed


def stranded_load(net: Net, stranded: Mask) -> Floats:
    """By bus, the MW and MVAr of the fixed loads at these buses. One that is not a number counts as 0."""
    load = np.zeros((len(stranded), 2))
    for kind, p, q in (
        ("load", "p_mw", "q_mvar"),
        *(("asymmetric_load", f"p_{x}_mw", f"q_{x}_mvar") for x in "abc"),
    ):
        table = net[kind][in_service(net, kind, stranded) & ~flags(net[kind], "controllable")]
        power = np.column_stack([numbers(table, p, 0), numbers(table, q, 0)])
        np.add.at(load, bus_rows(net, table), power * numbers(table, "scaling", 1)[:, None])
    return load


def limit(table: Table, column: str) -> Floats:
    """Infinite where none is given."""
    values = numbers(table, column, -np.inf if column.startswith("min") else np.inf)
    return np.where(abs(values) >= NO_LIMIT, np.copysign(np.inf, values), values)


def _blank(table: Table) -> Floats:
    gen = np.zeros((len(table), len(Gen)))
    gen[:, Gen.GEN_STATUS] = 1
    gen[:, Gen.VG], gen[:, Gen.MBASE] = numbers(table, "vm_pu", 1), numbers(table, "sn_mva", 1)
    return gen


def _scaling(kind: str, table: Table) -> Floats:
    return required(kind, table, "scaling", 1)


def _rows(net: Net, kind: str, table: Table, notes: list[str]) -> Floats:
    gen, sign, scaling = _blank(table), SIGNS[kind], _scaling(kind, table)
    free = flags(table, "controllable", True) | (kind != "gen")
    if kind != "ext_grid" and free.any() and (missing := [name for name in LIMITS if name not in table]):
        raise InputError(f"an OPF needs {', '.join(missing)} in net.{kind}")
    limits = np.column_stack([limit(table, column) for column in LIMITS])
    limits[~free, :2] = (required(kind, table[~free], "p_mw") * scaling[~free])[:, None]
    limits[:, 2:] = _reactive_limits(net, kind, table, limits[:, :2])
    for low in (0, 2):
        refuse(kind, table, limits[:, low] > limits[:, low + 1], f"{LIMITS[low]} is above {LIMITS[low + 1]}")
    gen[:, Gen.GEN_BUS] = bus_rows(net, table)
    gen[:, Gen.PG], gen[:, Gen.QG] = (sign * scaling * numbers(table, name, 0) for name in ("p_mw", "q_mvar"))
    gen[:, [Gen.PMIN, Gen.PMAX]] = sign * limits[:, :2][:, ::sign] + 0.0
    gen[:, [Gen.QMIN, Gen.QMAX]] = sign * limits[:, 2:][:, ::sign] + 0.0
    if (scaled := ~free & (scaling != 1)).any():
        notes.append(f"{named(kind, table, scaled)}: held at p_mw times scaling; runopp ignores the scaling")
    if (scaled := free & (scaling != 1)).any():
        notes.append(f"{named(kind, table, scaled)}: scaling does not apply to limits, as in runopp")
    return gen


def _reactive_limits(net: Net, kind: str, table: Table, real: Floats) -> Floats:
    """A capability curve replaces the two columns. `real` is each unit's least and greatest P."""
    limits = np.column_stack([limit(table, column) for column in LIMITS[2:]])
    curves = net.get("q_capability_curve_table", table.iloc[:0])
    ids, unusable = numbers(table, "id_q_capability_characteristic"), np.zeros(len(table), dtype=bool)
    for row in np.flatnonzero(flags(table, "reactive_capability_curve")):
        curve = curves[numbers(curves, "id_q_capability_curve") == ids[row]]
        if curve.empty:
            continue
        p, *edges = (
            numbers(curve.sort_values("p_mw"), name) for name in ("p_mw", "q_min_mvar", "q_max_mvar")
        )
        reached = np.array([np.interp(np.clip([*real[row], *p], *real[row]), p, edge) for edge in edges])
        limits[row], unusable[row] = reached[:, 0], np.ptp(reached, axis=1).any()
    fault = (
        "not modelled: a capability curve that varies within the unit's range of P. "
        "Set reactive_capability_curve to False to use min_q_mvar and max_q_mvar"
    )
    refuse(kind, table, unusable, fault)
    return limits


def _within_limits(net: Net, table: Table, power: Floats, notes: list[str]) -> Floats:
    p = np.clip(power[:, 0], limit(table, "min_p_mw"), limit(table, "max_p_mw"))
    q = np.clip(power[:, 1], *_reactive_limits(net, "sgen", table, np.column_stack([p, p])).T)
    held = np.column_stack([p, q])
    if (cut := (held != power).any(axis=1)).any():
        notes.append(f"{named('sgen', table, cut)}: the fixed infeed is cut to its limits, as in runopp")
    return held


def _untied(gen: Floats) -> Floats:
    """With a Q limit of exactly 0, MATPOWER's format would tie a load's Q to its P. pandapower does not."""
    pmin, pmax, qmin, qmax = gen[:, [Gen.PMIN, Gen.PMAX, Gen.QMIN, Gen.QMAX]].T
    tied = (pmin < 0) & (pmax == 0) & ((qmin == 0) != (qmax == 0))
    gen[tied, Gen.QMIN] -= SLACK
    gen[tied, Gen.QMAX] += SLACK
    return gen
