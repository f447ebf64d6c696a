"""What a solve returns. Each key of result.json and each column of history.csv is declared here, once.

The files, MLflow's metrics, a sweep's table, the verifier and the tables of docs/outputs.md follow from that.
"""

from collections.abc import Mapping, Sequence
from dataclasses import MISSING, dataclass, field
from statistics import median
from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import NDArray

from noa_opf.arrays import Floats, Integers
from noa_opf.grid.case import OperatingPoint
from noa_opf.record.fields import BATCH, SWEEP, claim, fields_of, figure
from noa_opf.record.traits import Traits

Status = Literal["solved", "bounded", "infeasible", "unsolved"]
Phase = Literal["relaxation", "iteration", "restart", "cuts", "branching"]
OutageStatus = Literal["secure", "islanding", "infeasible", "unsolved"]


@dataclass(frozen=True)
class Iteration:
    """One SDP. Iteration 0 is the relaxation. One that gave no iterate has no measurements."""

    iteration: int = figure("The row's number. The relaxation is 0", MISSING)
    phase: Phase = figure("`relaxation`, then `iteration` or `restart`, or `cuts` and `branching`", MISSING)
    solver: str = figure("The back end that solved it: `clarabel` after a fallback", MISSING)
    solver_status: str = figure("How that ended. `sufficient` means that its bound was enough", MISSING)
    solver_steps: int = figure("How many steps it took", MISSING)
    seconds: float = figure("How long it took", MISSING)
    mu: float | None = figure("The largest weight on any bag, or price on any line")
    cost: float | None = figure("F(W)")
    penalty: float | None = figure("The sum over the bags of Tr W minus its largest eigenvalue")
    bad_bags: int | None = figure("How many bags are bad")
    second_eigenvalue: float | None = figure("The largest second eigenvalue of any bag")
    bad_bag_sizes: tuple[int, ...] = figure("The bad bags' sizes, ascending and separated by spaces", ())
    residuals: Mapping[str, float] = field(default_factory=dict)  # the solver's: primal, dual, gap
    lower_bound: float | None = figure("The best bound, once this SDP had ended")
    best_cost: float | None = figure("The incumbent's cost by then")
    violation: float | None = figure("The AC check's largest violation at the iterate's voltages, in p.u.")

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
    """What became of one outage of a secure run."""

    row: int  # of its element's table, from 1
    status: OutageStatus
    reason: str | None = None  # why it is not secure
    in_model: bool = False  # the model, and so the bound, has a copy of the network for it
    price: float | None = None  # if it sets the cost: its share of the $/h that one MW more redispatch saves
    state: OperatingPoint | None = None  # after it, if it is secure and the run has a point
    certificate: Mapping[str, NDArray[np.generic]] | None = None  # if it is infeasible
    element: Literal["branch", "generator"] = "branch"

    @property
    def key(self) -> int:
        return self.row if self.element == "branch" else -self.row


def element_of(key: int) -> dict[str, Any]:
    """The fields of the `Outage` with this key that name it."""
    return {"row": abs(key), "element": "branch" if key > 0 else "generator"}


@dataclass(frozen=True, eq=False)
class Remedy:
    """An easing that makes a case solvable by itself."""

    kind: str
    amount: float
    point: OperatingPoint  # it passed the AC check on the eased case


@dataclass(frozen=True, eq=False)
class Schedule:
    """A horizon's dispatch. Each array has a row for each period."""

    points: tuple[OperatingPoint, ...]  # of the periods' cases, whose last units are the batteries'
    energy: Floats  # each battery's MWh at the period's end
    energy_prices: Floats  # the $ that one MWh more in it would save
    ramp_prices: Floats  # by generator: the $ that one MW more of a move into the period would save


