"""What a solve reports while it runs, and what it returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from noa_opf.arrays import Floats, Integers
from noa_opf.grid.case import OperatingPoint

Phase = Literal["relaxation", "iteration", "restart", "cuts", "branching"]
STAGES = {  # with what a run is doing meanwhile
    "read": "reading the case",
    "bags": "finding the bags",
    "relaxation": "solving the relaxation",
    "iterations": "iterating",
    "polish": "polishing",
    "cuts": "adding cuts",
    "branching": "branching",
}


@dataclass(frozen=True)
class Iteration:
    """One SDP. Iteration 0 is the relaxation. A solve that did not end `solved` has no measurements."""

    iteration: int
    phase: Phase
    solver: str  # the back end that solved it: `clarabel` after a fallback
    solver_status: str
    solver_steps: int
    seconds: float
    mu: float | None = None  # the largest weight on any bag
    cost: float | None = None  # F(W)
    penalty: float | None = None  # the sum over all bags of Tr W - lambda_max, p.u.
    bad_bags: int | None = None
    second_eigenvalue: float | None = None  # the largest of any bag
    bad_bag_sizes: tuple[int, ...] = ()  # ascending
    residuals: Mapping[str, float] = field(default_factory=dict)  # the solver's: primal, dual, gap
    lower_bound: float | None = None  # the best that is proved once this SDP has ended
    best_cost: float | None = None  # of the cheapest checked point by then


@dataclass(frozen=True, eq=False)
class Bags:
    """One bag per bus, in the order of elimination; `method=dense` has a single one."""

    buses: list[Integers]  # the file's bus numbers, the bag's own bus first
    complex_variables: int  # entries of W on and above the diagonal that some bag holds
    second_eigenvalue_start: Floats | None = None
    second_eigenvalue_end: Floats | None = None


class Progress:
    """Hears of a solve as it goes. Override what you need."""

    def stage(self, name: str) -> None:
        """One of `STAGES` begins."""

    def note(self, text: str) -> None:
        """Something that the user should know. It is also kept in `Result.notes`."""

    def bags(self, bags: Bags) -> None:
        """The bags were found, or their eigenvalues measured anew."""

    def iteration(self, row: Iteration) -> None:
        """An SDP ended. A resumed solve first replays the rows of its checkpoint."""


@dataclass(frozen=True, eq=False)
class Answer:
    """A value that does not apply is None."""

    status: Literal["solved", "bounded", "infeasible", "unsolved"]
    reason: str | None = None  # why it is unsolved or infeasible, or what ended the iteration early
    cost: float | None = None  # of the checked point
    max_violation: float | None = None  # p.u.
    relaxation_cost: float | None = None
    lower_bound: float | None = None
    gap: float | None = None
    iterations: int | None = None
    bad_bags_initial: int | None = None
    rank_one: bool | None = None
    noa_cost: float | None = None  # F(W) at the last iterate, before the polish
    noa_violation: float | None = None  # of the voltages recovered from that iterate
    restarted: bool | None = None
    seconds: dict[str, float | None] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    history: tuple[Iteration, ...] = field(default=(), repr=False)
    bags: Bags | None = field(default=None, repr=False)
    point: OperatingPoint | None = field(default=None, repr=False)  # only when `solved`
    certificate: Mapping[str, NDArray[np.generic]] | None = field(default=None, repr=False)
    optimal: bool = False  # the proven gap is within `gap_tol`
    nodes: int | None = None  # boxes in the tree of `method=global`, the whole one included
    cut_buses: int | None = None  # buses whose current is cut
    cut_rounds: int | None = None  # SDPs with current cuts before any branching or iteration
    start: str | None = None  # where Ipopt began for the reported point: sdp, flat or random
    local_solver: str | None = None  # which one found the reported point: native or ipopt

    def summary(self) -> dict[str, Any]:
        """The plain values, as in result.json."""
        return {entry.name: getattr(self, entry.name) for entry in fields(Answer) if entry.repr}


def relative_gap(cost: float | None, bound: float | None) -> float | None:
    return (cost - bound) / abs(cost) if cost and bound is not None else None


def proven_gap(cost: float, bound: float | None, gap_tol: float) -> tuple[float | None, bool]:
    """The relative gap, if there is one, and whether it is within the tolerance."""
    return relative_gap(cost, bound), bound is not None and cost - bound <= gap_tol * abs(cost)
