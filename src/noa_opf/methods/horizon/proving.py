"""The method on each period apart, at the ties' prices. The periods run side by side, and resume."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from noa_opf.ac_check.verdict import check
from noa_opf.arrays import Floats, with_prefix
from noa_opf.grid.case import Case, OperatingPoint
from noa_opf.grid.fingerprint import fingerprint
from noa_opf.grid.horizon_model import HorizonModel
from noa_opf.methods.checkpoint import Checkpoint
from noa_opf.methods.clock import Clock
from noa_opf.methods.context import Solve
from noa_opf.methods.horizon.scheduling import Plan
from noa_opf.record.answer import Answer
from noa_opf.record.progress import ProgressLog
from noa_opf.record.settings import Settings
from noa_opf.relaxation.horizon_proof import Part
from noa_opf.workers import map_side_by_side

_EAGERNESS = 3  # a period may take so many times its even share of the time, as most need far less
_LENIENCE = 2  # a period first gets so many times its even share of the gap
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

        Most end well within their share of that. So each first gets more, which spares the hardest.
        """
        model, (prices, constant) = self._model, self._model.relaxed(plan.multipliers)

        def priced(period: int) -> Case:
            return model.priced(period, prices[period], plan.idle, is_free)

        cases = zip(map(priced, range(len(prices))), plan.points, strict=True)
        costs = [(fingerprint(case), check(case, point, model.formulation).cost) for case, point in cases]
        self._narrow(plan, priced, costs, _LENIENCE * gap / len(costs))
        if (gaps := np.array([self._gap(*one) for one in costs])).sum() > gap:
            self._narrow(plan, priced, costs, _cap(gaps, gap))
        answers = [self._known.get(key, Answer("unsolved", "time_limit ran out")) for key, _ in costs]
        proofs = {period: one.certificate for period, one in enumerate(answers) if one.certificate}
        return Proved(Part(plan.idle, plan.multipliers, proofs), sum(map(_bound, answers), constant), answers)

    def _gap(self, key: str, cost: float) -> float:
        """What is open of a period's proof. A method that proves nothing is done after one solve."""
        if (known := self._known.get(key)) is None:
            return math.inf
        open_gap = min(cost, known.cost or math.inf) - _bound(known)
        return max(open_gap, 0.0) if self._settings.method.traits.proves else 0.0

    def _narrow(
        self, plan: Plan, priced: Callable[[int], Case], costs: list[tuple[str, float]], share: float
    ) -> None:
        """Solve each period whose gap exceeds the share. Equal periods are solved once."""
        settings = self._settings
        wanted = {
            key: (period, min(share / abs(cost), _LOOSEST) if cost else _LOOSEST)
            for period, (key, cost) in enumerate(costs)
            if self._gap(key, cost) > share
        }

        def tasks() -> Iterator[_Task]:
            """Each is made only when its turn comes, and so knows the time that is left."""
            for done, (key, (period, gap_tol)) in enumerate(wanted.items()):
                if self._clock.expired:
                    return
                seconds = self._clock.left * min(_EAGERNESS * cores / (len(wanted) - done), 1)
                threads = 1 if len(wanted) > 1 else settings.threads
                own = replace(self.plain(seconds), gap_tol=max(gap_tol, 1e-12), threads=threads)
                start = plan.points[period] if settings.method.traits.proves else None
                yield _Task(key, priced(period), own, start)

        # A plug-in that was passed as an object does not go to another process.
        cores = settings.thread_count if all(one.config for one in settings.plugins.values()) else 1
        finished = map_side_by_side(partial(_solve_period, self._solve), tasks(), cores, count=len(wanted))
        with self._clock.stage("relaxation"), closing(finished):
            for done, (task, answer) in enumerate(finished, start=1):
                if _bound(answer) >= _bound(self._known.get(task.key, answer)):
                    self._known[task.key] = answer
                self._checkpoint.search_advanced(partial(_as_arrays, self._known), done == len(wanted))
                self._log.proved(done, len(wanted))

    def plain(self, seconds: float) -> Settings:
        """The settings for one period, which has the objective in its own tables."""
        limit = None if seconds == math.inf else max(seconds, 1e-3)
        return replace(self._settings, objective="cost", time_limit=limit, repeats=1)


def _cap(gaps: Floats, total: float) -> float:
    """The level to which the widest gaps must fall, for all to add up to the total."""
    below = np.r_[0, np.cumsum(np.sort(gaps))[:-1]]
    return float(((total - below) / np.arange(len(gaps), 0, -1)).max())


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
