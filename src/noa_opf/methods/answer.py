"""What a solve reports while it runs, and what it returns."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from noa_opf.arrays import Floats, Integers
from noa_opf.grid.case import OperatingPoint

Phase = Literal["relaxation", "iteration", "restart", "cuts", "branching"]
OutageStatus = Literal["secure", "islanding", "infeasible", "unsolved"]
STAGES = {  # with what a run is doing meanwhile
    "read": "reading the case",
    "bags": "finding the bags",
    "relaxation": "solving the relaxation",
    "iterations": "iterating",
    "polish": "polishing",
    "cuts": "adding cuts",
    "branching": "branching",
    "screening": "screening the outages",
    "remedies": "seeking remedies",
}


@dataclass(frozen=True)
class Iteration:
    """One SDP. Iteration 0 is the relaxation. One that gave no iterate has no measurements."""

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

    @property
    def exact_cost(self) -> float | None:
        """`cost`, unless the iterate is rough."""
        return self.cost if self.solver_status == "solved" else None


@dataclass(frozen=True, eq=False)
class Bags:
    """One bag per bus, in the order of elimination; `method=dense` has a single one."""

    buses: list[Integers]  # the file's bus numbers, the bag's own bus first
    complex_variables: int  # entries of W on and above the diagonal that some bag holds
    second_eigenvalue_start: Floats | None = None
    second_eigenvalue_end: Floats | None = None


@dataclass(frozen=True, eq=False)
class Outage:
    """What became of one outage of `secure.outages`."""

    row: int  # of the branch table, from 1
    status: OutageStatus
    reason: str | None = None  # why it is not secure
    in_model: bool = False  # the model, and so the bound, has a copy of the network for it
    price: float | None = None  # if it sets the cost: its share of the $/h that one MW more redispatch saves
    state: OperatingPoint | None = None  # after it, if it is secure and the run has a point
    certificate: Mapping[str, NDArray[np.generic]] | None = None  # if it is infeasible


@dataclass(frozen=True, eq=False)
class Remedy:
    """An easing that makes a case solvable by itself."""

    kind: str
    amount: float
    point: OperatingPoint  # it passed the AC check on the eased case


class Progress:
    """Hears of a solve as it goes. Subclass it, and override what you need. No method returns anything."""

    def stage(self, name: str) -> None:
        """A stage begins.

        Args:
            name: A key of the result's `seconds`, such as `relaxation`.
        """

    def note(self, text: str) -> None:
        """There is something that the user should know.

        Args:
            text: A sentence, which is also kept in the result's `notes`.
        """

    def bags(self, bags: Bags) -> None:
        """The bags were found, or their eigenvalues measured anew.

        Args:
            bags: As in the result's `bags`.
        """

    def iteration(self, row: Iteration) -> None:
        """An SDP ended. A resumed solve first replays the rows of its checkpoint.

        Args:
            row: As in the result's `history`.
        """

    def metrics(self, iteration: int, values: Mapping[str, float]) -> None:
        """The method logged figures of its own.

        Args:
            iteration: The step that they belong to.
            values: The figures, by name.
        """

    def screened(self, done: int, total: int, in_model: int, cost: float) -> None:
        """One more outage was screened. Each dispatch that is tried begins the count anew.

        Args:
            done: How many have been screened for this dispatch.
            total: How many are to be.
            in_model: How many outages the model of this dispatch has.
            cost: The dispatch's cost.
        """


class StateListener:
    """Hears of what a solve would need in order to go on later, as a checkpoint does."""

    def relaxation_built(self, bags: Sequence[Integers], extras: Mapping[str, Any]) -> None:
        """The SDPs to come lie on these bags. `extras` says which cuts they have."""

    def sdp_solved(self, row: Iteration, x: Floats, certificate: Mapping[str, Any]) -> None:
        """The relaxation or a subproblem gave an iterate."""

    def search_advanced(self, arrays: Callable[[], Mapping[str, Any]], is_urgent: bool) -> None:
        """The search has a new state, which takes time to list."""


class ProgressLog(Progress, StateListener):
    """Keeps what a solve reports, and passes it on to the listeners. A note is passed on once."""

    def __init__(self, listener: Progress | None = None, state_listener: StateListener | None = None) -> None:
        self.listener, self.state_listener = listener or Progress(), state_listener or StateListener()
        self.notes: list[str] = []
        self.history: list[Iteration] = []
        self.latest_bags: Bags | None = None
        self.own_metrics: dict[str, dict[int, float]] = {}

    def records(self) -> dict[str, Any]:
        """What it has kept, as fields of an `Answer`."""
        kept = {"notes": tuple(self.notes), "history": tuple(self.history)}
        return kept | {"bags": self.latest_bags, "metrics": self.own_metrics}

    def stage(self, name: str) -> None:
        self.listener.stage(name)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)
            self.listener.note(text)

    def bags(self, bags: Bags) -> None:
        self.latest_bags = bags
        self.listener.bags(bags)

    def iteration(self, row: Iteration) -> None:
        self.history.append(row)
        self.listener.iteration(row)

    def metrics(self, iteration: int, values: Mapping[str, float]) -> None:
        for name, value in values.items():
            self.own_metrics.setdefault(name, {})[iteration] = value
        if hasattr(self.listener, "metrics"):  # a listener need not be a subclass, and may predate it
            self.listener.metrics(iteration, values)

    def screened(self, done: int, total: int, in_model: int, cost: float) -> None:
        if hasattr(self.listener, "screened"):
            self.listener.screened(done, total, in_model, cost)

    def relaxation_built(self, bags: Sequence[Integers], extras: Mapping[str, Any]) -> None:
        self.state_listener.relaxation_built(bags, extras)

    def sdp_solved(self, row: Iteration, x: Floats, certificate: Mapping[str, Any]) -> None:
        self.state_listener.sdp_solved(row, x, certificate)

    def search_advanced(self, arrays: Callable[[], Mapping[str, Any]], is_urgent: bool) -> None:
        self.state_listener.search_advanced(arrays, is_urgent)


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
    start: str | None = None  # where the local solver began for the reported point: sdp, flat or random
    local_solver: str | None = None  # which one found the reported point: native or ipopt
    metrics: Mapping[str, Mapping[int, float]] = field(default_factory=dict, repr=False)  # by name, iteration
    contingencies: tuple[Outage, ...] = field(default=(), repr=False)  # one for each of `secure.outages`
    easings: tuple[Remedy, ...] | None = field(default=None, repr=False)  # the remedies, if any were sought

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"metrics": {}} | state)  # an earlier release's pickle has none

    def summary(self) -> dict[str, Any]:
        """The plain values, as in result.json."""
        return {entry.name: getattr(self, entry.name) for entry in fields(Answer) if entry.repr}


def relative_gap(cost: float | None, bound: float | None) -> float | None:
    return (cost - bound) / abs(cost) if cost and bound is not None else None


def proven_gap(cost: float, bound: float | None, gap_tol: float) -> tuple[float | None, bool]:
    """The relative gap, if there is one, and whether it is within the tolerance."""
    return relative_gap(cost, bound), bound is not None and cost - bound <= gap_tol * abs(cost)
