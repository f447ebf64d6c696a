"""A net's buses and branches, from pandapower's converter, without units and without limits on voltage."""

import copy
import warnings
from typing import Any, NamedTuple

import numpy as np

from noa_opf.arrays import Floats, Integers, Mask
from noa_opf.errors import InputError
from noa_opf.formats.nets.elements import (
    BUS_COLUMNS,
    NOT_MODELLED,
    SWITCHED,
    Net,
    bus_rows,
    flags,
    in_service,
    named,
    numbers,
    refuse,
)
from noa_opf.grid.columns import ISOLATED, PQ, UNLIMITED_ANGLE, Branch, Bus
from noa_opf.grid.topology import components
from noa_opf.grid.wording import listing

BRANCH_EXTRAS = ("g", "r_asym", "x_asym", "g_asym", "b_asym")
CONVERTED = ("line", "trafo", "trafo3w", "impedance", "xward", "motor", "shunt", "ward", "switch")


class PassiveNetwork(NamedTuple):
    """Buses go by their row: the net's own in its order, then the auxiliary ones, of xwards first."""

    bus: Floats
    branch: Floats
    extras: dict[str, Floats]  # by branch, what MATPOWER's columns have no place for
    fused: Integers  # by bus, a label that those joined by ideal switches share
    stranded: Mask  # the buses that are in service, but left out for want of a path to a slack

    @property
    def bus_on(self) -> Mask:
        return self.bus[:, Bus.BUS_TYPE] != ISOLATED


def passive_network(net: Net, notes: list[str]) -> PassiveNetwork:
    from pandapower.pypower import idx_brch

    ideal = (net.switch.et == "b").to_numpy() & (numbers(net.switch, "z_ohm", 0) <= 0)
    tables = _converted(net, ideal, notes)
    bus, branch = tables["bus"][:, : len(Bus)], tables["branch"].real
    if (emergency := _emergency_ratings(net, ideal)) is not None:
        branch[:, [Branch.RATE_B, Branch.RATE_C]] = emergency[:, None]
    branch = np.vstack([branch, _closed_switches(net, ideal, branch.shape[1])])
    branch[np.isnan(branch[:, Branch.RATE_A]), Branch.RATE_A] = 0
    ends = branch[:, :2].astype(np.int64)
    on = _supplied(net, bus[:, Bus.BUS_TYPE] != ISOLATED, ends[branch[:, Branch.BR_STATUS] != 0], notes)
    stranded = (bus[:, Bus.BUS_TYPE] != ISOLATED) & ~on
    bus[:, Bus.BUS_TYPE] = np.where(on, PQ, ISOLATED)
    live = (branch[:, Branch.BR_STATUS] != 0) & on[ends].all(axis=1)
    columns = {
        key: np.where(live, branch[:, getattr(idx_brch, f"BR_{key.upper()}")], 0) for key in BRANCH_EXTRAS
    }
    extras = {f"branch_{key}": column for key, column in columns.items() if column.any()}
    fused = components(len(bus), *ends[len(tables["branch"]) :].T)
    return PassiveNetwork(bus, branch[:, : len(Branch)], extras, fused, stranded)


def circuits(net: Net) -> tuple[tuple[int, int], ...]:
    """The branch rows that stand for several lines or transformers, and for how many."""
    counts = np.concatenate([numbers(net[kind], "parallel", 1) for kind in ("line", "trafo")])
    return tuple((row + 1, int(counts[row])) for row in np.flatnonzero(counts >= 2).tolist())


def windings(net: Net) -> tuple[tuple[int, ...], ...]:
    """The rows of each three-winding transformer. Those of every hv winding come first, then mv, then lv."""
    rows = len(net.line) + len(net.trafo) + 1 + np.arange(3 * len(net.trafo3w))
    return tuple(map(tuple, rows.reshape(3, -1).T.tolist()))


