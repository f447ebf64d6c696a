"""Polish starting points, put each result to the AC check, and keep the cheapest that passes."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from noa_opf import timing
from noa_opf.ac_check.verdict import FEASIBLE, check
from noa_opf.grid.case import Case, OperatingPoint
from noa_opf.grid.network import Network
from noa_opf.grid.per_unit import operating_point
from noa_opf.local.prices import priced
from noa_opf.local.solver import LocalSolver, Polished, Trust
from noa_opf.local.starts import Dispatch, flat_start, random_start
from noa_opf.methods.clock import Clock

Start = Literal["sdp", "method", "flat", "random"]  # `method`: voltages that the method gave

_SAME_COST = 1e-6  # as a share: the accuracy of an SDP, and of a point that is feasible to a tolerance
_SAME_COST_IF_LARGE = 1e-5  # on thousands of buses, even an exact relaxation certifies little better


class _RandomStarts(NamedTuple):
    """How many there are, counted in buses rather than seconds so that a run repeats on any machine."""

    least: int
    most: int
    buses: int  # in all the starts together

    def count(self, buses: int) -> int:
        return min(max(self.buses // buses, self.least), self.most)


# By local solver: while there is no point, and to improve on one.
_TO_RESCUE = {"native": _RandomStarts(2, 24, 10_000), "ipopt": _RandomStarts(0, 24, 5000)}
_TO_IMPROVE = {"native": _RandomStarts(2, 96, 10_000), "ipopt": _RandomStarts(0, 24, 500)}
_SMALL, _LARGE = 20, 500  # buses
_PATIENCE = 60.0  # seconds, after which no further start begins


@dataclass(frozen=True, eq=False)
class Candidate:
    dispatch: Dispatch
    point: OperatingPoint
    cost: float
    violation: float
    start: Start = "sdp"  # where the local solver began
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


def open_solver(name: str, network: Network, say: Callable[[str], None] = lambda text: None) -> LocalSolver:
    """The solver `native` or `ipopt`. Numba and CasADi are imported only here, by the one that needs it."""
    if name == "ipopt":
        with timing.paused():
            from noa_opf.local.ipopt.solver import IpoptSolver
        return IpoptSolver(network, say)
    with timing.paused():
        from noa_opf.local.native.solver import NativeSolver
    return NativeSolver(network, say)


class Candidates:
    def __init__(
        self,
        case: Case,
        network: Network,
        clock: Clock,
        local_solver: str = "native",
        note: Callable[[str], None] = lambda text: None,
        solvers: dict[str, LocalSolver] | None = None,
    ) -> None:
        """`solvers` holds, by name, those that earlier runs prepared. This run adds its own."""
        self.local_solver, self.note = local_solver, note
        self.case = case
        self.network = network
        self.clock = clock
        self.incumbent: Candidate | None = None  # the cheapest point that has passed the check
        self.on_feasible: Callable[[Candidate], None] = lambda found: None  # hears of each that passes
        self.failure = ""  # how the last unsuccessful polish ended
        self.further_starts = 0  # the flat one, then random ones
        # Tries a quick proof that there is no point. It is asked before the slow ways to find one.
        self.is_infeasible: Callable[[], bool] = lambda: False
        self._solvers = {} if solvers is None else solvers

    def checked(self, at: Dispatch) -> Candidate:
        return self._checked_as_stated(at.of_buses(self.network.bus_of))

    def _checked_as_stated(self, at: Dispatch) -> Candidate:
        """`at` has every bus of the case. The candidate's dispatch has those of the SDP's network."""
        network = self.network
        point = operating_point(self.case, network.stated, at.magnitude, at.angle, at.output, at.prices)
        verdict = check(self.case, point, network.formulation)
        first = np.unique(network.bus_of, return_index=True)[1]
        found = Candidate(at.of_buses(first), point, verdict.cost, verdict.max_violation)
        if found.violation <= FEASIBLE:
            self.on_feasible(found)
        return found

    def has_matched(self, cost: float) -> bool:
        """Whether the best point already costs no more than this, to the accuracy of an SDP."""
        return self.incumbent is not None and self.incumbent.cost <= cost + _SAME_COST * abs(cost)

    def polish(
        self, start: Dispatch, kind: Start = "sdp", trust: Trust | None = None, persist: bool = True
    ) -> None:
        """Run the local solver from `start`. If it fails, with `persist` Ipopt takes over and tries twice."""
        trust = trust or ("estimate" if kind in ("sdp", "method") else "guess")
        if self._attempt(self.local_solver, start, kind, trust) or not persist or self._is_hopeless():
            return
        if self._hands_over() and self._attempt("ipopt", start, kind, trust):
            return
        if not self.clock.expired:
            self._attempt("ipopt", start, kind, "near")

    def rescue(self) -> None:
        """Try further starts until there is a point. The flat one is tried even late, if nothing else was."""
        starts, deadline = _TO_RESCUE[self.local_solver], self.clock.elapsed + _PATIENCE
        while self.incumbent is None and (not self.failure or self._affords(starts, deadline)):
            if self.failure and self._is_hopeless():
                return
            self._start_again()

    def explore(self, bound: float | None, gap_tol: float) -> None:
        """Try further starts: the flat one unless it cannot gain, and random ones while the gap is wide."""
        self.rescue()
        deadline = self.clock.elapsed + _PATIENCE
        no_gain = _SAME_COST if self.network.size <= _LARGE else _SAME_COST_IF_LARGE
        while self.incumbent is not None and self._affords(_TO_IMPROVE[self.local_solver], deadline):
            allowed = gap_tol if self.further_starts else min(gap_tol, no_gain)
            if bound is not None and self.incumbent.cost - bound <= allowed * abs(self.incumbent.cost):
                return
            self._start_again()

    def polish_once(self, start: Dispatch | Polished, trust: Trust = "guess") -> Polished | None:
        """One try of the local solver, from a guess or from a similar network's optimum. None if it fails."""
        return self._attempt(self.local_solver, start, "flat", trust)

    def _is_hopeless(self) -> bool:
        return self.incumbent is None and self.is_infeasible()

    def _affords(self, starts: _RandomStarts, deadline: float = np.inf) -> bool:
        within_count = self.further_starts <= starts.count(self.network.size)
        return within_count and self.clock.elapsed < deadline and not self.clock.expired

    def _start_again(self) -> None:
        if self.further_starts == 0:
            self.polish(flat_start(self.network), "flat")
        else:  # once there is a point, another start is worth more than Ipopt's try at this one
            self._start_at_random(self.local_solver)
            if self.incumbent is None and self._affords(_TO_RESCUE["ipopt"]) and self._hands_over():
                self._start_at_random("ipopt")
        self.further_starts += 1

    def _start_at_random(self, solver: str) -> None:
        # The native solver smooths a guess, so on a small network it can take a wilder one.
        degrees = 120 if solver == "native" and self.network.size <= _SMALL else 60
        start = random_start(self.network, self.further_starts, degrees)
        self._attempt(solver, start, "random", "guess")

    def _hands_over(self) -> bool:
        """Whether Ipopt is to take over from the native solver, which has just failed. If so, say so."""
        if self.local_solver == "ipopt" or self.clock.expired:
            return False
        self.note("Ipopt took over where the native local solver found no optimum.")
        return True

    def _prepared(self, name: str) -> LocalSolver:
        if name not in self._solvers:
            self._solvers[name] = open_solver(name, self.network.stated, self.note)
        solver = self._solvers[name]
        if solver.network is not self.network.stated:
            solver.say = self.note
            solver.update(self.network.stated)
        return solver

    def _attempt(self, solver: str, start: Dispatch | Polished, kind: Start, trust: Trust) -> Polished | None:
        """The solution, if this solver converged to a point that passes the check."""
        clock, stated = self.clock, self.network.stated
        with clock.stage("polish"):
            prepared = self._prepared(solver)
            deadline = clock.elapsed + clock.for_polish(self.network.size)
            start = start if isinstance(start, Polished) else start.of_buses(self.network.bus_of)
            polished = prepared.solve(start, lambda: deadline - clock.elapsed, trust)
            found = replace(self._checked_as_stated(polished.dispatch), start=kind, solver=solver)
            if not found.violation <= FEASIBLE:
                name = "Ipopt" if solver == "ipopt" else "the local solver"
                self.failure = f"{name} ended {polished.status}, {found.violation:.1e} p.u. from feasible"
                return None
            if self.incumbent is None or found.displaces(self.incumbent):
                self.incumbent = replace(found, point=priced(self.case, stated, found.point, polished))
        return polished if found.converged else None
