"""What would make a case solvable: for each easing, the least amount at which the local solver finds a point.

It is a bisection, so no solver knows of it. A failed solve proves nothing, so a smaller amount may also do.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import zip_longest

from noa_opf.grid.case import Case, OperatingPoint
from noa_opf.grid.easing import EASINGS, eased_problem
from noa_opf.grid.per_unit import build_network
from noa_opf.local.solver import LocalSolver
from noa_opf.local.starts import dispatch_at, flat_start
from noa_opf.methods.candidates import Candidates
from noa_opf.methods.clock import Clock
from noa_opf.record.answer import Answer, Remedy
from noa_opf.record.progress import Progress
from noa_opf.record.settings import Settings

_PATIENCE = 30.0  # seconds, or as long as the solve took if that is more
_ACCURACY = 2e-3  # as a share of the amount
_SMALLEST = 1e-6  # of the first trial


def with_remedies(answer: Answer, case: Case, settings: Settings, progress: Progress) -> Answer:
    """The answer, with remedies if it has no point. They get what is left of the time limit."""
    spent = answer.seconds["total"] or 0.0
    left = (settings.seconds_allowed or math.inf) - spent
    if answer.status not in ("infeasible", "unsolved") or left <= 0:
        return answer
    progress.stage("remedies")
    search = _Search(case, settings, Clock(min(left, max(_PATIENCE, spent)), Progress()))
    remedies, notes = None, []
    if answer.status == "unsolved" and search.point_at("load", 0.0):
        notes.append("The case is feasible as it is: method=local finds a point.")
    else:
        remedies = search.remedies()
    if search.clock.expired and remedies is not None:
        notes.append("The time for remedies ran out, so there may be others, or smaller amounts.")
    for note in notes:
        progress.note(note)
    seconds = answer.seconds | {"remedies": search.clock.elapsed, "total": spent + search.clock.elapsed}
    return replace(answer, easings=remedies, seconds=seconds, notes=(*answer.notes, *notes))


class _Search:
    def __init__(self, case: Case, settings: Settings, clock: Clock) -> None:
        self.clock, self._problem = clock, (case, settings.formulation, settings.secure)
        self._solvers: dict[str, LocalSolver] = {}

    def remedies(self) -> tuple[Remedy, ...]:
        """The easings take turns, so that each has a rough amount if the time runs out."""
        turns = zip_longest(*map(self._bisection, EASINGS))
        best = {remedy.kind: remedy for turn in turns for remedy in turn if remedy}
        return tuple(best[kind] for kind in EASINGS if kind in best)

    def point_at(self, kind: str, amount: float, near: OperatingPoint | None = None) -> OperatingPoint | None:
        """A point of the eased case that passes the AC check, from `near` or else from a flat start."""
        if self.clock.expired:
            return None
        case, formulation = eased_problem(*self._problem, kind, amount)
        network = build_network(case, formulation)
        candidates = Candidates(case, network, self.clock, solvers=self._solvers)
        if near:
            candidates.polish(dispatch_at(network, near), persist=False)
        if candidates.incumbent is None:
            candidates.polish(flat_start(network), "flat", persist=False)
        return candidates.incumbent.point if candidates.incumbent else None

    def _bisection(self, kind: str) -> Iterator[Remedy | None]:
        """After each solve, the best remedy so far."""
        trials, best = EASINGS[kind].trials, None
        too_small = _SMALLEST * trials[0]
        for amount in trials:
            if point := self.point_at(kind, amount):
                yield (best := Remedy(kind, amount, point))
                break
            too_small = amount
            yield None
        while best and best.amount > (1 + _ACCURACY) * too_small:
            amount = float(f"{math.sqrt(too_small * best.amount):.4g}")  # as it will be shown
            if point := self.point_at(kind, amount, best.point):
                best = Remedy(kind, amount, point)
            else:
                too_small = amount
            yield best
