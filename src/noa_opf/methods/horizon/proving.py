"""The method on each period apart, at the ties' prices. The periods run side by side, and resume."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from noa_opf.ac_check.verdict import check
from noa_opf.arrays import with_prefix
from noa_opf.grid.case import Case, OperatingPoint
from noa_opf.grid.fingerprint import fingerprint
from noa_opf.grid.horizon_model import HorizonModel
from noa_opf.methods.checkpoint import Checkpoint
from noa_opf.methods.clock import Clock
from noa_opf.methods.context import Solve, for_a_part
from noa_opf.methods.horizon.scheduling import Plan
from noa_opf.record.answer import Answer
from noa_opf.record.progress import ProgressLog
from noa_opf.record.settings import Settings
from noa_opf.relaxation.horizon_proof import Part
from noa_opf.workers import map_side_by_side

_EAGERNESS = 3  # a period may take so many times its even share of the time, as most need far less
_LOOSEST = 1e3  # gap_tol, for a period whose priced cost is next to zero


class Proved(NamedTuple):
    """What the method made of the periods of one plan."""

    part: Part
    bound: float  # on the periods' $/h, summed. Minus infinity unless every period has one
    answers: list[Answer]


class _Task(NamedTuple):
    key: str  # the fingerprint of its case
    case: Case
    settings: Settings
    start: OperatingPoint | None


class Prover:
    def __init__(
        self,
        model: HorizonModel,
        settings: Settings,
        solve: Solve,
        path: Path | None,
        clock: Clock,
        log: ProgressLog,
    ) -> None:
        self._model, self._settings, self._solve, self._clock, self._log = model, settings, solve, clock, log
        self._checkpoint = Checkpoint(path, model.periods.base, settings)
        self._known = _restored(self._checkpoint.stored.extras)  # by the fingerprints of the priced periods

    def prove(self, plan: Plan, gap: float, is_free: bool = False) -> Proved:
        """Bound the periods at the plan's prices, to within this many $/h of its cost in all.

        Most end well within their share of that. What they spare goes to the later ones, which have more
        load and so tend to be harder.
        """
        model, settings = self._model, self._settings
        prices, constant = model.relaxed(plan.multipliers)
        keys, costs = [], {}
        for period, point in enumerate(plan.points):
            case = model.priced(period, prices[period], plan.idle, is_free)
            keys.append(key := fingerprint(case))
            costs[key] = check(case, point, model.formulation).cost
        copies, even, shares = Counter(keys), gap / len(keys), dict[str, float]()
        by_load = sorted(range(len(keys)), key=lambda period: plan.points[period].pg.sum())
        wanted = {keys[t]: t for t in by_load if self._gap(keys[t], costs[keys[t]]) > even}
        if sum(self._gap(key, costs[key]) for key in keys) <= gap:  # as when a finished proof is resumed
            wanted = {}
        spare = sum(even - self._gap(key, costs[key]) for key in keys if key not in wanted)

        def tasks() -> Iterator[_Task]:
            """Each is made only when its turn comes, and so knows the time and the gap that are left."""
            nonlocal spare
            for done, (key, period) in enumerate(wanted.items()):
                if self._clock.expired:
                    return
                spare -= (extra := spare / (len(wanted) - done))
                shares[key] = even + extra / copies[key]
                gap_tol = min(shares[key] / abs(costs[key]), _LOOSEST) if costs[key] else _LOOSEST
                seconds = self._clock.left * min(_EAGERNESS * cores / (len(wanted) - done), 1)
                threads = 1 if len(wanted) > 1 else settings.threads
                own = replace(for_a_part(settings, seconds), gap_tol=max(gap_tol, 1e-12), threads=threads)
                start = plan.points[period] if settings.method.traits.proves else None
                yield _Task(key, model.priced(period, prices[period], plan.idle, is_free), own, start)

        # A plug-in that was passed as an object does not go to another process.
        cores = settings.thread_count if all(one.config for one in settings.plugins.values()) else 1
        finished = map_side_by_side(partial(_solve_period, self._solve), tasks(), cores, count=len(wanted))
        with self._clock.stage("relaxation"), closing(finished):
            for done, ((key, *_), answer) in enumerate(finished, start=1):
                if _bound(answer) >= _bound(self._known.get(key, answer)):
                    self._known[key] = answer
                spare += copies[key] * max(shares[key] - self._gap(key, costs[key]), 0)
                self._checkpoint.search_advanced(partial(_as_arrays, self._known), done == len(wanted))
                self._log.proved(done, len(wanted))
        answers = [self._known.get(key, Answer("unsolved", "time_limit ran out")) for key in keys]
        proofs = {period: one.certificate for period, one in enumerate(answers) if one.certificate}
        return Proved(Part(plan.idle, plan.multipliers, proofs), sum(map(_bound, answers), constant), answers)

    def _gap(self, key: str, cost: float) -> float:
        """What is open of a period's proof. For a method that proves nothing, any bound will do."""
        if (known := self._known.get(key)) is None or known.lower_bound is None:
            return math.inf
        gap = min(cost, known.cost or math.inf) - known.lower_bound
        return max(gap, 0.0) if self._settings.method.traits.proves else 0.0


def _bound(answer: Answer) -> float:
    return -math.inf if answer.lower_bound is None else answer.lower_bound


def _solve_period(solve: Solve, task: _Task) -> Answer:
    """An exception ends a worker, and is then raised anew in the run's own process."""
    answer = solve(task.case, task.settings, None, Checkpoint(None, task.case, task.settings), task.start)
    return replace(answer, history=(), bags=None, noa_point=None)


def _as_arrays(known: Mapping[str, Answer]) -> dict[str, Any]:
    arrays: dict[str, Any] = {}
    for key, one in known.items():
        if one.certificate and one.lower_bound is not None:
            figures = np.array([one.lower_bound, one.cost], float)
            arrays |= with_prefix(key, {**one.certificate, "figures": figures})
    return arrays


def _restored(arrays: Mapping[str, Any]) -> dict[str, Answer]:
    certificates: dict[str, dict[str, Any]] = {}
    for name, array in arrays.items():
        certificates.setdefault(name.partition(".")[0], {})[name.partition(".")[2]] = array
    known = {}
    for key, certificate in certificates.items():
        bound, cost = certificate.pop("figures").tolist()
        status: Any = "bounded" if math.isnan(cost) else "solved"
        known[key] = Answer(
            status, cost=None if math.isnan(cost) else cost, lower_bound=bound, certificate=certificate
        )
    return known
