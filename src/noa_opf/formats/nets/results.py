"""A net's result tables, as the point that its case stores."""

import os
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.sparse.linalg import splu

from noa_opf.arrays import Complexes, Floats, Sparse
from noa_opf.errors import InputError
from noa_opf.formats.case_files import file_content
from noa_opf.formats.loading import Source, load_case
from noa_opf.formats.matlab.budgets import Budget
from noa_opf.formats.nets.elements import Net, in_service, numbers, refuse
from noa_opf.formats.nets.saved import is_saved_net, read_net
from noa_opf.formats.nets.units import SIGNS, dispatched_units
from noa_opf.formats.pandapower_net import is_pandapower_net
from noa_opf.grid.case import Case, Formulation
from noa_opf.grid.columns import Bus, DcLine, Gen
from noa_opf.grid.per_unit import build_network
from noa_opf.grid.topology import Topology

RESULTS = tuple(f"res_{kind}" for kind in ("bus", "dcline", *SIGNS))


def load_solved_case(source: Source) -> Case:
    """As `load_case`, but a pandapower net's results, if it has any, replace its set points."""
    case = load_case(source)
    try:
        if is_pandapower_net(source):
            return _with_results(source, case)
        if isinstance(source, str | os.PathLike) and case.source and is_saved_net(case.source):
            return _with_results(read_net(file_content(Path(case.source), Budget()), RESULTS), case)
    except InputError as error:
        raise InputError(f"{case.name}: {error}") from None
    return case


def _with_results(net: Net, case: Case) -> Case:
    if np.isnan(numbers(net.res_bus, "va_degree")).all():
        return replace(case, notes=(*case.notes, "the net has no results, so its point is its set points"))
    topology, count = Topology.of(case), len(net.bus)
    refuse("xward", net.xward, in_service(net, "xward", topology.bus_on), "its results are not read")
    bus, gen, on = case.bus.copy(), case.gen.copy(), np.flatnonzero(topology.bus_on[:count])
    bus[on, Bus.VM], bus[on, Bus.VA] = _results(net, "bus", net.bus.index[on], "vm_pu", "va_degree").T
    if len(bus) > count:
        voltage = _with_auxiliary_voltages(case, bus[:, Bus.VM] * np.exp(1j * np.radians(bus[:, Bus.VA])))
        bus[count:, Bus.VM], bus[count:, Bus.VA] = abs(voltage[count:]), np.angle(voltage[count:], deg=True)
    units = dispatched_units(net, topology.bus_on, []).rows
    for kind, sign in SIGNS.items():
        rows = {index: row for (own, index), row in units.items() if own == kind}
        gen[list(rows.values()), Gen.PG : Gen.QG + 1] = sign * _results(net, kind, rows, "p_mw", "q_mvar")
    dcline = None if case.dcline is None else case.dcline.copy()
    if dcline is not None:
        lines, columns = topology.dcline_on, ("p_from_mw", "p_to_mw", "q_from_mvar", "q_to_mvar")
        drawn = _results(net, "dcline", net.dcline.index[lines], *columns)
        dcline[lines, DcLine.PF : DcLine.QT + 1] = drawn * [1, -1, -1, -1]
    return replace(case, bus=bus, gen=gen, dcline=dcline)


def _results(net: Net, kind: str, indices: Iterable[int], *columns: str) -> Floats:
    table = net[f"res_{kind}"].reindex(list(indices))
    values = np.column_stack([numbers(table, column) for column in columns])
    refuse(
        kind, table, ~np.isfinite(values.sum(axis=1)), f"res_{kind} has no result for it; run the net again"
    )
    return values


def _with_auxiliary_voltages(case: Case, voltage: Complexes) -> Complexes:
    """No current is injected at a star point or an open end, so the net's own buses set their voltages."""
    network = build_network(case, Formulation("losses")).stated
    buses, branches, every = network.buses, network.branches, np.arange(network.size)
    places = np.r_[branches.near, branches.near, every], np.r_[branches.near, branches.far, every]
    admittance = Sparse((np.r_[branches.y_near, branches.y_far, buses.shunt], places))
    inner, voltage = np.isin(buses.numbers, case.auxiliary_buses), voltage.copy()
    rows = admittance[inner]
    if inner.any():
        try:
            factors = splu(rows[:, inner].tocsc())
        except RuntimeError:
            raise InputError("the results do not set the voltages of its star points and open ends") from None
        voltage[buses.rows[inner]] = factors.solve(-rows[:, ~inner] @ voltage[buses.rows[~inner]])
    return voltage
