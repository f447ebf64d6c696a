"""Buses that closed switches join, merged for the SDP. docs/model.md says why its bound holds."""

from dataclasses import fields, replace

import numpy as np

from noa_opf.arrays import Floats, Integers, Mask
from noa_opf.errors import InputError
from noa_opf.grid.columns import NO_IMPEDANCE
from noa_opf.grid.network import Branches, Buses, LinearConstraints, Network
from noa_opf.grid.topology import components
from noa_opf.grid.wording import listing


def with_switches_closed(network: Network, name: str) -> Network:
    """The network with the buses of each closed switch merged into one."""
    branches = network.branches
    closed = branches.closed
    if (ideal := (abs(branches.impedance) < NO_IMPEDANCE) & ~closed).any():
        raise InputError(
            f"{name}: {_listed(branches, ideal)}: a tap or a phase shift with no impedance is not modelled; "
            "give the transformer its reactance"
        )
    if not closed.any():
        return network
    note = f"taken as closed switches, having no impedance to speak of: {_listed(branches, closed)}"
    network = replace(network, notes=(*network.notes, note))
    group = components(network.size, branches.from_bus[closed], branches.to_bus[closed])
    inside = group[branches.from_bus] == group[branches.to_bus]
    buses = _merged_buses(network, group, inside)
    if (apart := buses.vmin > buses.vmax).any():
        joined = listing(network.buses.numbers[group == apart.argmax()])
        raise InputError(f"{name}: closed switches join {joined}, but no voltage meets the limits of all")
    notes = network.notes
    if (rated := inside & np.isfinite(branches.rate)).any():
        note = f"the relaxation omits the ratings within merged buses, of {_listed(branches, rated)}"
        notes = (*notes, f"{note}; the polish and the check apply them")
    omitted = abs(network.own_limits.on_flow) @ inside > 0
    if omitted.any():
        note = "the relaxation omits the case's own limits that have a flow within merged buses"
        notes = (*notes, f"{note}; the polish and the check apply them")
    return replace(
        network,
        buses=buses,
        branches=_kept_branches(branches, group, ~inside),
        units=replace(network.units, bus=group[network.units.bus]),
        own_limits=_kept_limits(network.own_limits, omitted, ~inside),
        notes=notes,
        unmerged=(network, group),
    )


def _merged_buses(network: Network, group: Integers, inside: Mask) -> Buses:
    """Each goes by its first bus. A branch with both ends in one becomes a shunt there."""
    buses, branches = network.buses, network.branches
    first = np.unique(group, return_index=True)[1]

    def over_groups(combine: np.ufunc, values: Floats) -> Floats:
        order = np.argsort(group, kind="stable")
        return combine.reduceat(values[order], np.searchsorted(group[order], np.arange(len(first))))

    ratio, series = branches.ratio[inside], -(branches.y_far[: len(inside)] * branches.ratio.conj())[inside]
    looped = series * abs(1 / ratio - 1) ** 2 + 0.5j * branches.charging[inside] * (1 + abs(ratio) ** -2)
    shunt = over_groups(np.add, buses.shunt)
    np.add.at(shunt, group[branches.from_bus[inside]], looped)
    return replace(
        buses,
        rows=buses.rows[first],
        numbers=buses.numbers[first],
        load=over_groups(np.add, buses.load),
        shunt=shunt,
        vmin=over_groups(np.maximum, buses.vmin),
        vmax=over_groups(np.minimum, buses.vmax),
        island=buses.island[first],
        reference=group[buses.reference],
    )


def _kept_branches(branches: Branches, group: Integers, kept: Mask) -> Branches:
    columns = {entry.name: getattr(branches, entry.name) for entry in fields(Branches)}
    columns |= {"from_bus": group[branches.from_bus], "to_bus": group[branches.to_bus]}
    return Branches(**{name: values[np.resize(kept, len(values))] for name, values in columns.items()})


def _kept_limits(limits: LinearConstraints, omitted: Mask, branches: Mask) -> LinearConstraints:
    kept = np.flatnonzero(~omitted)
    on_flow = limits.on_flow[kept][:, np.flatnonzero(branches)]
    names = tuple(limits.names[row] for row in kept)
    return LinearConstraints(names, limits.on_output[kept], on_flow, limits.lower[kept], limits.upper[kept])


def _listed(branches: Branches, which: Mask) -> str:
    return listing(branches.rows[which] + 1, "branch row", "branch rows")
