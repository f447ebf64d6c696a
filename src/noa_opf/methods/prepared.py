"""A model that is prepared once and solved again, and one solve from end to end."""

import copy
from collections import deque
from dataclasses import replace
from pathlib import Path
from typing import Self

from threadpoolctl import threadpool_limits

from noa_opf.errors import InputError
from noa_opf.grid.case import Case, OperatingPoint
from noa_opf.local.starts import dispatch_at
from noa_opf.methods.algorithms import built_in
from noa_opf.methods.candidates import Candidates
from noa_opf.methods.checkpoint import Checkpoint
from noa_opf.methods.clock import Clock
from noa_opf.methods.context import SolveCache, SolveContext
from noa_opf.methods.ending import audited, without_contradiction
from noa_opf.methods.horizon.solving import HorizonRun
from noa_opf.methods.preflight import preflight
from noa_opf.methods.problem import Problem
from noa_opf.methods.remedies import with_remedies
from noa_opf.methods.repeats import measured, with_median_times
from noa_opf.methods.secure.solving import SecureRun
from noa_opf.record.answer import Answer
from noa_opf.record.progress import Progress, ProgressLog
from noa_opf.record.settings import Settings
from noa_opf.relaxation.migration import was_read_differently


class PreparedModel:
    """Keeps the bags, the SDP's rows and analysis and the local solver, as far as the next solve allows.

    A solve takes the cache for itself, and hands it back only if it ends well. So threads may share a model,
    and an exception leaves nothing half updated.
    """

    def __init__(self, seeks_remedies: bool = True) -> None:
        self._idle, self._seeks_remedies = deque[SolveCache](maxlen=1), seeks_remedies

    def __reduce__(self) -> tuple[type[Self], tuple[bool]]:
        """A pickle or a copy starts unprepared: the solvers do not pickle, and no result depends on them."""
        return type(self), (self._seeks_remedies,)

    def __setstate__(self, state: object) -> None:
        """An earlier release's pickle holds what it had prepared, which is dropped likewise."""
        vars(self).update(vars(PreparedModel()))

    def solve(
        self, case: Case, settings: Settings, progress: Progress | None = None, checkpoint: Path | None = None
    ) -> Answer:
        """Run the method. `progress` and the checkpoint listen, and it takes no notice of either."""
        settings = settings.with_penalty()
        try:
            cache = self._idle.pop()
        except IndexError:
            cache = SolveCache()

        def once(cache: SolveCache, progress: Progress | None, path: Path | None) -> Answer:
            if settings.secure or case.periods:
                kind = HorizonRun if case.periods else SecureRun
                return measured(lambda: kind(case, settings, progress, path, _solve).answer(), settings)
            stored = Checkpoint(path, case, settings)
            return measured(lambda: _solve(case, settings, progress, stored, cache=cache), settings)

        with threadpool_limits(settings.thread_count):
            # A repeat is timed only if it starts from nothing, as a single run does.
            is_cold = not (cache.patterns or cache.local_solvers) and not (checkpoint and checkpoint.exists())
            answer = once(cache, progress, checkpoint)
            if settings.repeats > 1:
                (progress or Progress()).stage("repeats")
                again = [once(SolveCache(), None, None) for _ in range(settings.repeats - is_cold)]
                answer = with_median_times(answer, [answer, *again] if is_cold else again, settings)
            if self._seeks_remedies and not case.periods:
                answer = with_remedies(answer, case, settings, progress or Progress())
        self._idle.append(cache)
        return answer


def _solve(
    case: Case,
    settings: Settings,
    progress: Progress | None,
    checkpoint: Checkpoint,
    start: OperatingPoint | None = None,
    cache: SolveCache | None = None,
) -> Answer:
    """A case with no outages or periods. The polish of `start`, if there is one, is the first incumbent."""
    is_plugged = "method" in settings.plugins
    given = copy.deepcopy((case, settings)) if is_plugged else (case, settings)
    run = _begin(*given, progress, checkpoint, cache or SolveCache())
    if start is not None:
        run.candidates.polish(dispatch_at(run.network, start), "flat", "estimate")
    problem = Problem(run)
    try:
        (run.plugged("method") if is_plugged else built_in(settings.method))(problem)
    except InputError as error:
        if not is_plugged:
            raise
        raise InputError(f"method={settings.method.name}: {error}") from error
    answer = problem._answer()
    answer = audited(answer, case, settings) if is_plugged else answer
    if "mu" in settings.plugins and "mu" not in run.plugged_in:
        run.log.note(f"mu={settings.mu} played no part: this run took no step that needs a weight.")
    return replace(
        without_contradiction(answer, case, settings.formulation),
        seconds=run.clock.seconds(),
        **run.log.records(),
    )


def _begin(
    case: Case, settings: Settings, progress: Progress | None, checkpoint: Checkpoint, cache: SolveCache
) -> SolveContext:
    clock = Clock(settings.seconds_allowed, log := ProgressLog(progress))
    network = preflight(case, settings, log.note)
    if was_read_differently(case, network, checkpoint.stored.version):
        checkpoint.forget()
        log.note("Starting afresh: the checkpoint's release misread a part of this case.")
    candidates = Candidates(case, network, clock, settings.local_solver, log.note, cache.local_solvers)
    return SolveContext(case, network, settings, clock, log, candidates, checkpoint, cache)
