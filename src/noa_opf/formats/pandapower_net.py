"""A pandapower net as the problem that it states. Notes say where `runopp` solves another."""

import sys
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from noa_opf.errors import InputError
from noa_opf.formats.fields import case_from_fields
from noa_opf.formats.nets.costs import cost_tables
from noa_opf.formats.nets.dc_lines import dc_lines
from noa_opf.formats.nets.elements import Net, flags, in_service, named, numbers, refuse_unusable
from noa_opf.formats.nets.network import PassiveNetwork, circuits, passive_network, windings
from noa_opf.formats.nets.units import batteries, dispatched_units, fixed_load, stranded_load
from noa_opf.formats.nets.voltages import with_voltages
from noa_opf.grid.case import Case
from noa_opf.grid.columns import Branch, DcLine
from noa_opf.grid.loads import LOADS, listed_by_bus


def is_pandapower_net(source: object) -> bool:
    """Whoever has a net has imported pandapower, so we need not."""
    return isinstance(source, getattr(sys.modules.get("pandapower"), "pandapowerNet", ()))


def case_from_net(net: Net) -> Case:
    """Buses keep the net's indices. Branch rows are its lines, then its transformers, in service or not."""
    try:
        return _case(net)
    except InputError:
        raise
    except Exception as error:  # a table may hold anything, and pandapower has no class for such errors
        raise InputError(f"it cannot be converted ({type(error).__name__}: {error})") from error


def _case(net: Net) -> Case:
    refuse_unusable(net)
    notes: list[str] = []
    network = passive_network(net, notes)
    bus, branch, on = with_voltages(net, network, notes), network.branch, network.bus_on
    load, infeed = fixed_load(net, on, notes)
    bus[:, LOADS] += load
    stranded = np.where(network.stranded[:, None], bus[:, LOADS] + stranded_load(net, network.stranded), 0)
    units, dcline = dispatched_units(net, on, notes), dc_lines(net, on, notes)
    costs = cost_tables(net, units, dcline[:, DcLine.BR_STATUS] > 0, notes)

    auxiliary = int(net.bus.index.max()) + 1 + np.arange(len(bus) - len(net.bus))
    bus_numbers = np.append(net.bus.index, auxiliary)
    for table, columns in ((bus, 1), (units.gen, 1), (branch, 2), (dcline, 2)):
        table[:, :columns] = bus_numbers[table[:, :columns].astype(np.int64)]
    tables = {"bus": bus, "gen": units.gen, "branch": branch, "dcline": dcline, **costs, **network.extras}
    case = case_from_fields(
        {"version": "2", "baseMVA": net.sn_mva, **tables}, str(net.name or "pandapower"), None
    )
    all_notes = (*_as_in_runopp(net, network), *notes, *case.notes)
    return replace(
        case,
        notes=all_notes,
        auxiliary_buses=tuple(auxiliary.tolist()),
        circuits=circuits(net),
        windings=windings(net),
        storage=batteries(net, units),
        infeed=listed_by_bus(bus_numbers, infeed),
        stranded=listed_by_bus(bus_numbers, stranded),
    )


def _as_in_runopp(net: Net, network: PassiveNetwork) -> Iterator[str]:
    if network.branch[:, Branch.RATE_A].any():
        yield "pandapower's ratings limit current: solve with flow_limit=current to match runopp"
    if (rated := in_service(net, "impedance", network.bus_on)).any():
        yield f"{named('impedance', net.impedance, rated)}: sn_mva is also the rating, as in runopp"
    if any(numbers(net.load, column, 0).any() for column in net.load.filter(regex="^const_[zi]_")):
        yield "loads draw constant power, as in runopp: their voltage dependence is ignored"
    if (stores := in_service(net, "storage", network.bus_on)).any():
        yield (
            f"{named('storage', net.storage, stores)}: the stored energy plays no part, as in runopp, so "
            "even an empty one gives power, in every sample of a batch too; only a horizon tracks that of a "
            "controllable one"
        )
    if any(np.isfinite(numbers(net.bus, column)).any() for column in net.bus.filter(regex="nminus1")):
        yield "the buses' usual voltage limits hold after an outage too: those for N-1 play no part"
    if "controller" in net and flags(net.controller, "in_service").any():
        yield "the net's controllers are ignored, as in runopp"
