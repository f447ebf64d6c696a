"""The methods, as docs/method.md describes them."""

from collections.abc import Callable
from dataclasses import replace

from noa_opf.methods.answer import Answer
from noa_opf.methods.ending import bounded, polished, with_best_point
from noa_opf.methods.local.recovery import flat_start
from noa_opf.methods.noa.iteration import Noa, restart
from noa_opf.methods.root import Root, relax
from noa_opf.methods.run import Run
from noa_opf.methods.search.proving import find_point, prove
from noa_opf.methods.search.tightening import tighten


def relaxation(run: Run) -> Answer:
    """(8) alone: a certified lower bound, and no operating point."""
    root = _root(run)
    answer = bounded(run, root, root.reached)
    return answer if root.reached.iterate is None else replace(answer, status="bounded")


def paper(run: Run) -> Answer:
    """(8), then (9) until every bag has rank one; or (4) and (5), on one dense bag. Then the polish."""
    root = _root(run)
    reached = Noa(root.sdps).iterate(root.reached)
    return polished(run, root, reached)


def hybrid(run: Run) -> Answer:
    """A few of the paper's iterations; then, short of rank one, a restart from a polished point."""
    root = _root(run)
    noa = Noa(root.sdps, stops_if_still=True)
    reached = noa.iterate(root.reached, most=run.settings.method.restart_after)
    if reached.goes_on(run.settings.eps_tol):
        reached = restart(root.sdps, run.candidates, reached) or noa.iterate(reached)
    answer = polished(run, root, reached)
    if answer.status != "unsolved" or run.clock.for_search() <= 0 or not run.settings.max_iterations:
        return answer
    run.journal.note("There is no feasible point yet: the search of method=global looks for one.")
    proof, _ = find_point(run, root)
    found = replace(proof.proved(replace(answer, reason=reached.stopped)), iterations=answer.iterations)
    return (
        found
        if found.status == "infeasible"
        else with_best_point(replace(found, rank_one=answer.rank_one), run)
    )


def global_optimum(run: Run) -> Answer:
    """Relax, polish, add cuts, then branch, until the proven gap is at most `gap_tol`."""
    root = relax(run)
    answer = bounded(run, root, root.reached)
    if answer.status == "infeasible":
        return answer
    proof, stopped = prove(run, root)
    answer = proof.proved(replace(answer, reason=stopped))
    return answer if answer.status == "infeasible" else with_best_point(answer, run)


def local(run: Run) -> Answer:
    """Ipopt alone, from a flat start: an operating point, and no bound."""
    run.candidates.polish(flat_start(run.network), "flat")
    return with_best_point(Answer("unsolved"), run)


def _root(run: Run) -> Root:
    return tighten(run) if run.settings.tighten else relax(run)


RECIPES: dict[str, Callable[[Run], Answer]] = {
    "hybrid": hybrid,
    "paper": paper,
    "dense": paper,
    "relaxation": relaxation,
    "global": global_optimum,
    "local": local,
}
