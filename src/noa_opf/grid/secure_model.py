"""A secure dispatch as one case of several islands: the intact network, and a copy for each outage.

The copies cost nothing, and limits on the outputs tie each to the intact network. So every method solves the
model as it would any case. Stored proofs refer to the order of its rows and limits.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from noa_opf.arrays import Floats
from noa_opf.grid.case import Case, Formulation, OperatingPoint
from noa_opf.grid.columns import POLYNOMIAL, Bus, Cost, Gen
from noa_opf.grid.loads import by_bus, listed_by_bus
from noa_opf.grid.outages import Security, after_outage
from noa_opf.grid.own_limits import OwnLimit
from noa_opf.grid.topology import Topology

STATE = ("vm", "va", "pg", "qg", "dcline")  # what may differ after an outage
_PRICES = ("price_p", "price_q", "price_energy", "price_loss", "price_congestion")
_TRACE = 1e-6  # of the highest price, or of 1: what an interior point leaves in a copy that costs nothing


class SecureModel:
    """The model of a case with the outages of these branch rows, counted from 1."""

    def __init__(
        self, intact: Case, formulation: Formulation, security: Security, rows: Sequence[int]
    ) -> None:
        self.intact, self.rows = intact, tuple(rows)
        self.formulation = replace(formulation, objective="cost")
        self._is_losses = formulation.objective == "losses"
        copies = [intact, *(after_outage(intact, row, security.rating) for row in rows)]
        own, numbers = _bus_numbers(intact, len(copies))

        def stacked(name: str, bus_columns: int) -> Floats:
            tables = np.array([getattr(copy, name) for copy in copies])
            tables[:, :, :bus_columns] = numbers[:, np.searchsorted(own, tables[0, :, :bus_columns])]
            return np.concatenate(tables)

        ties = [_ties(intact, security, number, row) for number, row in enumerate(rows, start=1)]
        self._moves = [sum("pg" in tie for tie in group.values()) for group in ties]
        self._ties = [len(group) for group in ties]
        gencost, dclinecost = _costs(intact, formulation)
        # More spaces than any name of the user's begins with, so that none is taken.
        indent = " " * (1 + max((len(name) - len(name.lstrip(" ")) for name in intact.limits), default=0))
        self.case = Case(
            intact.name,
            intact.base_mva,
            bus := stacked("bus", 1),
            stacked("gen", 1),
            stacked("branch", 2),
            gencost=_with_free_copies(gencost, len(intact.gen), len(rows)),
            dcline=None if intact.dcline is None else stacked("dcline", 2),
            dclinecost=_with_free_copies(
                dclinecost, 0 if intact.dcline is None else len(intact.dcline), len(rows)
            ),
            limits=intact.limits | {indent + name: tie for group in ties for name, tie in group.items()},
            # Every copy sheds the same load, and bears a share of its cost.
            shed_cost=None if intact.shed_cost is None else intact.shed_cost / len(copies),
            infeed=listed_by_bus(bus[:, Bus.BUS_I], np.tile(by_bus(intact, intact.infeed), (len(copies), 1))),
        )

    def joined(self, dispatch: OperatingPoint, states: Sequence[OperatingPoint]) -> OperatingPoint:
        """The model's point with this dispatch, and this state after each outage. It has no prices."""
        state = [np.concatenate([getattr(point, key) for point in (dispatch, *states)]) for key in STATE]
        shed = None if dispatch.shed is None else np.tile(dispatch.shed, 1 + len(states))
        return replace(unpriced(*state), shed=shed)

    def dispatch(self, point: OperatingPoint) -> OperatingPoint:
        """The intact network's part of a point. A load is there in every state, so its prices add up."""
        own = len(self.intact.limits)
        parts = {
            key: self._by_copy(values).sum(axis=0) if key in _PRICES else self._by_copy(values)[0].copy()
            for key, values in vars(point).items()
            if values is not None and key != "mu_limits"
        }
        if self._is_losses:  # the load itself is no loss
            parts |= {key: parts[key] - 1 for key in ("price_p", "price_energy") if key in parts}
        return OperatingPoint(
            **parts, mu_limits=point.mu_limits[:own] if own and point.mu_limits is not None else None
        )

    def states(self, point: OperatingPoint) -> dict[int, OperatingPoint]:
        """The state after each outage, by row."""
        copies = zip(*(self._by_copy(getattr(point, key))[1:].copy() for key in STATE), strict=True)
        return {row: unpriced(*state) for row, state in zip(self.rows, copies, strict=True)}

    def prices(self, point: OperatingPoint) -> dict[int, float] | None:
        """For each outage that sets the cost, its share of what one MW more of redispatch saves, in $/h.

        None if the point has no prices.
        """
        if point.mu_vm is None:
            return None
        highest = np.nanmax(self._by_copy(np.hypot(point.price_p, point.price_q)), axis=1)
        sides = np.zeros((0, 2)) if point.mu_limits is None else point.mu_limits[len(self.intact.limits) :]
        by_outage = np.split(sides, np.cumsum(self._ties, dtype=int))
        return {
            row: float(by_outage[number][: self._moves[number]].sum())
            for number, row in enumerate(self.rows)
            if highest[1 + number] > _TRACE * max(highest.max(), 1.0)
        }

    def _by_copy(self, values: Floats) -> Floats:
        count = 1 + len(self.rows)
        return values.reshape(count, len(values) // count, *values.shape[1:])


def unpriced(vm: Floats, va: Floats, pg: Floats, qg: Floats, dcline: Floats) -> OperatingPoint:
    no_prices = np.broadcast_to(np.nan, len(vm))
    return OperatingPoint(vm, va, pg, qg, dcline, no_prices, no_prices)


@np.errstate(all="ignore")  # a row out of service may hold anything
def allowed_moves(case: Case, redispatch: float) -> Floats:
    """How far each generator's P may move, in MW. Infinite where its own limits allow no more anyway."""
    low, high = case.gen[:, [Gen.PMIN, Gen.PMAX]].T
    moves = redispatch * np.maximum(abs(low), abs(high)) if redispatch else np.zeros(len(low))
    return np.where(Topology.of(case).gen_on & (moves < high - low), moves, np.inf)


def _bus_numbers(case: Case, copies: int) -> tuple[Floats, Floats]:
    """The case's own in ascending order, and a row of them for each copy: 118, then 1118, then 2118."""
    own = np.sort(case.bus[:, Bus.BUS_I])
    step, copy = 10 ** len(str(int(own[-1]))), np.arange(copies)[:, None]
    if step * copies <= 2**53:  # beyond it, floats would give two buses one number
        return own, own + step * copy
    return own, np.where(copy, own[-1] + len(own) * (copy - 1) + np.arange(1, len(own) + 1), own)


def _ties(case: Case, security: Security, number: int, row: int) -> dict[str, OwnLimit]:
    """The limits on the copy of this number: each generator's move, then each load's shedding."""
    gens, buses, moves = len(case.gen), len(case.bus), allowed_moves(case, security.redispatch)
    ties: dict[str, OwnLimit] = {
        f"generator {gen} after outage {row}": {
            "pg": {gen: -1.0, gen + number * gens: 1.0},
            "lower": -move,
            "upper": move,
        }
        for gen, move in enumerate(moves.tolist(), start=1)
        if move < np.inf
    }
    return ties | {
        f"load {bus} after outage {row}": {
            "shed": {bus: -1.0, bus + number * buses: 1.0},
            "lower": 0.0,
            "upper": 0.0,
        }
        for bus in (Topology.of(case).shed_rows(case) + 1).tolist()
    }


def _costs(case: Case, formulation: Formulation) -> tuple[Floats | None, Floats | None]:
    """The generators' and the DC lines' costs. The losses are a cost too: generation, less the load."""
    if formulation.objective == "cost":
        return case.gencost, case.dclinecost
    topology = Topology.of(case)
    gencost = np.tile([POLYNOMIAL, 0.0, 0.0, 2.0, 1.0, 0.0], (len(case.gen), 1))
    gencost[topology.gen_on.argmax(), -1] = -case.bus[topology.bus_on, Bus.PD].sum()
    return gencost, None


def _with_free_copies(costs: Floats | None, units: int, copies: int) -> Floats | None:
    """A cost table, with rows of no cost for the copies' units after each of its halves."""
    if costs is None or not units:
        return None
    free = np.zeros((copies * units, costs.shape[1]))
    free[:, Cost.MODEL] = POLYNOMIAL
    return np.vstack([part for half in np.split(costs, len(costs) // units) for part in (half, free)])
