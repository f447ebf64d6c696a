"""What a solve took, and where: the method's own seconds, and their median over several repeats."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from statistics import median

from noa_opf import timing
from noa_opf.record.answer import Answer, own_seconds
from noa_opf.record.settings import Settings
from noa_opf.resources import machine


def measured(solve: Callable[[], Answer], settings: Settings) -> Answer:
    started = timing.cpu_now()
    answer = replace(solve(), thread_count=settings.thread_count, machine=machine())
    return replace(answer, cpu_seconds=timing.cpu_now() - started) if settings.repeats > 1 else answer


def with_median_times(answer: Answer, repeats: Sequence[Answer], settings: Settings) -> Answer:
    """The answer, with the times of these repeats of it."""
    seconds = {stage: [one.seconds[stage] or 0.0 for one in repeats] for stage in answer.seconds}
    notes = answer.notes
    if any((one.status, len(one.history)) != (answer.status, len(answer.history)) for one in repeats):
        notes += ("The repeats differ in their status or their number of SDPs. The result is the first's.",)
    return replace(
        answer,
        seconds={stage: median(times) if any(times) else None for stage, times in seconds.items()},
        seconds_spread=max(seconds["total"]) - min(seconds["total"]),
        repeat_seconds=tuple(own_seconds(one, settings.method.traits) for one in repeats),
        cpu_seconds=median(one.cpu_seconds or 0.0 for one in repeats),
        notes=notes,
    )
