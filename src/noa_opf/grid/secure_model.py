"""A secure dispatch as one case of several islands: the intact network, and a copy for each outage.

The copies cost nothing, and limits on the outputs tie each to the intact network.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from noa_opf.arrays import Floats
from noa_opf.grid.case import Case, Formulation, OperatingPoint
from noa_opf.grid.columns import Gen
from noa_opf.grid.copies import (
    by_copy,
    for_objective,
    joined,
    state_of,
    tied_copies,
    with_objective,
    without_costs,
)
from noa_opf.grid.outages import Security, after_outage
from noa_opf.grid.own_limits import OwnLimit
from noa_opf.grid.topology import Topology

_PRICES = ("price_p", "price_q", "price_energy", "price_loss", "price_congestion")
_TRACE = 1e-6  # of the highest price, or of 1: what an interior point leaves in a copy that costs nothing


class SecureModel:
    """The model of a case with the outages of these keys."""

    def __init__(
        self, intact: Case, formulation: Formulation, security: Security, keys: Sequence[int]
    ) -> None:
        self.intact, self.keys, self._asked = intact, tuple(keys), formulation
        self.formulation, priced = replace(formulation, objective="cost"), with_objective(intact, formulation)
        copies = [priced, *(without_costs(after_outage(priced, key, security.rating)) for key in keys)]
        ties = [_ties(intact, security, number, key) for number, key in enumerate(keys, start=1)]
        self._moves = [sum("pg" in tie for tie in group.values()) for group in ties]
        self._ties = [len(group) for group in ties]
        self.case = tied_copies(copies, {name: tie for group in ties for name, tie in group.items()})
        if intact.shed_cost is not None:  # every copy sheds the same load, and bears a share of its cost
            self.case = replace(self.case, shed_cost=intact.shed_cost / len(copies))

    def joined(self, dispatch: OperatingPoint, states: Sequence[OperatingPoint]) -> OperatingPoint:
        """The model's point with this dispatch, and this state after each outage. It has no prices."""
        return joined([dispatch, *(replace(state, shed=dispatch.shed) for state in states)])

    def dispatch(self, point: OperatingPoint) -> OperatingPoint:
        """The intact network's part of a point. A load is there in every state, so its prices add up."""
        own, (intact, *others) = len(self.intact.limits), self._by_copy(point)
        prices = {
            key: np.sum([getattr(one, key) for one in (intact, *others)], axis=0)
            for key in _PRICES
            if getattr(intact, key) is not None
        }
        limits = point.mu_limits[:own] if own and point.mu_limits is not None else None
        return for_objective(replace(intact, **prices, mu_limits=limits), self._asked)

    def states(self, point: OperatingPoint) -> dict[int, OperatingPoint]:
        """The state after each outage, by key."""
        copies = zip(self.keys, self._by_copy(point)[1:], strict=True)
        return {key: state_of(copy) for key, copy in copies}

    def prices(self, point: OperatingPoint) -> dict[int, float] | None:
        """For each outage that sets the cost, its share of what one MW more of redispatch saves, in $/h.

        None if the point has no prices.
        """
        if point.mu_vm is None:
            return None
        highest = np.array([np.nanmax(np.hypot(one.price_p, one.price_q)) for one in self._by_copy(point)])
        sides = np.zeros((0, 2)) if point.mu_limits is None else point.mu_limits[len(self.intact.limits) :]
        by_outage = np.split(sides, np.cumsum(self._ties, dtype=int))
        return {
            key: float(by_outage[number][: self._moves[number]].sum())
            for number, key in enumerate(self.keys)
            if highest[1 + number] > _TRACE * max(highest.max(), 1.0)
        }

    def _by_copy(self, point: OperatingPoint) -> list[OperatingPoint]:
        return by_copy(point, self.intact, 1 + len(self.keys))


@np.errstate(all="ignore")  # a row out of service may hold anything
def allowed_moves(case: Case, redispatch: float, key: int = 0) -> Floats:
    """How far each generator's P may move after this outage, in MW. Infinite where that is no limit."""
    low, high = case.gen[:, [Gen.PMIN, Gen.PMAX]].T
    moves = redispatch * np.maximum(abs(low), abs(high)) if redispatch else np.zeros(len(low))
    is_left = Topology.of(case).gen_on & (np.arange(1, len(low) + 1) != -key)
    return np.where(is_left & (moves < high - low), moves, np.inf)


def _ties(case: Case, security: Security, number: int, key: int) -> dict[str, OwnLimit]:
    """The limits on the copy of this number: each generator's move, then each load's shedding."""
    gens, buses, moves = len(case.gen), len(case.bus), allowed_moves(case, security.redispatch, key)
    ties: dict[str, OwnLimit] = {
        f"generator {gen} after outage {key}": {
            "pg": {gen: -1.0, gen + number * gens: 1.0},
            "lower": -move,
            "upper": move,
        }
        for gen, move in enumerate(moves.tolist(), start=1)
        if move < np.inf
    }
    return ties | {
        f"load {bus} after outage {key}": {
            "shed": {bus: -1.0, bus + number * buses: 1.0},
            "lower": 0.0,
            "upper": 0.0,
        }
        for bus in (Topology.of(case).shed_rows(case) + 1).tolist()
    }
