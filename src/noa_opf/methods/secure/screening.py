"""Screening: for one dispatch, the state after each outage that lies nearest to the allowed moves."""

import math
from collections import deque
from collections.abc import Generator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from noa_opf import timing
from noa_opf.ac_check.after_outage import excess_move, state_violation
from noa_opf.ac_check.flows import Flows
from noa_opf.ac_check.verdict import FEASIBLE
from noa_opf.grid.case import Case, Formulation, OperatingPoint
from noa_opf.grid.columns import ISOLATED, Bus
from noa_opf.grid.copies import state_of
from noa_opf.grid.network import Costs, Network
from noa_opf.grid.outages import Security, after_outage
from noa_opf.grid.per_unit import build_network, operating_point
from noa_opf.grid.secure_model import allowed_moves
from noa_opf.grid.topology import Topology
from noa_opf.local.starts import dispatch_at, flat_start, random_start
from noa_opf.methods.candidates import Candidates, open_solver
from noa_opf.methods.clock import Clock
from noa_opf.record.progress import Progress
from noa_opf.workers import map_side_by_side

_TIMED_FIRST = 3  # outages, which tell whether workers are worth their start
_RANDOM_STARTS = 3
_PATIENCE = 20.0  # seconds for one outage, and as many again for each 1,000 buses


class Screened(NamedTuple):
    key: int
    distance: float  # the generators' moves beyond those allowed, in MW: 0 if secure, inf with no state
    state: OperatingPoint | None  # the nearest one that was found. None if there was none at any dispatch


@dataclass(frozen=True, eq=False)
class Screen:
    """Screens outages for one dispatch. Each answer depends on nothing but its key."""

    case: Case
    formulation: Formulation
    security: Security
    local_solver: str
    dispatch: OperatingPoint

    def accepts(self, key: int, state: OperatingPoint) -> bool:
        """Whether a state that once passed the AC check still does, and is within the allowed moves."""
        return excess_move(self.case, self.dispatch, key, state, self.security) <= FEASIBLE and (
            self.dispatch.shed is None or self._is_feasible(key, state)
        )

    def __call__(self, key: int) -> Screened:
        case, losses = self._without_shedding(key), replace(self.formulation, objective="losses")
        network = build_network(case, losses).stated
        network = replace(network, costs=self._excess_costs(network))
        solver, deadline = open_solver(self.local_solver, network), timing.now() + self._patience
        near = dispatch_at(network, replace(self.dispatch, shed=None))
        for start, trust in ((near, "estimate"), (flat_start(network), "guess")):
            found = solver.solve(start, lambda: deadline - timing.now(), trust).dispatch  # type: ignore[arg-type]
            state = state_of(operating_point(case, network, found.magnitude, found.angle, found.output, None))
            if self._is_feasible(key, state):
                return Screened(key, self._distance(key, state), state)
        return self._at_any_dispatch(key)

    @property
    def _patience(self) -> float:
        return _PATIENCE * (1 + len(self.case.bus) / 1000)

    def _without_shedding(self, key: int) -> Case:
        """The case after the outage, with the loads that the dispatch serves."""
        case, served = (
            after_outage(self.case, key, self.security.rating),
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

    def _at_any_dispatch(self, key: int) -> Screened:
        """The outage as a case of its own, in which load may be shed anew, from several starts.

        Ipopt is no fallback here: most such outages are infeasible, and it takes far longer to fail.
        """
        case = after_outage(self.case, key, self.security.rating)
        network = build_network(case, self.formulation)
        candidates = Candidates(case, network, Clock(self._patience, Progress()), self.local_solver)
        for seed in range(1 + _RANDOM_STARTS * (self.local_solver == "native")):
            if candidates.incumbent is None:
                candidates.polish(
                    random_start(network, seed) if seed else flat_start(network), "flat", persist=False
                )
        if candidates.incumbent is None:
            return Screened(key, math.inf, None)
        state = state_of(candidates.incumbent.point)
        return Screened(key, self._distance(key, state) if self._is_feasible(key, state) else math.inf, state)

    def _is_feasible(self, key: int, state: OperatingPoint) -> bool:
        return (
            state_violation(self.case, self.dispatch, key, state, self.security, self.formulation) <= FEASIBLE
        )

    def _distance(self, key: int, state: OperatingPoint) -> float:
        if excess_move(self.case, self.dispatch, key, state, self.security) <= FEASIBLE:
            return 0.0
        beyond = abs(state.pg - self.dispatch.pg) - allowed_moves(self.case, self.security.redispatch, key)
        return float(np.maximum(beyond, 0).sum())


def screened(screen: Screen, keys: Sequence[int], cores: int) -> Generator[Screened, None, None]:
    """The answer for each outage in turn."""
    waiting, early = deque(keys), dict[int, Screened]()
    with closing(map_side_by_side(screen, keys, cores, _TIMED_FIRST)) as finished:
        for key, answer in finished:
            early[key] = answer
            while waiting and waiting[0] in early:
                yield early.pop(waiting.popleft())
