"""Polish starting points, put each result to the AC check, and keep the cheapest that passes."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np
from threadpoolctl import threadpool_limits

from noa_opf.check.verdict import FEASIBLE, check
from noa_opf.grid.case import Case, OperatingPoint
from noa_opf.grid.network import Network
from noa_opf.grid.per_unit import operating_point
from noa_opf.methods.clock import Clock
from noa_opf.methods.local.polish import LocalProblem
from noa_opf.methods.local.prices import priced
from noa_opf.methods.local.recovery import Dispatch, flat_start, random_start

Start = Literal["sdp", "flat", "random"]

_SAME_COST = 1e-6  # as a share: the accuracy of an SDP, and of a point that is feasible to a tolerance
_SAME_COST_IF_LARGE = 1e-5  # on thousands of buses, even an exact relaxation certifies little better
# Random starts are counted in buses, not seconds, so that a run repeats on any machine.
_MOST_STARTS = 24
_BUSES_TO_IMPROVE = 500  # in all the starts together
_BUSES_TO_RESCUE = 5000  # while there is no point at all
_PATIENCE = 60.0  # seconds, after which no further start begins


@dataclass(frozen=True, eq=False)
class Candidate:
    dispatch: Dispatch
    point: OperatingPoint
    cost: float
    violation: float
    start: Start = "sdp"  # where Ipopt began
    solver: str = "ipopt"  # the local solver that found it

    @property
    def converged(self) -> bool:
        return self.dispatch.prices is not None

    def displaces(self, best: "Candidate") -> bool:
        """Rounding takes neither the prices from a point, nor the credit from the start that found it."""
        margin = _SAME_COST * abs(best.cost)
        if self.converged != best.converged:
            return self.cost < best.cost + (margin if self.converged else -margin)
        return self.cost < best.cost - (0 if self.start == "sdp" else margin)


class Candidates:
    def __init__(
        self,
        case: Case,
        network: Network,
        clock: Clock,
        local_solver: str = "native",
        note: Callable[[str], None] = lambda text: None,
    ) -> None:
        self.local_solver, self.note = local_solver, note
        self.case = case
        self.network = network
        self.clock = clock
        self.best: Candidate | None = None
        self.failure = ""  # how the last unsuccessful polish ended
        self.further_starts = 0  # the flat one, then random ones

    @cached_property
    def _problem(self) -> LocalProblem:
        return LocalProblem(self.network.stated)

    def checked(self, at: Dispatch) -> Candidate:
        return self._checked_as_stated(at.of_buses(self.network.bus_of))

    def _checked_as_stated(self, at: Dispatch) -> Candidate:
        """`at` has every bus of the case. The candidate's dispatch has those of the SDP's network."""
        network = self.network
        point = operating_point(self.case, network.stated, at.magnitude, at.angle, at.output, at.prices)
        verdict = check(self.case, point, network.formulation)
        first = np.unique(network.bus_of, return_index=True)[1]
        return Candidate(at.of_buses(first), point, verdict.cost, verdict.max_violation)

    def has_matched(self, cost: float) -> bool:
        """Whether the best point already costs no more than this, to the accuracy of an SDP."""
        return self.best is not None and self.best.cost <= cost + _SAME_COST * abs(cost)

    def polish(self, start: Dispatch, kind: Start = "sdp") -> None:
        """Run Ipopt from `start`. If it does not converge, try once more, staying nearer."""
        if not self._attempt(start, kind, stay_near=False) and not self.clock.expired:
            self._attempt(start, kind, stay_near=True)

    def rescue(self) -> None:
        """Try further starts until there is a point. The flat one is tried even late, if nothing else was."""
        deadline = self.clock.elapsed + _PATIENCE
        while self.best is None and (not self.failure or self._affords(_BUSES_TO_RESCUE, deadline)):
            self._start_again()

    def explore(self, bound: float | None, gap_tol: float) -> None:
        """Try further starts: the flat one unless it cannot gain, and random ones while the gap is wide."""
        self.rescue()
        deadline = self.clock.elapsed + _PATIENCE
        no_gain = _SAME_COST if self.network.size <= _BUSES_TO_IMPROVE else _SAME_COST_IF_LARGE
        while self.best is not None and self._affords(_BUSES_TO_IMPROVE, deadline):
            allowed = gap_tol if self.further_starts else min(gap_tol, no_gain)
            if bound is not None and self.best.cost - bound <= allowed * abs(self.best.cost):
                return
            self._start_again()

    def _affords(self, buses: int, deadline: float) -> bool:
        within_count = self.further_starts <= min(_MOST_STARTS, buses // self.network.size)
        return within_count and self.clock.elapsed < deadline and not self.clock.expired

    def _start_again(self) -> None:
        if self.further_starts == 0:
            self.polish(flat_start(self.network), "flat")
        else:
            self._attempt(random_start(self.network, seed=self.further_starts), "random", stay_near=False)
        self.further_starts += 1

    def _attempt(self, start: Dispatch, kind: Start, stay_near: bool) -> bool:
        """Whether Ipopt converged to a point that passes the check."""
        with self.clock.stage("polish"), threadpool_limits(1):  # its fronts are too small for threads
            seconds = self.clock.for_polish(self.network.size)
            polished = self._problem.solve(start.of_buses(self.network.bus_of), seconds, stay_near)
            found = replace(self._checked_as_stated(polished.dispatch), start=kind)
            if not found.violation <= FEASIBLE:
                self.failure = f"Ipopt ended {polished.status}, {found.violation:.1e} p.u. from feasible"
                return False
            if self.best is None or found.displaces(self.best):
                duals = polished.duals
                self.best = replace(found, point=priced(self.case, found.point, duals)) if duals else found
        return found.converged
