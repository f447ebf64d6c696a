"""A scenario applied to a case's tables."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from noa_opf.arrays import Floats, Mask, Sparse
from noa_opf.errors import InputError
from noa_opf.grid.batteries import Battery, battery_from
from noa_opf.grid.case import Case
from noa_opf.grid.change import Change
from noa_opf.grid.columns import ISOLATED, PIECEWISE, PQ, UNLIMITED_RATE, Branch, Bus, Cost, Gen
from noa_opf.grid.loads import LOADS, by_bus, scaled_loads
from noa_opf.grid.own_limits import checked_limits, require_rows
from noa_opf.grid.scenario import Scenario
from noa_opf.grid.topology import Topology
from noa_opf.grid.wording import listing


def with_scenario(case: Case, scenario: Scenario) -> Case:
    """A new case. Its record of edits adds these to those that it had."""
    edited = with_limits(edited_tables(case, scenario), scenario.limits or {})
    edited = with_storage(edited, {name: battery_from(one) for name, one in (scenario.storage or {}).items()})
    if scenario.shed_cost is not None:
        edited = replace(_with_stranded_loads(edited), shed_cost=scenario.shed_cost)
    return replace(edited, notes=tuple(dict.fromkeys([*case.notes, *_notes(case, edited, scenario)])))


def edited_tables(case: Case, scenario: Scenario) -> Case:
    """A new case with the scenario's loads, ratings and outages."""
    require_row("case.branch_out", max(scenario.branch_out, default=0), "branch", case.branch)
    require_row("case.generator_out", max(scenario.generator_out, default=0), "gen", case.gen)
    outages: Any = {"branch_out": scenario.branch_out, "generator_out": scenario.generator_out}
    edited = Change(rating_scale=scenario.rating_scale, **outages).applied(
        _with_load(case, scenario.load_scale)
    )
    return replace(edited, scenario=case.scenario.then(scenario))


def with_limits(case: Case, limits: Any) -> Case:
    """The case with these limits too, once checked. One of the same name is replaced."""
    added = checked_limits(limits)
    require_rows(added, {"gen": len(case.gen), "branch": len(case.branch)})
    return replace(case, limits=case.limits | added)


def with_storage(case: Case, storage: Mapping[str, Battery]) -> Case:
    """The case with these batteries too, once checked. One of the same name is replaced."""
    in_service = case.bus[case.bus[:, Bus.BUS_TYPE] != ISOLATED, Bus.BUS_I]
    for name, battery in storage.items():
        if battery.generator:  # a single period does not read it, so it is checked only for a horizon
            continue
        if battery.bus not in in_service:
            state = "is out of service" if battery.bus in case.bus[:, Bus.BUS_I] else "does not exist"
            raise InputError(f"the battery {name!r} is at bus {battery.bus}, which {state}")
        if fault := battery.fault():
            raise InputError(f"the battery {name!r} {fault}")
    return replace(case, storage={**case.storage, **storage})


def _with_stranded_loads(case: Case) -> Case:
    """A net's stranded buses back in the table. They have no unit, so all their load is then shed."""
    bus, loads = case.bus.copy(), by_bus(case, case.stranded)
    rows = loads.any(axis=1)
    bus[rows, Bus.BUS_TYPE], bus[rows, Bus.PD : Bus.QD + 1] = PQ, loads[rows]
    return replace(case, bus=bus, stranded=())


def require_row(key: str, row: int, name: str, table: Floats) -> None:
    if row > len(table):
        raise InputError(f"{key}: there is no row {row}; the {name} table has rows 1 to {len(table)}")


def dispatchable_loads(case: Case) -> Mask:
    return (case.gen[:, Gen.PMIN] < 0) & (case.gen[:, Gen.PMAX] == 0)


def _with_load(case: Case, scale: float) -> Case:
    """As in MATPOWER's scale_load, a dispatchable load grows too, and bids the same prices."""
    bus, gen = case.bus.copy(), case.gen.copy()
    loads = np.flatnonzero(dispatchable_loads(case) & (case.gen[:, Gen.GEN_STATUS] > 0))
    bus[:, LOADS] = scaled_loads(case, scale)
    case = replace(case, stranded=tuple((number, scale * p, scale * q) for number, p, q in case.stranded))
    gen[loads[:, None], [Gen.PG, Gen.QG, Gen.PMIN, Gen.QMIN, Gen.QMAX]] *= scale
    if case.gencost is None:
        return replace(case, bus=bus, gen=gen)
    gencost = case.gencost.copy()
    bids = np.isin(np.arange(len(gencost)) % len(gen), loads)  # for real power, then perhaps reactive
    gencost[bids, Cost.COST :] *= _stretch(gencost[bids], scale)
    return replace(case, bus=bus, gen=gen, gencost=gencost)


def _stretch(costs: Floats, scale: float) -> Floats:
    """The factors on a cost's terms that turn f(x) into scale * f(x / scale)."""
    degree = costs[:, [Cost.NCOST]] - 1 - np.arange(costs.shape[1] - Cost.COST)
    return np.where(costs[:, [Cost.MODEL]] == PIECEWISE, scale, scale ** (1 - np.maximum(degree, 0)))


def _notes(before: Case, after: Case, scenario: Scenario) -> Iterator[str]:
    was = Topology.of(before)
    if scenario.load_scale != 1 and (dispatchable_loads(before) & was.gen_on).any():
        yield "load_scale also scales the dispatchable loads and their bids, as MATPOWER's scale_load does"
    rates = before.branch[was.branch_on, Branch.RATE_A]
    if scenario.rating_scale != 1 and not ((rates > 0) & (rates < UNLIMITED_RATE)).any():
        yield "rating_scale changes nothing, since no branch has a rating"
    for name, rows, on in (
        ("branch", scenario.branch_out, was.branch_on),
        ("gen", scenario.generator_out, was.gen_on),
    ):
        if len(idle := np.array([row for row in rows if not on[row - 1]])):
            yield f"already out of service: {name} {listing(idle, 'row', 'rows')}"
    if several := [row for row, _ in before.circuits if row in scenario.branch_out]:
        yield f"branch {listing(several, 'row', 'rows')}: every circuit is out; secure.outages takes one"
    out = set(after.scenario.branch_out)
    if partial := [row for rows in before.windings if not out >= set(rows) for row in rows if row in out]:
        yield (
            f"branch {listing(partial, 'row', 'rows')}: one winding is out, and the rest of its transformer "
            "stays in service; secure.outages takes the whole"
        )
    if (stranded := _unsupplied(after) & ~_unsupplied(before)).any():
        buses = listing(after.bus[stranded, Bus.BUS_I])
        yield f"the outage strands the load at {buses}, which no generator can reach"


def _unsupplied(case: Case) -> Mask:
    """The buses with a load, fixed or dispatchable, that no branches or DC lines join to a generator."""
    topology, count = Topology.of(case), len(case.bus)
    ends = np.vstack([topology.branch_ends[topology.branch_on], topology.dcline_ends[topology.dcline_on]])
    _, island = connected_components(Sparse((np.ones(len(ends)), ends.T), (count, count)), directed=False)
    supplied = island[topology.gen_bus[topology.gen_on & (case.gen[:, Gen.PMAX] > 0)]]
    loaded = (case.bus[:, Bus.PD] != 0) | (case.bus[:, Bus.QD] != 0)
    loaded[topology.gen_bus[topology.gen_on & dispatchable_loads(case)]] = True
    return topology.bus_on & loaded & ~np.isin(island, supplied)
