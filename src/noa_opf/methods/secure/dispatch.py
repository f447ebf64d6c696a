"""A secure dispatch by the local solver: solve, screen, add the worst outages to the model, and again."""

from collections.abc import Callable, Collection, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from functools import cache
from typing import Self

from noa_opf.grid.case import Case, OperatingPoint
from noa_opf.grid.outages import in_order, in_words
from noa_opf.grid.per_unit import build_network
from noa_opf.grid.secure_model import SecureModel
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
        self, case: Case, settings: Settings, keys: Sequence[int], clock: Clock, log: ProgressLog
    ) -> None:
        self.case, self.settings, self.keys, self.clock, self.log = case, settings, keys, clock, log
        self.may_drop = settings.secure.may_drop
        self.given_up: dict[int, str] = {}  # with the reason
        self.unsolved_model = self.model(())  # the one that ended the latest search
        self.failure = ""  # how
        self.pass_seconds = 0.0  # the longest that a screening has taken
        self._nearest: dict[int, OperatingPoint] = {}  # the latest state after each outage

    def model(self, keys: Collection[int]) -> SecureModel:
        return SecureModel(self.case, self.settings.formulation, self.settings.secure, in_order(keys))

    def from_scratch(self, is_infeasible: Callable[[], bool]) -> Secured | None:
        """`is_infeasible` tries a quick proof that even the intact network has no point."""
        model = self.unsolved_model
        candidates = self._candidates(model)
        candidates.is_infeasible = cache(is_infeasible)
        candidates.rescue()
        self.failure = candidates.failure
        found = _secured(model, candidates.incumbent) if candidates.incumbent else None
        # The named outages go first, so that none that may be dropped stands in their way.
        named = [key for key in self.keys if not self.may_drop(key)]
        for key in named if len(named) < len(self.keys) else ():
            found = found and self._with_outages(found, [key])
        return found and self.from_point(found)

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
            failing = self._failing(screen, suspects, found) or self._failing(screen, self.keys, found)
            if self.clock.expired:
                self._keep_what_holds(screen, found)
                self.unsolved_model, self.failure = found.model, "time_limit ran out"
                return found if all(self.may_drop(key) or key in found.states for key in self.keys) else None
            if not failing:
                return found
            count = max(_LEAST_ADDED, len(found.model.keys) // 2)
            if (larger := self._with_outages(found, failing[:count])) is None:
                return None
            found, suspects = larger, failing

    def start_for(self, model: SecureModel, found: Secured) -> OperatingPoint:
        """A point of another model, from a dispatch and the states that are known."""
        dispatch = found.model.dispatch(found.point)
        return model.joined(
            dispatch, [found.states.get(key) or self._nearest.get(key, dispatch) for key in model.keys]
        )

    def _failing(self, screen: Screen, keys: Sequence[int], found: Secured) -> list[int]:
        """The outages that the dispatch does not survive, the worst first. The others' states are kept."""
        self._keep_what_holds(screen, found)
        keys = [key for key in keys if key not in found.states and self.given_up.get(key) != NO_STATE]
        failing: list[Screened] = []
        started = self.clock.elapsed
        with (
            self.clock.stage("screening"),
            closing(screened(screen, keys, self.settings.thread_count)) as answers,
        ):
            for count, answer in enumerate(answers if not self.clock.expired else (), start=1):
                self.log.screened(count, len(keys), len(found.model.keys), found.cost)
                if answer.state is not None:
                    self._nearest[answer.key] = answer.state
                if answer.state is not None and answer.distance == 0:
                    found.states[answer.key] = answer.state
                elif answer.state is None and self.may_drop(answer.key) and answer.key not in self._nearest:
                    self.given_up[answer.key] = NO_STATE
                elif answer.key not in self.given_up:
                    failing.append(answer)
                if self.clock.expired:
                    break
        self.pass_seconds = max(self.pass_seconds, self.clock.elapsed - started)
        return [answer.key for answer in sorted(failing, key=lambda answer: -answer.distance)]

    def _keep_what_holds(self, screen: Screen, found: Secured) -> None:
        for key, state in self._nearest.items():
            if key not in found.states and screen.accepts(key, state):
                found.states[key] = state

    def _with_outages(self, found: Secured, keys: Sequence[int]) -> Secured | None:
        """The solution with these outages in the model too, less any that are given up."""
        model = self.unsolved_model = self.model([*found.model.keys, *keys])
        candidates = self._candidates(model)
        start = dispatch_at(candidates.network, self.start_for(model, found))
        candidates.polish(start, "flat", "estimate", persist=False)
        if candidates.incumbent is None and len(keys) == 1:  # the last try, before the outage counts as lost
            candidates.polish(flat_start(candidates.network), "flat", persist=not self.may_drop(keys[0]))
        if candidates.incumbent:
            return _secured(model, candidates.incumbent)
        self.failure = candidates.failure
        if self.clock.expired:
            return found
        if len(keys) > 1:
            half = self._with_outages(found, keys[: len(keys) // 2])
            return half if half is not found else self._with_outages(found, keys[len(keys) // 2 :])
        if not self.may_drop(keys[0]):
            return None
        held = found.model.keys
        others = f", together with the outage of {in_words(held)}" if held else ""
        self.given_up[keys[0]] = f"the local solver found no dispatch that survives it{others}"
        return found

    def _candidates(self, model: SecureModel) -> Candidates:
        network = build_network(model.case, model.formulation)
        return Candidates(model.case, network, self.clock, self.settings.local_solver)


def _secured(model: SecureModel, found: Candidate) -> Secured:
    return Secured(model, found.point, found.cost, found.start, found.solver)
