"""From the plain relaxation, or from a checkpoint, to the end of the search."""

import math

from noa_opf.conic.bound import DualBound
from noa_opf.methods.checkpoint import Checkpoint
from noa_opf.methods.local.recovery import flat_start, recover
from noa_opf.methods.root import Root
from noa_opf.methods.run import Run
from noa_opf.methods.search.ledger import Ledger
from noa_opf.methods.search.rounds import Rounds
from noa_opf.methods.search.saved import Saved
from noa_opf.methods.search.search import Search
from noa_opf.relaxation.multipliers import to_multipliers
from noa_opf.relaxation.tightened import plain_evidence
from noa_opf.relaxation.tree import Tree, is_tree, read_evidence

_FIRST_POINT_SHARE = 0.5  # of the time that is left
_PATIENCE = 60.0  # seconds in which a run with no time limit seeks a point


def prove(run: Run, root: Root) -> tuple[Saved, str | None]:
    """What is proved in the end, and why the search stopped short, if it did."""
    ledger, rounds = _begin(run, root, root.sdps.checkpoint)
    with run.clock.share(_FIRST_POINT_SHARE):
        if run.candidates.best is None and root.x is not None:
            run.candidates.polish(recover(root.sdps.model, root.x))
    with run.clock.share(_FIRST_POINT_SHARE / 2):
        if run.candidates.best is None:  # further starts can wait: the cuts may show that there is no point
            run.candidates.polish(flat_start(run.network), "flat")
    return _finish(run, root, ledger, rounds)


def find_point(run: Run, root: Root) -> tuple[Saved, str | None]:
    """The same search, but only until it has a point, and for at most `max_iterations` SDPs."""
    ledger, rounds = _begin(run, root, Checkpoint(None, run.case, run.settings))
    last, clock = len(run.journal.history) + run.settings.max_iterations, run.clock
    deadline = clock.elapsed + _PATIENCE if run.settings.time_limit is None else math.inf
    ledger.is_wanted = lambda: (
        run.candidates.best is None and len(run.journal.history) < last and clock.elapsed < deadline
    )
    return _finish(run, root, ledger, rounds)


def _begin(run: Run, root: Root, checkpoint: Checkpoint) -> tuple[Ledger, Rounds]:
    rounds = Rounds(run)
    ledger = Ledger(run, Tree(rounds.ports.whole), checkpoint, root.sdps.model.problem.cost_scale)
    if "bounds" in checkpoint.extras:
        _restore(ledger, Saved.from_arrays(checkpoint.extras))
    _credit_relaxation(ledger.tree, root)
    return ledger, rounds


def _finish(run: Run, root: Root, ledger: Ledger, rounds: Rounds) -> tuple[Saved, str | None]:
    model, x = root.sdps.model, root.x
    ledger.save()
    stopped = None
    if ledger.goes_on:
        with run.clock.stage("cuts"):
            tightener = (
                rounds.tightener(ledger.chosen) if len(ledger.chosen) else rounds.first(model.pattern, x)
            )
        stopped = (
            _search(Search(ledger, rounds, tightener)) if tightener else "there is no memory for the cuts"
        )
        ledger.save()
    return ledger.saved(), stopped or ledger.shortfall()


def _credit_relaxation(tree: Tree, root: Root) -> None:
    model, certificate = root.sdps.model, root.proof.certificate
    if certificate is None or root.proof.lower_bound is None:
        return
    if is_tree(certificate):
        tree.improve(0, root.proof.lower_bound, read_evidence(certificate)[0])
        return
    # Where every point costs the same, only multipliers of zero prove it with no rounding.
    zeros = {name: 0 * array for name, array in certificate.items()}
    trivial = DualBound(model.problem).value(to_multipliers(model, zeros))
    bound, certificate = (
        (trivial, zeros) if trivial > root.proof.lower_bound else (root.proof.lower_bound, certificate)
    )
    evidence = plain_evidence(model, certificate)
    for leaf in tree.leaves():
        tree.improve(leaf, bound, evidence)


def _search(search: Search) -> str | None:
    if len(search.tree.nodes) > 1:
        return search.branch(None)
    bounded = search.cut()
    search.ledger.explore()
    return search.branch(search.probe(bounded))


def _restore(ledger: Ledger, saved: Saved) -> None:
    ledger.tree, ledger.chosen = Tree.from_certificate(ledger.tree.whole, saved.certificate), saved.chosen
    for node, bound in zip(ledger.tree.nodes, saved.bounds.tolist(), strict=True):
        node.bound = bound
    ledger.run.candidates.best = saved.best
    for row in saved.history[1:]:  # the relaxation's has been replayed
        ledger.run.journal.iteration(row)
