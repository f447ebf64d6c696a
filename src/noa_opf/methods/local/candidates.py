"""Polish starting points, put each result to the AC check, and keep the cheapest that passes."""

from dataclasses import dataclass, replace
from functools import cached_property

from threadpoolctl import threadpool_limits

from noa_opf.check.verdict import FEASIBLE, check
from noa_opf.grid.case import Case, OperatingPoint
from noa_opf.grid.network import Network
from noa_opf.grid.per_unit import operating_point
from noa_opf.methods.clock import Clock
from noa_opf.methods.local.polish import LocalProblem
from noa_opf.methods.local.prices import priced
from noa_opf.methods.local.recovery import Dispatch


@dataclass(frozen=True, eq=False)
class Candidate:
    dispatch: Dispatch
    point: OperatingPoint
    cost: float
    violation: float


class Candidates:
    def __init__(self, case: Case, network: Network, clock: Clock) -> None:
        self.case = case
        self.network = network
        self.clock = clock
        self.best: Candidate | None = None
        self.failure = ""  # how the last unsuccessful polish ended

    @cached_property
    def _problem(self) -> LocalProblem:
        return LocalProblem(self.network)

    def checked(self, at: Dispatch) -> Candidate:
        point = operating_point(self.case, self.network, at.magnitude, at.angle, at.output, at.prices)
        verdict = check(self.case, point, self.network.formulation)
        return Candidate(at, point, verdict.cost, verdict.max_violation)

    def has_matched(self, cost: float) -> bool:
        """Whether the best point already costs no more than this, to the accuracy of an SDP."""
        return self.best is not None and self.best.cost <= cost + 1e-6 * abs(cost)

    def polish(self, start: Dispatch) -> None:
        """Run Ipopt from `start`. If it does not converge, try once more, staying nearer."""
        for stay_near in (False, True):
            with self.clock.stage("polish"), threadpool_limits(1):  # its fronts are too small for threads
                polished = self._problem.solve(start, self.clock.for_polish(self.network.size), stay_near)
                candidate = self.checked(polished.dispatch)
                if polished.duals is not None:
                    candidate = replace(candidate, point=priced(self.case, candidate.point, polished.duals))
            if not candidate.violation <= FEASIBLE:
                self.failure = f"Ipopt ended {polished.status}, {candidate.violation:.1e} p.u. from feasible"
            elif self.best is None or candidate.cost < self.best.cost:
                self.best = candidate
            if (polished.duals is not None and candidate.violation <= FEASIBLE) or self.clock.expired:
                return
