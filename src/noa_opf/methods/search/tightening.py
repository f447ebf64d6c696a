"""`tighten=true`: the relaxation with the current cuts, for the other methods. No local solver has a say."""

import math

import numpy as np

from noa_opf.conic.problem import Multipliers
from noa_opf.grid.diagnosis import obvious_cause
from noa_opf.methods.noa.sdps import Proof, Reached, Sdps
from noa_opf.methods.noa.spectra import measure
from noa_opf.methods.preflight import require_memory
from noa_opf.methods.root import Root, open_checkpoint, plain_model
from noa_opf.methods.run import Run
from noa_opf.methods.search.bounder import Bounder
from noa_opf.methods.search.rounds import Rounds
from noa_opf.relaxation.current_cuts import useful_cuts
from noa_opf.relaxation.model import Relaxation
from noa_opf.relaxation.tightened import Tightener, named_multipliers
from noa_opf.relaxation.tree import Evidence, Tree

_GAIN = 1e-3  # of the bound: a round that gains less is the last
_ROOM = 1e-8  # more than the search leaves, as (9b) narrows the SDP's interior further
_MOST_ROUNDS = 6
_SHARE = 0.5  # of the SDPs' time


def tighten(run: Run) -> Root:
    """Choose the cuts in rounds, then solve the relaxation with them: iteration 0."""
    checkpoint, rounds = open_checkpoint(run), Rounds(run)
    ports, tree = rounds.ports, Tree(rounds.ports.whole)
    tightener = Tightener(ports, np.zeros(0, np.int64), plain_model(run))
    with run.clock.stage("cuts"):
        if not checkpoint.steps:
            tightener, count = _choose_buses(run, rounds, tightener, tree)
            checkpoint.bags = tightener.model.pattern.bags
            checkpoint.extras = {"chosen": tightener.chosen, "rounds": count}
        else:
            model = Relaxation(run.network, dense=run.settings.method.name == "dense", bags=checkpoint.bags)
            require_memory(model, run.settings)
            tightener = Tightener(ports, checkpoint.extras["chosen"], model)
    numbers = useful_cuts(ports, ports.whole, tightener.chosen)
    model = tightener.within(ports.whole, numbers, room=_ROOM)

    def prove(multipliers: Multipliers, solved: bool) -> Proof:
        for is_ray in (False,) if solved else (False, True):
            evidence = Evidence(0, named_multipliers(model, numbers, multipliers), is_ray)
            tree.improve(0, tightener.bound(tree, 0, evidence), evidence)
        return _proof(run, tree)

    saved = checkpoint.steps and Proof(checkpoint.certificate, checkpoint.steps[0].row.lower_bound)
    sdps = Sdps(model, run, checkpoint, prove, saved or _proof(run, tree))
    reached = sdps.solve(None, "relaxation", Reached())
    return Root(
        sdps, reached, len(tightener.chosen), int(checkpoint.extras["rounds"]) + len(run.journal.history)
    )


def _choose_buses(run: Run, rounds: Rounds, tightener: Tightener, tree: Tree) -> tuple[Tightener, int]:
    """With how many SDPs that took. The tree gets the best of their bounds."""
    bounder, count = Bounder(run, tightener), 0
    deadline = run.clock.elapsed + _SHARE * run.clock.for_sdp()
    while count < _MOST_ROUNDS and (seconds := deadline - run.clock.elapsed) > 0:
        before, count = tree.nodes[0].bound, count + 1
        bounded = bounder.solve(tree.whole, math.inf, seconds=seconds)
        if bounded.multipliers is not None:
            tree.improve(0, bounded.bound, bounded.evidence(0))
        if bounded.x is None or not bounded.bound - before > _GAIN * abs(bounded.bound):
            break
        if measure(bounded.model.pattern, bounded.x).has_rank_one(run.settings.eps_tol):
            break
        if len(bounder.tightener.chosen):
            following = rounds.after(bounded, deadline - run.clock.elapsed)
        else:
            following = rounds.first(bounded.model.pattern, bounded.x)
        if following is None:
            break
        bounder.tightener = following
    return bounder.tightener, count


def _proof(run: Run, tree: Tree) -> Proof:
    bound = tree.nodes[0].bound
    if bound == math.inf:
        cause = obvious_cause(run.case, run.network) or "the cuts leave no feasible point"
        return Proof(tree.to_certificate(), infeasibility=cause)
    return Proof(tree.to_certificate(), bound) if bound > -math.inf else Proof()
