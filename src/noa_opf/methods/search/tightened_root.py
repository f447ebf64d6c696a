"""The relaxation with the current cuts, outside the search: for `tighten=true`, and to show infeasibility."""

import math

import numpy as np

from noa_opf.conic.problem import Multipliers
from noa_opf.grid.diagnosis import obvious_cause
from noa_opf.methods.context import SolveContext
from noa_opf.methods.iterate import spectra_of
from noa_opf.methods.preflight import require_memory
from noa_opf.methods.sdps import Proof, SdpSequence, plain_relaxation
from noa_opf.methods.search.cut_rounds import CutRounds
from noa_opf.methods.search.nodes import NodeSolver
from noa_opf.methods.spectra import measure
from noa_opf.relaxation.current_cuts import useful_cuts
from noa_opf.relaxation.model import Relaxation
from noa_opf.relaxation.tightened import Tightener, named_multipliers
from noa_opf.relaxation.tree import Evidence, Tree

_GAIN = 1e-3  # of the bound: a round that gains less is the last
_CUT_SLACK = 1e-8  # more than the search leaves, as (9b) narrows the SDP's interior further
_MOST_ROUNDS = 6
_SHARE = 0.5  # of the SDPs' time
# A round that only seeks infeasibility gets this share of the time left at most, and otherwise so many
# seconds plus a multiple of the relaxation's.
_ROUND_SHARE, _LEAST_SECONDS, _ROUND_FACTOR = 0.25, 2.0, 5


def tightened_sdps(run: SolveContext) -> SdpSequence:
    """The sequence that starts from the relaxation with cuts, which are first chosen in rounds."""
    stored, rounds = run.checkpoint.stored, CutRounds(run)
    ports, tree = rounds.ports, Tree(rounds.ports.whole)
    tightener = Tightener(ports, np.zeros(0, np.int64), plain_relaxation(run, resume=False))
    with run.clock.stage("cuts"):
        if not stored.steps:
            tightener, count = _choose_buses(run, rounds, tightener, tree)
        else:
            model = Relaxation(run.network, dense=run.settings.method.traits.dense, bags=stored.bags)
            require_memory(model, run.settings)
            tightener, count = Tightener(ports, stored.extras["chosen"], model), int(stored.extras["rounds"])
    run.checkpoint.relaxation_built(
        tightener.model.pattern.bags, {"chosen": tightener.chosen, "rounds": count}
    )
    numbers = useful_cuts(ports, ports.whole, tightener.chosen)
    model = tightener.within(ports.whole, numbers, cut_slack=_CUT_SLACK)

    def prove(multipliers: Multipliers) -> Proof:
        for is_ray in (False, True):
            evidence = Evidence(0, named_multipliers(model, numbers, multipliers), is_ray)
            tree.improve(0, tightener.bound(tree, 0, evidence), evidence)
        return _proof(run, tree)

    proof = Proof(stored.certificate, stored.steps[0].row.lower_bound) if stored.steps else _proof(run, tree)
    sdps = SdpSequence(run, model, prove, proof)
    sdps.cut_buses, sdps.cut_rounds = len(tightener.chosen), count
    return sdps


def cuts_prove_infeasible(run: SolveContext, sdps: SdpSequence) -> bool:
    """Try one round of cuts. It leaves a row in the history, and a proof in `sdps`, only if it succeeds."""
    if sdps.cut_buses is not None or run.settings.method.traits.blocks == "branches":
        return False
    relaxation_seconds = run.log.history[0].seconds if run.log.history else 0.0
    seconds = min(_ROUND_SHARE * run.clock.left, _LEAST_SECONDS + _ROUND_FACTOR * relaxation_seconds)
    if seconds <= 0:
        return False
    with run.clock.stage("cuts"):
        rounds = CutRounds(run)
        tightener = rounds.first(sdps.model.pattern, spectra_of(sdps.relaxed).x if sdps.relaxed else sdps.x)
        if tightener is None:
            return False
        node = NodeSolver(run, tightener).solve(rounds.ports.whole, math.inf, seconds=seconds)
    if node.bound < math.inf:
        return False
    tree = Tree(node.box)
    tree.improve(0, node.bound, node.evidence(0))
    sdps.proof, sdps.cut_buses, sdps.cut_rounds = _proof(run, tree), len(node.tightener.chosen), 1
    run.log.iteration(run.next_row(node.solution, "cuts", node.seconds, None))
    return True


def _choose_buses(
    run: SolveContext, rounds: CutRounds, tightener: Tightener, tree: Tree
) -> tuple[Tightener, int]:
    """With how many SDPs that took. The tree gets the best of their bounds."""
    node_solver, count = NodeSolver(run, tightener), 0
    deadline = run.clock.elapsed + _SHARE * run.clock.for_sdp()
    while count < _MOST_ROUNDS and (seconds := deadline - run.clock.elapsed) > 0:
        before, count = tree.nodes[0].bound, count + 1
        node = node_solver.solve(tree.whole, math.inf, seconds=seconds)
        if node.multipliers is not None:
            tree.improve(0, node.bound, node.evidence(0))
        if node.x is None or not node.bound - before > _GAIN * abs(node.bound):
            break
        if measure(node.model.pattern, node.x).has_rank_one(run.settings.eps_tol):
            break
        if len(node_solver.tightener.chosen):
            following = rounds.after(node, deadline - run.clock.elapsed)
        else:
            following = rounds.first(node.model.pattern, node.x)
        if following is None:
            break
        node_solver.tightener = following
    return node_solver.tightener, count


def _proof(run: SolveContext, tree: Tree) -> Proof:
    bound = tree.nodes[0].bound
    if bound == math.inf:
        cause = obvious_cause(run.case, run.network) or "the cuts leave no feasible point"
        return Proof(tree.to_certificate(), infeasibility=cause)
    return Proof(tree.to_certificate(), bound) if bound > -math.inf else Proof()