def _emergency_ratings(net: Net, ideal: Mask) -> Floats | None:
    """The ratings at max_loading_percent_nminus1, where the net gives any."""
    given = {kind: numbers(net[kind], "max_loading_percent_nminus1") for kind in ("line", "trafo", "trafo3w")}
    if np.isnan(np.concatenate(list(given.values()))).all():
        return None
    eased = copy.deepcopy(net)
    for kind, percent in given.items():
        usual = numbers(net[kind], "max_loading_percent")
        eased[kind]["max_loading_percent"] = np.where(np.isnan(percent), usual, percent)
    return np.nan_to_num(_converted(eased, ideal, [])["branch"][:, Branch.RATE_A].real, posinf=np.inf)


def _converted(original: Net, ideal: Mask, notes: list[str]) -> dict[str, Any]:
    """Only these steps of the converter are run. The others reorder rows, and misread units and costs."""
    from pandapower import auxiliary, build_branch, build_bus, pd2ppc

    net = _by_position(original, ideal)
    for kind in ("trafo", "trafo3w"):
        _require_steps(original, kind, "tap_dependency_table", "tap_pos", "trafo_characteristic_table")
    _require_steps(original, "shunt", "step_dependency_table", "step", "shunt_characteristic_table")
    _separate_characteristics(net, notes)
    windings = original.trafo3w
    if "loss_side" in windings:
        at_star = windings.loss_side.isin(["star"]).to_numpy() & flags(windings, "in_service")
        refuse("trafo3w", windings, at_star, "loss_side='star' is not modelled; name a winding")
    auxiliary._init_runopp_options(
        net,
        calculate_voltage_angles=True,
        check_connectivity=False,
        switch_rx_ratio=2,
        delta=0.0,
        init="flat",
        numba=False,
        trafo3w_losses="hv",
    )
    with warnings.catch_warnings(action="ignore"):
        net._is_elements = auxiliary._select_is_elements_numba(net)
        tables = pd2ppc._init_ppc(net, mode="opf")
        build_bus._build_bus_ppc(net, tables)
        build_branch._build_branch_ppc(net, tables)
        build_bus._calc_pq_elements_and_add_on_ppc(net, tables)
        build_bus._calc_shunts_and_add_on_ppc(net, tables)
        build_branch._switch_branches(net, tables)
        build_branch._branches_with_oos_buses(net, tables)
    return tables


def _by_position(original: Net, ideal: Mask) -> Net:
    """A copy of the passive elements in which each index is a position, so that none can be mistaken."""
    net = copy.deepcopy(original)
    for kind in {*BUS_COLUMNS, *NOT_MODELLED, "bus_dc"}.difference(CONVERTED).intersection(net):
        net[kind] = net[kind].iloc[:0]
    for kind in ("motor", "shunt", "ward"):  # the converter multiplies by the status, which keeps a NaN
        net[kind] = net[kind][flags(net[kind], "in_service")]
    switch = net.switch.assign(closed=flags(net.switch, "closed"), z_ohm=numbers(net.switch, "z_ohm", 0))
    element = np.zeros(len(switch), dtype=np.int64)
    for et, kind in SWITCHED.items():
        these = (switch.et == et).to_numpy()
        element[these] = original[kind].index.get_indexer(switch.element[these])
    net.switch = switch.assign(element=element)[~ideal]
    for kind in ("bus", *CONVERTED):
        table = net[kind]
        ends = {column: bus_rows(original, table, column) for column in BUS_COLUMNS.get(kind, ())}
        net[kind] = table.assign(**ends, in_service=flags(table, "in_service")).reset_index(drop=True)
    return net


