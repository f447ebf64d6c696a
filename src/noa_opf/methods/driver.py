"""One solve from end to end."""

from dataclasses import replace
from pathlib import Path

from threadpoolctl import threadpool_limits

from noa_opf.grid.case import Case
from noa_opf.methods.answer import Answer, Progress
from noa_opf.methods.clock import Clock
from noa_opf.methods.ending import without_contradiction
from noa_opf.methods.journal import Journal
from noa_opf.methods.local.candidates import Candidates
from noa_opf.methods.preflight import preflight
from noa_opf.methods.recipes import RECIPES
from noa_opf.methods.run import Run
from noa_opf.methods.settings import SEARCH_SECONDS, Settings


def solve_case(
    case: Case, settings: Settings, progress: Progress | None = None, checkpoint: Path | None = None
) -> Answer:
    journal = Journal(progress)
    endless = settings.method.name == "global" and settings.time_limit is None
    clock = Clock(SEARCH_SECONDS if endless else settings.time_limit, journal)
    network = preflight(case, settings)
    for text in (*case.notes, *network.notes):
        journal.note(text)
    if endless:
        journal.note(f"With no time_limit, method=global takes at most {SEARCH_SECONDS:.0f} s.")
    candidates = Candidates(case, network, clock, settings.local_solver, journal.note)
    run = Run(case, network, settings, clock, journal, candidates, checkpoint)
    with threadpool_limits(settings.thread_count):
        answer = RECIPES[settings.method.name](run)
    return replace(
        without_contradiction(answer, case, settings.formulation),
        seconds=clock.seconds(),
        notes=tuple(journal.notes),
        history=tuple(journal.history),
        bags=journal.latest_bags,
    )
