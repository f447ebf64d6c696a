"""What the local solvers of problem (2) have in common. They are not in the paper's method."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from noa_opf.arrays import Complexes, Floats, Integers
from noa_opf.grid.network import Network, TrueCosts
from noa_opf.local.starts import Dispatch

TimeLeft = Callable[[], float]  # in seconds
# What a start is: a mere guess, which the native solver smooths; a fair estimate; or a point that Ipopt is to
# stay near.
Trust = Literal["guess", "estimate", "near"]


@dataclass(frozen=True, eq=False)
class Duals:
    """The limits' multipliers, in $/h per p.u. or radian: positive at an upper limit, negative at a lower.

    A limit that does not bind has none, though an interior point leaves a trace on each.
    """

    magnitude: Floats  # per bus
    output: Floats
    flow: Floats  # per end of a branch; positive either way
    spread: Floats  # per branch, of the angle across it
    difference: Floats  # per branch, of the voltage across it
    capability: Floats  # per row of the units' inequalities
    own: Floats  # per row of the network's own limits


class Polished(NamedTuple):
    dispatch: Dispatch  # with prices only if the solver converged
    duals: Duals | None  # likewise
    sent: Complexes  # through each closed switch, from its from end
    status: str  # the solver's own word
    steps: int


class LocalSolver(ABC):
    """Prepared once for a network, with every bus and branch as stated, it solves any number of times."""

    def __init__(self, network: Network, say: Callable[[str], None]) -> None:
        self.network, self.say = network, say

    def update(self, network: Network) -> None:
        """Solve this network from now on. What was prepared is kept, as far as it holds."""
        self.network = network

    def solve(self, start: Dispatch | Polished, time_left: TimeLeft, trust: Trust = "estimate") -> Polished:
        """Seek a local optimum from a point, or from the solution of a similar network, multipliers and all.

        A piecewise cost is convex between its concave bends, so this solves again while one is crossed.
        """
        costs, steps = true_costs(self.network), 0
        point, duals = (start.dispatch, start.duals) if isinstance(start, Polished) else (start, None)
        for _ in range(1 + len(costs.bend_at)):
            passed = _bends_passed(costs, point.output)
            polished = self._solve_smooth(point, duals, passed, time_left, trust)
            point, duals, steps = polished.dispatch, None, steps + polished.steps
            if polished.duals is None or np.array_equal(passed, _bends_passed(costs, point.output)):
                return polished._replace(steps=steps)
            if time_left() <= 0:
                break
            trust = "estimate" if trust == "guess" else trust
        return polished._replace(dispatch=replace(point, prices=None), duals=None, steps=steps)

    @abstractmethod
    def _solve_smooth(
        self, start: Dispatch, duals: Duals | None, passed: Floats, time_left: TimeLeft, trust: Trust
    ) -> Polished:
        """Solve with the costs' concave bends fixed: `passed` is 1 for each that counts, and 0 otherwise."""


def true_costs(network: Network) -> TrueCosts:
    costs, none = network.costs, np.zeros(0)
    return network.true_costs or TrueCosts(costs, {}, np.zeros(0, int), none, none, exact=costs)


def placed(values: Floats, rows: Integers, count: int) -> Floats:
    """A table of `count` rows with these values in these rows, and zeros in the others."""
    table = np.zeros((count, *values.shape[1:]))
    table[rows] = values
    return table


def _bends_passed(costs: TrueCosts, output: Floats) -> Floats:
    """With these, the cost is true around `output`, and elsewhere no lower than the truth."""
    return (output[costs.bend_output] > costs.bend_at).astype(float)