def _require_steps(net: Net, kind: str, flag: str, step: str, characteristics: str) -> None:
    """For a step that its table lacks, the converter would take 1 for the ratio, the angle and vk."""
    table = net[kind][flags(net[kind], flag) & flags(net[kind], "in_service")]
    if len(table):
        known = net.get(characteristics, table.iloc[:0])
        steps = set(zip(numbers(known, "id_characteristic"), numbers(known, "step"), strict=True))
        wanted = zip(numbers(table, "id_characteristic_table"), numbers(table, step), strict=True)
        missing = np.array([pair not in steps for pair in wanted])
        refuse(kind, table, missing, f"net.{characteristics} has no row for its {step}")


def _separate_characteristics(net: Net, notes: list[str]) -> None:
    """The converter looks a characteristic up by its id alone, so each element gets one of its own."""
    import pandas as pd

    if "id_characteristic_table" in net.shunt:
        tabulated = flags(net.shunt, "step_dependency_table")
        own = net.shunt.id_characteristic_table.where(tabulated)
        net.shunt = net.shunt.assign(step_dependency_table=tabulated, id_characteristic_table=own)
    parts: list[Any] = []
    for kind in ("trafo", "trafo3w"):
        table = net[kind]
        if not flags(table, "tap_dependency_table").any():
            continue
        table["tap_dependency_table"] = flags(table, "tap_dependency_table") & table.in_service
        tabulated = table[table.tap_dependency_table]
        if (tabulated.groupby("id_characteristic_table").tap_pos.nunique() > 1).any():
            notes.append(f"each {kind} keeps its own tap_pos; runopp gives one to all that share a table")
        for row, shared in tabulated.id_characteristic_table.items():
            steps = net.trafo_characteristic_table
            table.loc[row, "id_characteristic_table"] = len(parts)
            parts.append(steps[steps.id_characteristic == shared].assign(id_characteristic=len(parts)))
    if parts:
        net.trafo_characteristic_table = pd.concat(parts, ignore_index=True)


def _closed_switches(net: Net, ideal: Mask, width: int) -> Floats:
    """As branches of no impedance, which leave each bus its own row, limits and price."""
    switches = net.switch[ideal & flags(net.switch, "closed")]
    ends = np.column_stack([bus_rows(net, switches), bus_rows(net, switches, "element")])
    ends = ends[(ends[:, 0] != ends[:, 1]) & flags(net.bus, "in_service")[ends].all(axis=1)]
    branch = np.zeros((len(ends), width))
    branch[:, :2] = ends
    branch[:, [Branch.BR_STATUS, Branch.ANGMIN, Branch.ANGMAX]] = 1, -UNLIMITED_ANGLE, UNLIMITED_ANGLE
    return branch


def slack_rows(net: Net, bus_on: Mask) -> Integers:
    grids = net.ext_grid[in_service(net, "ext_grid", bus_on)]
    gens = net.gen[in_service(net, "gen", bus_on) & flags(net.gen, "slack")]
    return np.concatenate([bus_rows(net, grids), bus_rows(net, gens)])


def _supplied(net: Net, on: Mask, ends: Integers, notes: list[str]) -> Mask:
    """The buses that branches or DC lines join to a slack."""
    if not len(slacks := slack_rows(net, on)):
        raise InputError("it has no slack in service: add an ext_grid, or a gen with slack=True")
    lines = net.dcline[in_service(net, "dcline", on)]
    ends = ends[on[ends].all(axis=1)]
    dc_ends = np.column_stack([bus_rows(net, lines, column) for column in BUS_COLUMNS["dcline"]])
    islands = (components(len(on), *links.T) for links in (ends, np.vstack([ends, dc_ends])))
    by_ac, supplied = (np.isin(island, island[slacks]) for island in islands)
    if len(lost := net.bus.index[(on & ~supplied)[: len(net.bus)]]):
        notes.append(
            f"left out with their loads, as runopp does for want of a path to a slack: {listing(lost)}"
        )
    if (fed := (supplied & ~by_ac)[: len(net.bus)]).any():
        notes.append(f"only a DC line joins {named('bus', net.bus, fed)} to a slack; runopp leaves them out")
    return supplied