@dataclass(frozen=True, eq=False)
class Answer:
    """A value that does not apply is None."""

    status: Status = figure("How the run ended", MISSING, SWEEP, BATCH)
    reason: str | None = figure(
        "Why the run is unsolved or infeasible, what ended its method early, and which outages its cost does "
        "not cover",
        None,
        SWEEP,
        BATCH,
    )
    cost: float | None = claim("The cost of the point that passed the AC check, as that check computes it")
    max_violation: float | None = claim("That point's worst violation, in p.u.")
    relaxation_cost: float | None = figure("The value of (8), with any cuts. A rough solution has none")
    lower_bound: float | None = claim("The best certified bound")
    gap: float | None = claim("`(cost - lower_bound) / abs(cost)`")
    iterations: int | None = figure("How many iterations followed the relaxation", None, SWEEP)
    bad_bags_initial: int | None = figure("How many bags the relaxation left above rank one")
    rank_one: bool | None = figure("Whether every bag reached rank one", None, SWEEP)
    noa_cost: float | None = figure("F(W) at the method's own point, before any polish", None, SWEEP)
    noa_violation: float | None = figure("The violation of the method's own point", None, SWEEP)
    restarted: bool | None = figure("Whether the iteration restarted from a polished point", None, SWEEP)
    seconds: dict[str, float | None] = figure("The time of each stage, and their `total`", {}, SWEEP, BATCH)
    notes: tuple[str, ...] = figure("What the run told you about the case or the solve", ())
    history: tuple[Iteration, ...] = field(default=(), repr=False)
    bags: Bags | None = field(default=None, repr=False)
    point: OperatingPoint | None = field(default=None, repr=False)  # only when `solved`
    certificate: Mapping[str, NDArray[np.generic]] | None = field(default=None, repr=False)
    optimal: bool = figure("Whether the gap is within `gap_tol`", False, SWEEP, BATCH)
    nodes: int | None = figure("How many nodes the tree of `method=global` has")
    cut_buses: int | None = figure("How many buses have cuts")
    cut_rounds: int | None = figure("How many SDPs chose them. With `tighten=true`, iteration 0 counts")
    start: str | None = figure("Where the polish began: `sdp`, `method`'s voltages, `flat` or `random`")
    local_solver: str | None = figure("Which local solver found it: `native` or `ipopt`")
    metrics: Mapping[str, Mapping[int, float]] = field(default_factory=dict, repr=False)  # by name, iteration
    contingencies: tuple[Outage, ...] = field(default=(), repr=False)  # one for each of `secure.outages`
    easings: tuple[Remedy, ...] | None = field(default=None, repr=False)  # the remedies, if any were sought
    noa_point: OperatingPoint | None = field(default=None, repr=False)  # the method's own, feasible or not
    noa_feasible: bool | None = figure("Whether the method's own point passes the AC check", None, SWEEP)
    noa_checked_cost: float | None = figure("Its cost by that check, and only if it passes", None, SWEEP)
    method_bound: float | None = figure("A lower bound, if the method's own cuts are valid", None, SWEEP)
    method_bound_certified: bool | None = figure("False if that is only a solver's value", None, SWEEP)
    method_certificate: Mapping[str, NDArray[np.generic]] | None = field(default=None, repr=False)
    repeat_seconds: tuple[float, ...] = figure("The method's own time in each of several `repeats`", ())
    seconds_spread: float | None = figure("The slowest repeat's total time, less the quickest's", None, SWEEP)
    cpu_seconds: float | None = figure("The repeats' median processor time, of all threads", None, SWEEP)
    thread_count: int | None = figure("How many threads it could use")
    machine: str | None = figure("The processor, and how many of its cores were usable")
    schedule: Schedule | None = field(
        default=None, repr=False
    )  # a horizon that is `solved` has it, and no point

    def __setstate__(self, state: dict[str, Any]) -> None:
        defaults = vars(type(self)("unsolved"))  # an earlier release's pickle has fewer fields
        vars(self).update(defaults | state)

    def summary(self) -> dict[str, Any]:
        """The plain values, as in result.json."""
        return {name: getattr(self, name) for name in FIGURES}


FIGURES, HISTORY = fields_of(Answer), fields_of(Iteration)
CLAIMS = tuple(name for name, declared in FIGURES.items() if declared.is_claim)
STATUSES = get_args(Status)


def figures_in(table: str, first: Sequence[str] = ()) -> list[str]:
    """A table's columns: the `first`, whose places are promised, and then any other figure that it shows."""
    return [*first, *(name for name, one in FIGURES.items() if table in one.tables and name not in first)]


def history_figures(history: Sequence[Iteration]) -> dict[str, Any]:
    """The figures of an answer that its history gives."""
    return {
        "relaxation_cost": history[0].exact_cost,
        "bad_bags_initial": history[0].bad_bags,
        "iterations": sum(row.phase in ("iteration", "restart") for row in history),
    }


def polish_is_the_method(answer: Answer, traits: Traits) -> bool:
    """Whether the reported point is the method's own, as with `local` and `global`."""
    return answer.noa_cost is None and (traits.proves or not traits.solves_sdps)


def own_seconds(answer: Answer, traits: Traits) -> float:
    """The method's time. The polish counts only if the method is that, or restarted from it."""
    if answer.repeat_seconds:
        return median(answer.repeat_seconds)
    is_own = answer.restarted or polish_is_the_method(answer, traits)
    others = ("read", "remedies", *(() if is_own else ("polish", "screening")))
    spent = (answer.seconds.get("total") or 0.0) - sum(answer.seconds.get(stage) or 0.0 for stage in others)
    return max(spent, sum(row.seconds for row in answer.history))  # a resumed run replays its SDPs


def relative_gap(cost: float | None, bound: float | None) -> float | None:
    return (cost - bound) / abs(cost) if cost and bound is not None else None


def proven_gap(cost: float, bound: float | None, gap_tol: float) -> tuple[float | None, bool]:
    """The relative gap, if there is one, and whether it is within the tolerance."""
    return relative_gap(cost, bound), bound is not None and cost - bound <= gap_tol * abs(cost)
