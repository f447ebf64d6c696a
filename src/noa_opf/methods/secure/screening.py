"""Screening: for one dispatch, the state after each outage that lies nearest to the allowed moves."""

import math
from collections import deque
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from copy import copy
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from noa_opf import timing
from noa_opf.ac_check.after_outage import excess_move, state_violation
from noa_opf.ac_check.flows import Flows
from noa_opf.ac_check.verdict import FEASIBLE
from noa_opf.grid.case import Case, Formulation, OperatingPoint
from noa_opf.grid.columns import ISOLATED, Bus
from noa_opf.grid.network import Costs, Network
from noa_opf.grid.outages import Security, after_outage
from noa_opf.grid.per_unit import build_network, operating_point
from noa_opf.grid.secure_model import STATE, allowed_moves, unpriced
from noa_opf.grid.topology import Topology
from noa_opf.local.starts import dispatch_at, flat_start, random_start
from noa_opf.methods.candidates import Candidates, open_solver
from noa_opf.methods.clock import Clock
from noa_opf.record.progress import Progress
from noa_opf.workers import WorkerDied, map_in_workers

_WORTH_WORKERS = 4.0  # seconds of work, beside the second or two that it takes to start them
_RANDOM_STARTS = 3
_PATIENCE = 20.0  # seconds for one outage, and as many again for each 1,000 buses


class Screened(NamedTuple):
    row: int
    distance: float  # the generators' moves beyond those allowed, in MW: 0 if secure, inf with no state
    state: OperatingPoint | None  # the nearest one that was found. None if there was none at any dispatch


@dataclass(frozen=True, eq=False)
class Screen:
    """Screens outages for one dispatch. Each answer depends on nothing but its row."""

    case: Case
    formulation: Formulation
    security: Security
    local_solver: str
    dispatch: OperatingPoint

    def accepts(self, row: int, state: OperatingPoint) -> bool:
        """Whether a state that once passed the AC check still does, and is within the allowed moves."""
        return excess_move(self.case, self.dispatch, state, self.security) <= FEASIBLE and (
            self.dispatch.shed is None or self._is_feasible(row, state)
        )

    def __call__(self, row: int) -> Screened:
        case, losses = self._without_shedding(row), replace(self.formulation, objective="losses")
        network = build_network(case, losses).stated
        network = replace(network, costs=self._excess_costs(network))
        solver, deadline = open_solver(self.local_solver, network), timing.now() + self._patience
        near = dispatch_at(network, replace(self.dispatch, shed=None))
        for start, trust in ((near, "estimate"), (flat_start(network), "guess")):
            found = solver.solve(start, lambda: deadline - timing.now(), trust).dispatch  # type: ignore[arg-type]
            state = _state(operating_point(case, network, found.magnitude, found.angle, found.output, None))
            if self._is_feasible(row, state):
                return Screened(row, self._distance(state), state)
        return self._at_any_dispatch(row)

    @property
    def _patience(self) -> float:
        return _PATIENCE * (1 + len(self.case.bus) / 1000)

    def _without_shedding(self, row: int) -> Case:
        """The case after the outage, with the loads that the dispatch serves."""
        case, served = (
            after_outage(self.case, row, self.security.rating),
            Flows(self.case, self.dispatch).served,
        )
        case.bus[:, Bus.PD], case.bus[:, Bus.QD] = served.real, served.imag
        case.bus[Topology.of(self.case).blacked_out, Bus.BUS_TYPE] = ISOLATED
        return replace(case, shed_cost=None)

    def _excess_costs(self, network: Network) -> Costs:
        """For each generator, how far its P lies beyond the allowed move."""
        rows = network.units.generator_rows
        moves = allowed_moves(self.case, self.security.redispatch)[rows] / network.base_mva
        held = np.flatnonzero(np.isfinite(moves))
        before, moves, free = (
            self.dispatch.pg[rows[held]] / network.base_mva,
            moves[held],
            0 * network.costs.linear,
        )
        slopes, intercepts = (
            np.tile([-1.0, 0.0, 1.0], len(held)),
            [before - moves, 0 * moves, -before - moves],
        )
        return Costs(
            free, free, 0.0, held, np.repeat(np.arange(len(held)), 3), slopes, np.ravel(intercepts, "F")
        )

    def _at_any_dispatch(self, row: int) -> Screened:
        """The outage as a case of its own, in which load may be shed anew, from several starts.

        Ipopt is no fallback here: most such outages are infeasible, and it takes far longer to fail.
        """
        case = after_outage(self.case, row, self.security.rating)
        network = build_network(case, self.formulation)
        candidates = Candidates(case, network, Clock(self._patience, Progress()), self.local_solver)
        for seed in range(1 + _RANDOM_STARTS * (self.local_solver == "native")):
            if candidates.incumbent is None:
                candidates.polish(
                    random_start(network, seed) if seed else flat_start(network), "flat", persist=False
                )
        if candidates.incumbent is None:
            return Screened(row, math.inf, None)
        state = _state(candidates.incumbent.point)
        return Screened(row, self._distance(state) if self._is_feasible(row, state) else math.inf, state)

    def _is_feasible(self, row: int, state: OperatingPoint) -> bool:
        return (
            state_violation(self.case, self.dispatch, row, state, self.security, self.formulation) <= FEASIBLE
        )

    def _distance(self, state: OperatingPoint) -> float:
        if excess_move(self.case, self.dispatch, state, self.security) <= FEASIBLE:
            return 0.0
        beyond = abs(state.pg - self.dispatch.pg) - allowed_moves(self.case, self.security.redispatch)
        return float(np.maximum(beyond, 0).sum())


def screened(screen: Screen, rows: Sequence[int], cores: int) -> Generator[Screened, None, None]:
    """The answer for each row in turn. Worker processes take over once the rest is worth their start."""
    started = timing.now()
    for count, row in enumerate(rows):
        spent = timing.now() - started
        if cores > 1 and count > 2 and spent * (len(rows) - count) > _WORTH_WORKERS * count:
            yield from _in_workers(screen, rows[count:], cores)
            return
        yield screen(row)


def _in_workers(screen: Screen, rows: Sequence[int], cores: int) -> Iterator[Screened]:
    waiting, early = deque(rows), dict[int, Screened]()
    with closing(map_in_workers(partial(copy, screen), rows, cores)) as finished:
        for row, answer in filter(None, finished):
            early[row] = screen(row) if isinstance(answer, WorkerDied) else answer  # which shows the fault
            while waiting and waiting[0] in early:
                yield early.pop(waiting.popleft())


def _state(point: OperatingPoint) -> OperatingPoint:
    return unpriced(*(getattr(point, key) for key in STATE))
