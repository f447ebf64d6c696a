"""A schedule by the local solver, on all periods at once, and the search over the batteries' directions."""

import heapq
from collections.abc import Sequence
from dataclasses import replace
from itertools import count
from typing import NamedTuple

import numpy as np

from noa_opf.ac_check.schedule import battery_powers
from noa_opf.ac_check.verdict import FEASIBLE
from noa_opf.arrays import Floats
from noa_opf.grid.case import Case, OperatingPoint
from noa_opf.grid.copies import joined
from noa_opf.grid.horizon_model import HorizonModel
from noa_opf.grid.per_unit import build_network
from noa_opf.grid.periods import Idle
from noa_opf.local.solver import Polished
from noa_opf.local.starts import dispatch_at, flat_start
from noa_opf.methods.candidates import Candidates
from noa_opf.methods.clock import Clock
from noa_opf.record.progress import ProgressLog

_SAME_COST = 1e-6  # as a share
_MOST_SPLITS, _SPLIT_BUSES = 40, 200_000  # of the search over directions; and the buses in all of its solves


class Plan(NamedTuple):
    """A local optimum with these units idle. A battery may still charge and discharge at once."""

    idle: tuple[Idle, ...]
    x: Floats  # as in `HorizonModel`
    points: list[OperatingPoint]
    cost: float  # the periods' $/h, summed
    multipliers: Floats
    solver: str
    polished: Polished | None  # for a warm start


class Scheduler:
    def __init__(self, model: HorizonModel, local_solver: str, clock: Clock, log: ProgressLog) -> None:
        self.model, self._solver, self._clock, self._log = model, local_solver, clock, log
        self._tolerance = 0.1 * FEASIBLE * model.periods.base.base_mva  # MW
        self.failure = ""

    def plan(
        self,
        idle: tuple[Idle, ...] = (),
        start: Plan | Sequence[OperatingPoint] | None = None,
        is_elastic: bool = False,
        persist: bool = False,
    ) -> Plan | None:
        """The optimum with these units idle, or if it `is_elastic` the point that misses the ties least."""
        model = self.model
        candidates, polished = self._solve(model.joint(idle, is_elastic), start, persist)
        if (found := candidates.incumbent) is None:
            self.failure = candidates.failure
            return None
        x, multipliers = found.point.pg[: model.ties.shape[1]], model.multipliers(found.point)
        return Plan(idle, x, model.points(found.point), found.cost, multipliers, found.solver, polished)

    def with_directions(self, root: Plan) -> tuple[Plan | None, list[Plan]]:
        """The best plan in which no battery goes both ways at once, and the leaves of the search for it.

        Between them, the leaves' idle units cover every schedule.
        """
        best, order, closed = self._rounded(root), count(), list[Plan]()
        open_leaves = [(root.cost, next(order), root)]
        buses = len(self.model.periods.base.bus) * self.model.periods.count
        for _ in range(min(_MOST_SPLITS, _SPLIT_BUSES // buses)):
            if not open_leaves or self._clock.expired:
                break
            if best and open_leaves[0][0] >= best.cost - _SAME_COST * abs(best.cost):
                break
            *_, parent = heapq.heappop(open_leaves)
            worst = np.unravel_index((both := self.both_ways(parent)).argmax(), both.shape)
            for side in (0, 1):
                idle = (*parent.idle, Idle(int(worst[0]), int(worst[1]), side))
                if (child := self.plan(idle, parent)) is None:  # the parent's prices are as good as any
                    closed.append(parent._replace(idle=idle))
                elif self.both_ways(child).any():
                    heapq.heappush(open_leaves, (child.cost, next(order), child))
                else:
                    closed.append(child)
                    best = child if best is None or child.cost < best.cost else best
        return best, [*closed, *(leaf for *_, leaf in open_leaves)]

    def both_ways(self, plan: Plan) -> Floats:
        """By period and battery, the MW that it charges and discharges at once."""
        both = np.minimum(*self._powers(plan))
        return np.where(both > self._tolerance, both, 0.0)

    def _powers(self, plan: Plan) -> tuple[Floats, Floats]:
        return battery_powers(self.model.periods, np.array([point.pg for point in plan.points]))

    def _rounded(self, plan: Plan | None) -> Plan | None:
        """Wherever a battery goes both ways, keep the direction in which its energy moves."""
        kept = [one.charge_efficiency * one.discharge_efficiency for one in self.model.periods.batteries]
        while plan and len(places := np.argwhere(self.both_ways(plan)).tolist()):
            discharge, charge = self._powers(plan)
            more = (Idle(t, b, int(discharge[t, b] > kept[b] * charge[t, b])) for t, b in places)
            plan = self.plan((*plan.idle, *more), plan)
        return plan

    def _solve(
        self, case: Case, start: Plan | Sequence[OperatingPoint] | None, persist: bool
    ) -> tuple[Candidates, Polished | None]:
        network = build_network(case, self.model.formulation)
        candidates = Candidates(case, network, self._clock, self._solver, self._log.note)
        warm = start.polished if isinstance(start, Plan) else None
        if (
            warm
            and warm.duals
            and len(warm.duals.own) == len(case.limits)
            and (polished := candidates.polish_once(warm))
        ):
            return candidates, polished
        if start is not None:
            point = _padded(joined(start.points if isinstance(start, Plan) else start), case)
            if polished := candidates.polish_once(dispatch_at(network, point), "estimate"):
                return candidates, polished
        polished = candidates.polish_once(flat_start(network))
        if persist and candidates.incumbent is None:
            candidates.polish(flat_start(network), "flat")
        return candidates, polished


def _padded(point: OperatingPoint, case: Case) -> OperatingPoint:
    """The periods' point, with the spare units' buses at 1 p.u. and their outputs at 0."""
    buses, gens = (0, len(case.bus) - len(point.vm)), (0, len(case.gen) - len(point.pg))
    point = replace(point, vm=np.pad(point.vm, buses, constant_values=1), va=np.pad(point.va, buses))
    return replace(point, pg=np.pad(point.pg, gens), qg=np.pad(point.qg, gens))
