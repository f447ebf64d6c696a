"""What every step of one solve has at hand."""

from dataclasses import dataclass
from pathlib import Path

from noa_opf.conic.problem import Solution
from noa_opf.grid.case import Case
from noa_opf.grid.network import Network
from noa_opf.methods.answer import Iteration, Phase
from noa_opf.methods.clock import Clock
from noa_opf.methods.journal import Journal
from noa_opf.methods.local.candidates import Candidates
from noa_opf.methods.settings import Settings


@dataclass(frozen=True, eq=False)
class Run:
    case: Case
    network: Network
    settings: Settings
    clock: Clock
    journal: Journal
    candidates: Candidates
    checkpoint: Path | None

    def next_row(self, solution: Solution, phase: Phase, seconds: float, bound: float | None) -> Iteration:
        """The history's row for an SDP that has just ended, with nothing measured on its x."""
        best = self.candidates.best
        return Iteration(
            iteration=len(self.journal.history),
            phase=phase,
            solver=solution.solver,
            solver_status=solution.status,
            solver_steps=int(solution.steps),
            seconds=seconds,
            residuals={name: float(value) for name, value in solution.residuals.items()},
            lower_bound=bound,
            best_cost=best.cost if best else None,
        )
