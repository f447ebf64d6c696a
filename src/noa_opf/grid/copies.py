"""Copies of one network as the islands of a single case, tied by limits on their outputs.

A secure dispatch and a horizon are both such a case, so no solver knows of outages or of time. Stored proofs
refer to the order of its rows and limits.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from noa_opf.arrays import Floats
from noa_opf.grid.case import Case, Formulation, OperatingPoint
from noa_opf.grid.columns import POLYNOMIAL, Bus, Cost
from noa_opf.grid.loads import by_bus, listed_by_bus
from noa_opf.grid.own_limits import OwnLimit
from noa_opf.grid.topology import Topology

STATE = ("vm", "va", "pg", "qg", "dcline")  # what a point has, beside its prices and its shed load


def tied_copies(copies: Sequence[Case], ties: Mapping[str, OwnLimit]) -> Case:
    """Each table has the first copy's rows, then the second's. So have the limits, and then come the ties."""
    first = copies[0]
    own, numbers = _bus_numbers(first, len(copies))

    def stacked(name: str, bus_columns: int) -> Floats:
        tables = np.array([getattr(copy, name) for copy in copies])
        tables[:, :, :bus_columns] = numbers[:, np.searchsorted(own, tables[0, :, :bus_columns])]
        return np.concatenate(tables)

    def costs(name: str, units: Floats | None) -> Floats | None:
        """Every copy's costs of P, and then any of Q."""
        if getattr(first, name) is None or units is None or not len(units):
            return None
        tables = np.array([getattr(copy, name) for copy in copies])
        return np.concatenate(np.split(tables, tables.shape[1] // len(units), axis=1)).reshape(
            -1, tables.shape[2]
        )

    counts = {"pg": len(first.gen), "qg": len(first.gen), "flow": len(first.branch)}
    limits = {
        f"{name}, in copy {number}": limit
        | {
            kind: {row + number * counts[kind]: limit[kind][row] for row in limit[kind]}
            for kind in counts & limit.keys()
        }
        for number, copy in enumerate(copies[1:], start=1)
        for name, limit in copy.limits.items()
    }
    # More spaces than any name of the user's begins with, so that none is taken.
    indent = " " * (1 + max((len(name) - len(name.lstrip(" ")) for name in first.limits), default=0))
    return Case(
        first.name,
        first.base_mva,
        bus := stacked("bus", 1),
        stacked("gen", 1),
        stacked("branch", 2),
        gencost=costs("gencost", first.gen),
        dcline=None if first.dcline is None else stacked("dcline", 2),
        dclinecost=costs("dclinecost", first.dcline),
        limits=first.limits | {indent + name: limit for name, limit in {**limits, **ties}.items()},
        shed_cost=first.shed_cost,
        infeed=listed_by_bus(bus[:, Bus.BUS_I], np.tile(by_bus(first, first.infeed), (len(copies), 1))),
    )


def joined(points: Sequence[OperatingPoint]) -> OperatingPoint:
    """The point of all the copies, from each one's. It has no prices."""
    shed = [point.shed for point in points if point.shed is not None]
    state = (np.concatenate([getattr(point, key) for point in points]) for key in STATE)
    return replace(unpriced(*state), shed=np.concatenate(shed) if shed else None)


def by_copy(point: OperatingPoint, copy: Case, count: int) -> list[OperatingPoint]:
    """Each copy's part of a point, but for the prices of the limits. Any further rows are left out."""
    tables = {"gen": ("pg", "qg", "mu_pg", "mu_qg", "mu_curve"), "dcline": ("dcline", "mu_dcline")}
    tables["branch"] = ("mu_flow", "mu_angle", "mu_difference")
    parts = {}
    for key, values in vars(point).items():
        if values is not None and key != "mu_limits":
            table = getattr(copy, next((name for name, keys in tables.items() if key in keys), "bus"))
            rows = 0 if table is None else len(table)
            parts[key] = values[: count * rows].reshape(count, rows, *values.shape[1:])
    return [OperatingPoint(**{key: parts[key][number].copy() for key in parts}) for number in range(count)]


def unpriced(vm: Floats, va: Floats, pg: Floats, qg: Floats, dcline: Floats) -> OperatingPoint:
    no_prices = np.broadcast_to(np.nan, len(vm))
    return OperatingPoint(vm, va, pg, qg, dcline, no_prices, no_prices)


def state_of(point: OperatingPoint) -> OperatingPoint:
    """The point without its prices and its shed load."""
    return unpriced(*(getattr(point, key) for key in STATE))


def with_objective(case: Case, formulation: Formulation) -> Case:
    """The case with its objective as its costs. The losses are a cost too: generation, less the load."""
    if formulation.objective == "cost":
        return case
    topology = Topology.of(case)
    gencost = np.tile([POLYNOMIAL, 0.0, 0.0, 2.0, 1.0, 0.0], (len(case.gen), 1))
    gencost[topology.gen_on.argmax(), -1] = -case.bus[topology.bus_on, Bus.PD].sum()
    return replace(case, gencost=gencost, dclinecost=None)


def for_objective(point: OperatingPoint, formulation: Formulation) -> OperatingPoint:
    """A point of `with_objective`, with the objective's own prices. The load itself is no loss."""
    if formulation.objective == "cost":
        return point
    energy = None if point.price_energy is None else point.price_energy - 1
    return replace(point, price_p=point.price_p - 1, price_energy=energy)


def without_costs(case: Case) -> Case:
    """The case with cost tables of the same shapes, in which nothing costs anything."""

    def free(costs: Floats | None) -> Floats | None:
        return (
            None
            if costs is None
            else np.tile(np.eye(costs.shape[1])[Cost.MODEL] * POLYNOMIAL, (len(costs), 1))
        )

    return replace(case, gencost=free(case.gencost), dclinecost=free(case.dclinecost))


def _bus_numbers(case: Case, copies: int) -> tuple[Floats, Floats]:
    """The case's own in ascending order, and a row of them for each copy: 118, then 1118, then 2118."""
    own = np.sort(case.bus[:, Bus.BUS_I])
    step, copy = 10 ** len(str(int(own[-1]))), np.arange(copies)[:, None]
    if step * copies <= 2**53:  # beyond it, floats would give two buses one number
        return own, own + step * copy
    return own, np.where(copy, own[-1] + len(own) * (copy - 1) + np.arange(1, len(own) + 1), own)
