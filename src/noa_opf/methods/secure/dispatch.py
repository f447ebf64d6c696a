"""A secure dispatch by the local solver: solve, screen, add the worst outages to the model, and again."""

from collections.abc import Callable, Collection, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from functools import cache
from typing import Self

from noa_opf.grid.case import Case, OperatingPoint
from noa_opf.grid.per_unit import build_network
from noa_opf.grid.secure_model import SecureModel
from noa_opf.grid.wording import listing
from noa_opf.local.starts import dispatch_at, flat_start
from noa_opf.methods.candidates import Candidate, Candidates
from noa_opf.methods.clock import Clock
from noa_opf.methods.secure.screening import Screen, Screened, screened
from noa_opf.record.answer import Answer
from noa_opf.record.progress import ProgressLog
from noa_opf.record.settings import Settings

NO_STATE = "the local solver found no state after it, at any dispatch"
_LEAST_ADDED = 3  # outages in a round, or half as many as the model has


@dataclass(frozen=True, eq=False)
class Secured:
    """A point of a model, and the state after each outage that its dispatch survives."""

    model: SecureModel
    point: OperatingPoint
    cost: float
    start: str | None
    solver: str | None
    states: dict[int, OperatingPoint] = field(default_factory=dict)

    @classmethod
    def of(cls, model: SecureModel, point: OperatingPoint, answer: Answer) -> Self:
        return cls(model, point, answer.cost or 0.0, answer.start, answer.local_solver)


class ContingencyGeneration:
    """Seeks a dispatch that survives these outages. Unless they were named, it gives up on those it must."""

    def __init__(
        self, case: Case, settings: Settings, rows: Sequence[int], clock: Clock, log: ProgressLog
    ) -> None:
        self.case, self.settings, self.rows, self.clock, self.log = case, settings, rows, clock, log
        self.may_give_up = settings.secure.outages == "all"
        self.given_up: dict[int, str] = {}  # with the reason
        self.unsolved_model = self.model(())  # the one that ended the latest search
        self.failure = ""  # how
        self.pass_seconds = 0.0  # the longest that a screening has taken
        self._nearest: dict[int, OperatingPoint] = {}  # the latest state after each outage

    def model(self, rows: Collection[int]) -> SecureModel:
        return SecureModel(self.case, self.settings.formulation, self.settings.secure, sorted(rows))

    def from_scratch(self, is_infeasible: Callable[[], bool]) -> Secured | None:
        """`is_infeasible` tries a quick proof that even the intact network has no point."""
        model = self.unsolved_model
        candidates = self._candidates(model)
        candidates.is_infeasible = cache(is_infeasible)
        candidates.rescue()
        self.failure = candidates.failure
        return self.from_point(_secured(model, candidates.incumbent)) if candidates.incumbent else None

    def from_point(self, found: Secured) -> Secured | None:
        """Add outages to a solved model until its dispatch survives the others. None if a named one fails."""
        suspects: Sequence[int] = ()
        while True:
            states = found.model.states(found.point)
            self._nearest |= states
            found.states.update(states)
            dispatch = found.model.dispatch(found.point)
            screen = Screen(
                self.case,
                self.settings.formulation,
                self.settings.secure,
                self.settings.local_solver,
                dispatch,
            )
            # Those that failed last time go first: while any of them fails, the others can wait.
            failing = self._failing(screen, suspects, found) or self._failing(screen, self.rows, found)
            if self.clock.expired:
                self._keep_what_holds(screen, found)
                self.unsolved_model, self.failure = found.model, "time_limit ran out"
                return found if self.may_give_up or len(found.states) == len(self.rows) else None
            if not failing:
                return found
            count = max(_LEAST_ADDED, len(found.model.rows) // 2)
            if (larger := self._with_outages(found, failing[:count])) is None:
                return None
            found, suspects = larger, failing

    def start_for(self, model: SecureModel, found: Secured) -> OperatingPoint:
        """A point of another model, from a dispatch and the states that are known."""
        dispatch = found.model.dispatch(found.point)
        return model.joined(
            dispatch, [found.states.get(row) or self._nearest.get(row, dispatch) for row in model.rows]
        )

    def _failing(self, screen: Screen, rows: Sequence[int], found: Secured) -> list[int]:
        """The outages that the dispatch does not survive, the worst first. The others' states are kept."""
        self._keep_what_holds(screen, found)
        rows = [row for row in rows if row not in found.states and self.given_up.get(row) != NO_STATE]
        failing: list[Screened] = []
        started = self.clock.elapsed
        with (
            self.clock.stage("screening"),
            closing(screened(screen, rows, self.settings.thread_count)) as answers,
        ):
            for count, answer in enumerate(answers if not self.clock.expired else (), start=1):
                self.log.screened(count, len(rows), len(found.model.rows), found.cost)
                if answer.state is not None:
                    self._nearest[answer.row] = answer.state
                if answer.state is not None and answer.distance == 0:
                    found.states[answer.row] = answer.state
                elif answer.state is None and self.may_give_up and answer.row not in self._nearest:
                    self.given_up[answer.row] = NO_STATE
                elif answer.row not in self.given_up:
                    failing.append(answer)
                if self.clock.expired:
                    break
        self.pass_seconds = max(self.pass_seconds, self.clock.elapsed - started)
        return [answer.row for answer in sorted(failing, key=lambda answer: -answer.distance)]

    def _keep_what_holds(self, screen: Screen, found: Secured) -> None:
        for row, state in self._nearest.items():
            if row not in found.states and screen.accepts(row, state):
                found.states[row] = state

    def _with_outages(self, found: Secured, rows: Sequence[int]) -> Secured | None:
        """The solution with these outages in the model too, less any that are given up."""
        model = self.unsolved_model = self.model([*found.model.rows, *rows])
        candidates = self._candidates(model)
        start = dispatch_at(candidates.network, self.start_for(model, found))
        candidates.polish(start, "flat", "estimate", persist=False)
        if candidates.incumbent is None and len(rows) == 1:  # the last try, before the outage counts as lost
            candidates.polish(flat_start(candidates.network), "flat", persist=not self.may_give_up)
        if candidates.incumbent:
            return _secured(model, candidates.incumbent)
        self.failure = candidates.failure
        if self.clock.expired:
            return found
        if len(rows) > 1:
            half = self._with_outages(found, rows[: len(rows) // 2])
            return half if half is not found else self._with_outages(found, rows[len(rows) // 2 :])
        if not self.may_give_up:
            return None
        held = found.model.rows
        others = f", together with the outage of {listing(held, 'row', 'rows')}" if held else ""
        self.given_up[rows[0]] = f"the local solver found no dispatch that survives it{others}"
        return found

    def _candidates(self, model: SecureModel) -> Candidates:
        network = build_network(model.case, model.formulation)
        return Candidates(model.case, network, self.clock, self.settings.local_solver)


def _secured(model: SecureModel, found: Candidate) -> Secured:
    return Secured(model, found.point, found.cost, found.start, found.solver)
