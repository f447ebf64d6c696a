"""The voltage limits, set points and types of a net's buses."""

import numpy as np

from noa_opf.arrays import Floats, Integers, Mask
from noa_opf.errors import InputError
from noa_opf.formats.nets.elements import Net, bus_rows, flags, in_service, named, numbers, refuse, required
from noa_opf.formats.nets.network import PassiveNetwork, slack_rows
from noa_opf.grid.columns import PV, REF, Bus
from noa_opf.grid.wording import listing

LOWEST, HIGHEST = 0.0, 2.0  # pandapower's limits where none are given


def with_voltages(net: Net, network: PassiveNetwork, notes: list[str]) -> Floats:
    """The bus table."""
    bus, on = network.bus.copy(), network.bus_on
    grids, gens = (net[kind][in_service(net, kind, on)] for kind in ("ext_grid", "gen"))
    for table in (grids, gens):
        bus[bus_rows(net, table), Bus.VM] = numbers(table, "vm_pu", 1)
    bus[bus_rows(net, grids), Bus.VA] = numbers(grids, "va_degree", 0)
    bus[bus_rows(net, gens), Bus.BUS_TYPE] = PV
    bus[slack_rows(net, on), Bus.BUS_TYPE] = REF
    low, high = _limits(net, network, notes)
    _apply_set_points(net, network, low, high, notes)
    own = slice(len(net.bus))
    refuse("bus", net.bus, (on & (low > high))[own], "no voltage meets its limits and those of its gens")
    if (sources := in_service(net, "xward", on)).any():
        rows, held = len(net.bus) + np.flatnonzero(sources), required("xward", net.xward[sources], "vm_pu")
        low[rows], high[rows], bus[rows, Bus.VM], bus[rows, Bus.BUS_TYPE] = held, held, held, PV
        notes.append(
            f"{named('xward', net.xward, sources)}: the source is held at vm_pu; runopp lets it vary"
        )
    bus[:, Bus.VMIN], bus[:, Bus.VMAX] = low, high
    return bus


def _limits(net: Net, network: PassiveNetwork, notes: list[str]) -> tuple[Floats, Floats]:
    """Those of each bus, and of the gens that stand at it."""
    on, count = network.bus_on, len(net.bus)
    low, high = numbers(net.bus, "min_vm_pu", LOWEST), numbers(net.bus, "max_vm_pu", HIGHEST)
    gens = net.gen[in_service(net, "gen", on)]
    rows, differs = bus_rows(net, gens), np.zeros(count, dtype=bool)
    for limits, column, tighten in ((low, "min_vm_pu", np.fmax), (high, "max_vm_pu", np.fmin)):
        if column in gens:
            stated, in_runopp = numbers(gens, column), limits.copy()
            in_runopp[rows] = np.where(np.isnan(stated), np.nan, tighten(limits[rows], stated))
            tighten.at(limits, rows, stated)
            differs |= in_runopp != limits
    if differs.any():
        buses = listing(net.bus.index[differs])
        notes.append(f"the voltage limits of {buses} and of every gen there all hold; runopp can lose some")
    if len(
        apart := net.bus.index[_unequal(network.fused[:count], low) | _unequal(network.fused[:count], high)]
    ):
        notes.append(
            f"closed switches join {listing(apart)}, and the tightest voltage limits hold; "
            "runopp keeps those of one bus"
        )
    if on[count + len(net.xward) :].any():
        notes.append(
            "star points and the open ends of branches have no voltage limits of their own; "
            "runopp gives them some, which can raise its cost"
        )
    # A floor above zero rules out a short circuit, which also balances the power at a bus with no load.
    added = np.ones(len(on) - count)
    return np.append(low, added * low[on[:count]].min() / 2), np.append(high, added * HIGHEST)


def _apply_set_points(net: Net, network: PassiveNetwork, low: Floats, high: Floats, notes: list[str]) -> None:
    """A unit that is not controllable fixes its bus's voltage, whatever the limits there."""
    fixed = {
        kind: net[kind][
            in_service(net, kind, network.bus_on) & ~flags(net[kind], "controllable", kind == "gen")
        ]
        for kind in ("ext_grid", "gen")
    }
    rows = np.concatenate([bus_rows(net, table) for table in fixed.values()])
    held = np.concatenate([required(kind, table, "vm_pu") for kind, table in fixed.items()])
    if len(clashing := net.bus.index[np.unique(rows[_unequal(network.fused[rows], held)])]):
        raise InputError(
            f"{listing(clashing)}: units that are not controllable set different vm_pu at one node"
        )
    by_node = np.full(len(low), np.nan)
    by_node[network.fused[rows]] = held
    wanted = by_node[network.fused]
    if len(outside := net.bus.index[np.flatnonzero((wanted < low) | (wanted > high))]):
        notes.append(f"a set point overrides the voltage limits of {listing(outside)}, as in runopp")
    low[:], high[:] = np.fmin(low, wanted), np.fmax(high, wanted)
    low[rows] = high[rows] = held
    if len(rows):
        buses = listing(net.bus.index[np.unique(rows)])
        notes.append(f"the voltage is fixed at {buses}, as in runopp where a unit is not controllable")
    grids = net.ext_grid
    if (grids.index != np.arange(len(grids)))[grids.index.isin(fixed["ext_grid"].index)].any():
        notes.append("each ext_grid keeps its own vm_pu; runopp takes its index for a position in the table")


def _unequal(groups: Integers, values: Floats) -> Mask:
    """Whether each value is in a group whose values differ."""
    some = np.zeros(groups.max(initial=0) + 1)
    some[groups] = values
    return np.isin(groups, groups[values != some[groups]])
