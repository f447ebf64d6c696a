"""What every step of one solve has at hand."""

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from typing import Any

from noa_opf import timing
from noa_opf.arrays import Integers
from noa_opf.conic.pattern import Pattern
from noa_opf.conic.problem import Backend, Solution
from noa_opf.grid.case import Case, OperatingPoint
from noa_opf.grid.network import Network
from noa_opf.grid.outages import Security
from noa_opf.local.solver import LocalSolver
from noa_opf.methods.candidates import Candidates
from noa_opf.methods.checkpoint import Checkpoint
from noa_opf.methods.clock import Clock
from noa_opf.record.answer import Answer, Iteration, Phase
from noa_opf.record.progress import Progress, ProgressLog
from noa_opf.record.settings import Settings
from noa_opf.relaxation.cheaper_bags import plain_bags
from noa_opf.relaxation.model import Relaxation
from noa_opf.relaxation.orders import ORDERS, bags_by_order

# One case with no outages or periods, from a point if one is given.
Solve = Callable[[Case, Settings, Progress | None, Checkpoint, OperatingPoint | None], Answer]
_ORDER_SHARE = 0.2  # of the time that is left, for the search for better bags


def for_a_part(settings: Settings, seconds: float) -> Settings:
    """The settings for a secure run's model or a horizon's period, whose tables hold the objective."""
    limit = None if seconds == math.inf else max(seconds, 1e-3)
    return replace(settings, secure=Security(), objective="cost", time_limit=limit, repeats=1)


@dataclass(eq=False)
class SolveCache:
    """What one solve keeps for the next. None of it changes a result.

    No caller decides whether a part still holds. Each is keyed by all that it was made from, or compares
    that with the new problem itself: see `for_loads`, `afresh` and `update`.
    """

    patterns: dict[Hashable, Pattern] = field(default_factory=dict)  # by graph and order of elimination
    relaxation: Relaxation | None = None  # the latest one on such a pattern
    backend: Backend | None = None  # the latest one, with its analysis
    local_solvers: dict[str, LocalSolver] = field(default_factory=dict)  # by name


@dataclass(frozen=True, eq=False)
class SolveContext:
    case: Case
    network: Network
    settings: Settings
    clock: Clock
    log: ProgressLog
    candidates: Candidates
    checkpoint: Checkpoint  # with what an earlier attempt had solved
    cache: SolveCache
    plugged_in: dict[str, Callable[..., Any]] = field(default_factory=dict)  # by setting, once in use

    def plugged(self, key: str) -> Callable[..., Any]:
        """The plug-in of this setting. It is made once for a run, and so may keep a state."""
        if key not in self.plugged_in:
            with timing.paused():
                self.plugged_in[key] = self.settings.plugins[key].make(key)
        return self.plugged_in[key]

    def plain_pattern(self) -> Pattern:
        """The chordal pattern of the network's own graph."""
        first, second = self.network.branches.from_bus, self.network.branches.to_bus
        order = str(self.settings.bags), str(self.settings.plugin_records.get("bags"))
        key = self.network.size, first.tobytes(), second.tobytes(), order
        if key not in self.cache.patterns:
            with self.clock.share(_ORDER_SHARE):
                bags = self.ordered_bags(first, second)
                bags = bags or plain_bags(self.network.size, first, second, lambda: self.clock.expired)
            self.cache.patterns[key] = Pattern(bags)
        return self.cache.patterns[key]

    def plain_relaxation(self) -> Relaxation:
        """(8) on that pattern. Its rows are built only if they differ from those of the solve before."""
        pattern, cuts, old = self.plain_pattern(), self.settings.cuts, self.cache.relaxation
        is_alike = old and old.pattern is pattern and ("cuts" in old.inequalities) == cuts
        if old and is_alike and (model := old.for_loads(self.network)):
            return model
        self.cache.relaxation = Relaxation(self.network, cuts, bags=pattern)
        return self.cache.relaxation

    def ordered_bags(self, first: Integers, second: Integers) -> list[Integers] | None:
        """The bags of a graph with these edges, by the order that the setting names. None for `auto`."""
        if (name := self.settings.bags) == "auto":
            return None
        order = self.plugged("bags") if "bags" in self.settings.plugins else ORDERS[name]
        return bags_by_order(self.network.size, first, second, order, f"bags={name}")

    def next_row(self, solution: Solution, phase: Phase, seconds: float, bound: float | None) -> Iteration:
        """The history's row for an SDP that has just ended, with nothing measured on its x."""
        incumbent = self.candidates.incumbent
        return Iteration(
            iteration=len(self.log.history),
            phase=phase,
            solver=solution.solver,
            solver_status=solution.status,
            solver_steps=int(solution.steps),
            seconds=seconds,
            residuals={name: float(value) for name, value in solution.residuals.items()},
            lower_bound=bound,
            best_cost=incumbent.cost if incumbent else None,
        )
