"""From the plain relaxation, or from a checkpoint, to the end of the search."""

from noa_opf.conic.bound import DualBound
from noa_opf.methods.local.recovery import flat_start, recover
from noa_opf.methods.root import Root
from noa_opf.methods.run import Run
from noa_opf.methods.search.ledger import Ledger
from noa_opf.methods.search.rounds import Rounds
from noa_opf.methods.search.saved import Saved
from noa_opf.methods.search.search import Search
from noa_opf.relaxation.multipliers import to_multipliers
from noa_opf.relaxation.ports import Ports
from noa_opf.relaxation.tightened import plain_evidence
from noa_opf.relaxation.tree import Tree


def prove(run: Run, root: Root) -> tuple[Saved, str | None]:
    """What is proved in the end, and why the search stopped short, if it did."""
    ports, model, checkpoint = Ports(run.network), root.sdps.model, root.sdps.checkpoint
    ledger = Ledger(run, Tree(ports.whole), checkpoint, model.problem.cost_scale)
    rounds, x = (
        Rounds(ports, run.settings),
        root.reached.iterate.x if root.reached.iterate else root.reached.rough,
    )
    if checkpoint.extras:
        _restore(ledger, Saved.from_arrays(checkpoint.extras))
    _credit_relaxation(ledger.tree, root)
    if run.candidates.best is None and x is not None:
        run.candidates.polish(recover(model, x))
    if run.candidates.best is None:  # further starts can wait: the cuts may show that there is no point
        run.candidates.polish(flat_start(run.network), "flat")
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
