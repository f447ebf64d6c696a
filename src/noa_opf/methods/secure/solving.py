"""A secure run from end to end: the screening, then the method on the small model that it leaves.

That model lacks the other outages' constraints, so its bound holds for a dispatch that survives them all.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import NamedTuple

from noa_opf.ac_check.after_outage import worst_violation
from noa_opf.ac_check.verdict import check
from noa_opf.grid.case import Case
from noa_opf.grid.outages import in_words, islanding
from noa_opf.grid.per_unit import build_network
from noa_opf.grid.secure_model import SecureModel
from noa_opf.methods.checkpoint import Checkpoint
from noa_opf.methods.clock import Clock
from noa_opf.methods.context import Solve, for_a_part
from noa_opf.methods.ending import solved_at, with_reasons, without_contradiction, without_point
from noa_opf.methods.preflight import preflight
from noa_opf.methods.secure.dispatch import ContingencyGeneration, Secured
from noa_opf.record.answer import Answer, Outage, element_of, proven_gap
from noa_opf.record.progress import Progress, ProgressLog
from noa_opf.record.settings import MethodSettings, Settings
from noa_opf.relaxation.multipliers import Certificate

_SAME_COST = 1e-6  # as a share
_PROOFS_SHARE = 0.2  # of the time that is left, for proving that outages are infeasible
_LEAST_FOR_CUTS, _CUTS_FACTOR = 1.0, 20  # seconds for a proof with cuts, and times those of the plain one
_KEPT_BACK = 0.2  # of it at most, for screening the method's own point


class _Attempt(NamedTuple):
    """What the method made of one model."""

    model: SecureModel
    answer: Answer

    @property
    def bound(self) -> float:
        bound = self.answer.lower_bound
        return math.inf if self.answer.status == "infeasible" else -math.inf if bound is None else bound


class SecureRun:
    def __init__(
        self, case: Case, settings: Settings, progress: Progress | None, path: Path | None, solve: Solve
    ) -> None:
        self._case, self._settings, self._solve = case, settings, solve
        self._checkpoint, self._log = Checkpoint(path, case, settings), ProgressLog(progress)
        self._clock = Clock(settings.seconds_allowed, self._log)
        self._network = preflight(case, settings, self._log.note)
        self._keys, self._splits = settings.secure.keys(case), islanding(case)
        survivable = [key for key in self._keys if key not in self._splits]
        self._generation = ContingencyGeneration(case, settings, survivable, self._clock, self._log)
        self._proofs: dict[int, Certificate] = {}  # of the infeasible outages
        self._tried: set[int] = set()  # for such a proof

    def answer(self) -> Answer:
        solves_sdps = self._settings.method.traits.solves_sdps
        best = self._generation.from_scratch(lambda: solves_sdps and self._intact_is_infeasible())
        if not (solves_sdps or "method" in self._settings.plugins):
            model = best.model if best else self._generation.unsolved_model
            return self._concluded(best, _Attempt(model, Answer("unsolved")))
        self._prove_infeasible(self._generation.given_up, best)
        model, attempts = self._first_model(best), []
        while True:
            attempts.append(attempt := self._attempt(model, best))
            if (point := attempt.answer.point) is None:
                break
            found = self._generation.from_point(Secured.of(model, point, attempt.answer))
            best = found if found and _is_no_worse(found, best) else best
            # The method's point may fail an outage that its model lacked. It then tries again, with that one.
            model = found.model if found else self._generation.unsolved_model
            if model.keys == attempt.model.keys or not self._is_worth_another(model, best, attempt):
                break
            self._log.note(f"The method starts again, with {_named(model)} in its model.")
        attempt = max(reversed(attempts), key=lambda attempt: attempt.bound)
        suspects = attempt.model.keys if attempt.answer.status == "infeasible" else self._generation.given_up
        self._prove_infeasible(suspects, best)
        return self._concluded(best, attempt)

    def _first_model(self, best: Secured | None) -> SecureModel:
        """The outages that set the cost, as others only slow the SDPs. A resumed run may have had more."""
        if best is None:
            return self._generation.unsolved_model
        prices, stored = best.model.prices(best.point), self._checkpoint.stored.identity.get("outages", ())
        binding = set(best.model.keys if prices is None else prices)
        return self._generation.model(stored if binding <= set(stored) <= best.states.keys() else binding)

    def _is_worth_another(self, model: SecureModel, best: Secured | None, latest: _Attempt) -> bool:
        if best is None or self._clock.expired:
            return not self._clock.expired
        is_proved = proven_gap(best.cost, latest.answer.lower_bound, self._settings.gap_tol)[1]
        return not is_proved and best.states.keys() >= set(model.keys)

    def _attempt(self, model: SecureModel, best: Secured | None) -> _Attempt:
        left = self._clock.left
        seconds = left - min(2 * self._generation.pass_seconds, _KEPT_BACK * left)
        self._checkpoint.select_contingencies(model.keys)
        # A search gains from an early cutoff. Any other method is to find a point of its own.
        start = (
            self._generation.start_for(model, best) if best and self._settings.method.traits.proves else None
        )
        log = ProgressLog(self._log)
        log.notes += build_network(model.case, model.formulation).notes  # these were said of the case itself
        answer = self._solve(model.case, for_a_part(self._settings, seconds), log, self._checkpoint, start)
        self._clock.add(answer.seconds)
        return _Attempt(model, answer)

    def _prove_infeasible(self, suspects: Iterable[int], best: Secured | None) -> None:
        """Try for each outage to prove that no dispatch survives it: by the relaxation, then with cuts."""
        settled = self._tried.union(best.states if best else ())
        if not (keys := [key for key in suspects if key not in settled]):
            return
        self._tried.update(keys)
        seconds: dict[int, float] = {}
        with self._clock.share(_PROOFS_SHARE), self._clock.stage("screening"):
            for tighten, key in product((False, True), keys):
                if key in self._proofs or self._clock.expired:
                    continue
                answer = self._relaxed(
                    [key], tighten, _LEAST_FOR_CUTS + _CUTS_FACTOR * seconds.get(key, math.inf)
                )
                seconds[key] = answer.seconds["total"] or 0.0
                if answer.status == "infeasible" and answer.certificate is not None:
                    self._proofs[key] = answer.certificate

    def _intact_is_infeasible(self) -> bool:
        with self._clock.share(_PROOFS_SHARE):
            return self._relaxed([], tighten=True, seconds=math.inf).status == "infeasible"

    def _relaxed(self, keys: Sequence[int], tighten: bool, seconds: float) -> Answer:
        """The relaxation of the model with these outages."""
        settings = replace(self._settings, method=MethodSettings("relaxation"), mu="auto", bags="auto")
        case = self._generation.model(keys).case
        plain = for_a_part(replace(settings, tighten=tighten), min(self._clock.left, seconds))
        return self._solve(case, plain, None, Checkpoint(None, case, plain), None)

    def _concluded(self, best: Secured | None, attempt: _Attempt) -> Answer:
        """The method's proof, with the best dispatch that survives the outages in place of its own point."""
        case, settings, answer = self._case, self._settings, attempt.answer
        if best and answer.status == "infeasible":  # a contradiction, which is reported as one below
            answer = replace(answer, lower_bound=math.inf)
        has_point = best is not None and answer.status != "bounded"
        answer = replace(answer, contingencies=self._outages(best, attempt.model, has_point))
        if best and has_point:
            dispatch = best.model.dispatch(best.point)
            cost = check(case, dispatch, settings.formulation).cost
            violation = worst_violation(case, dispatch, best.states, settings.secure, settings.formulation)
            answer = solved_at(dispatch, cost, violation, answer, settings.gap_tol)
            reason = self._why_cut_short(best, attempt.answer, answer.optimal)
            answer = replace(answer, reason=reason, start=best.start, local_solver=best.solver)
        elif answer.status == "infeasible" and attempt.model.keys:
            answer = replace(answer, reason=f"no dispatch survives {_named(attempt.model)}")
        elif answer.status in ("solved", "unsolved"):
            answer = self._unsolved(answer)
        answer = without_contradiction(answer, case, settings.formulation)
        if answer.status in ("solved", "bounded"):
            answer = with_reasons(answer, _not_covered(answer.contingencies))
        return replace(answer, seconds=self._clock.seconds(), notes=tuple(self._log.notes))

    def _why_cut_short(self, best: Secured, answer: Answer, optimal: bool) -> str | None:
        """The `reason` of a run that has a dispatch. The method's own may speak of having none."""
        generation = self._generation
        is_screened = all(key in best.states or key in generation.given_up for key in generation.keys)
        if not is_screened or (self._clock.expired and answer.point is None):
            return "time_limit ran out"
        if answer.point is None:
            return answer.reason and f"the dispatch is the screening's, as the method ended: {answer.reason}"
        return answer.reason or ("time_limit ran out" if self._clock.expired and not optimal else None)

    def _unsolved(self, answer: Answer) -> Answer:
        """The method's answer without its point, which does not survive the outages."""
        model, failure = self._generation.unsolved_model, self._generation.failure
        answer = replace(answer, status="unsolved", reason=None, point=None, cost=None, max_violation=None)
        answer = replace(answer, gap=None, optimal=False, start=None, local_solver=None)
        if model.keys:
            return with_reasons(answer, f"no dispatch was found that survives {_named(model)}: {failure}")
        return without_point(answer, failure, self._case, self._network)

    def _outages(self, best: Secured | None, model: SecureModel, has_point: bool) -> tuple[Outage, ...]:
        states, prices = best.states if best else {}, (best and best.model.prices(best.point)) or {}
        unfinished = (
            "time_limit ran out before it was secured" if best else "the run found no secure dispatch"
        )
        outages = []
        for key in self._keys:
            if key in self._splits:
                harm = "splits the network" if key > 0 else "leaves its island with no generator"
                outage = Outage(key, "islanding", f"it {harm}")
            elif key in states and has_point:
                outage = Outage(key, "secure", price=prices.get(key), state=states[key])
            elif key in states:
                outage = Outage(key, "secure")
            elif (proof := self._proofs.get(key)) is not None:
                outage = Outage(
                    key, "infeasible", "no dispatch survives it, as its certificate proves", certificate=proof
                )
            else:
                outage = Outage(key, "unsolved", self._generation.given_up.get(key, unfinished))
            outages.append(replace(outage, **element_of(key), in_model=key in model.keys))
        return tuple(outages)


def _is_no_worse(found: Secured, best: Secured | None) -> bool:
    if best is None or found.states.keys() > best.states.keys():
        return True
    return found.states.keys() == best.states.keys() and found.cost <= best.cost + _SAME_COST * abs(best.cost)


def _named(model: SecureModel) -> str:
    """A set of outages. That no dispatch survives them all says nothing of each alone."""
    return f"{'the outage' if len(model.keys) == 1 else 'all the outages'} of {in_words(model.keys)}"


def _not_covered(outages: Sequence[Outage]) -> str | None:
    keys = {
        status: [outage.key for outage in outages if outage.status == status]
        for status in ("infeasible", "unsolved", "islanding")
    }
    named = [f"{in_words(own)} ({status})" for status, own in keys.items() if own]
    count = sum(map(len, keys.values()))
    return f"{count} of {len(outages)} outages not covered: {', '.join(named)}" if count else None
