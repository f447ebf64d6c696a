"""`method=global` for many loads on one network: one short SDP, warm started from a reference case.

A reference is the base case, scaled to about the total of the loads at hand. It depends on nothing else, so
neither does an answer. The point passes the AC check and the bound has its certificate, as in any solve.
"""

import math
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from noa_opf import timing
from noa_opf.conic.pattern import Pattern
from noa_opf.grid.case import Case
from noa_opf.grid.loads import gross_loads, scaled_loads, with_loads
from noa_opf.grid.per_unit import build_network
from noa_opf.local.solver import Polished
from noa_opf.local.starts import flat_start
from noa_opf.methods.candidates import Candidates
from noa_opf.methods.checkpoint import Checkpoint
from noa_opf.methods.clock import Clock
from noa_opf.methods.context import SolveCache, SolveContext
from noa_opf.methods.ending import solved_by, without_contradiction
from noa_opf.methods.search.cut_rounds import CutRounds
from noa_opf.methods.search.nodes import NodeSolver
from noa_opf.methods.search.state import INSIDE_GAP
from noa_opf.record.answer import Answer
from noa_opf.record.progress import ProgressLog
from noa_opf.record.settings import Settings
from noa_opf.relaxation.cheaper_bags import work
from noa_opf.relaxation.tree import Tree

_LEVEL_STEP = 0.04  # between the logarithms of the references' total loads
_KEPT_REFERENCES, _MOST_WORK = 32, 5e7  # each then holds about 10 MB at most
_WIDEST_GAP = 1e-4  # even under a wider gap_tol, so that the cost is no further than this from a full solve's
_SPARE = 0.3  # the share of the gap that a reference may use up and still do without cuts at the buses
_DISTANCE = 4e-5  # of the cost: how far inside the cones the SDPs start


class _Reference(NamedTuple):
    optimum: Polished
    node_solver: NodeSolver  # with the reference's relaxation, its analysis and its warm start


class WarmProofs:
    """Solves and proves those loads for which a local optimum and the cuts close the gap at once."""

    def __init__(self, base: Case, settings: Settings) -> None:
        self._base, self._settings, self._cache = base, settings, SolveCache()
        self._gap = INSIDE_GAP * min(settings.gap_tol, _WIDEST_GAP)
        self._reference = lru_cache(_KEPT_REFERENCES)(self._solve_reference)
        self._choices: list[tuple[bool, float]] = []  # whether to cut the buses, and the share of the gap
        is_native = settings.solver.backend == settings.local_solver == "native"
        if settings.method.traits.proves and is_native and not settings.plugins:
            run = self._begin(base, None)
            ports = CutRounds(run).ports
            for cuts_buses, share in ((False, _SPARE), (True, 1.0)):
                if work(Pattern(ports.bags(np.arange(run.network.size if cuts_buses else 0)))) > _MOST_WORK:
                    break
                self._choices.append((cuts_buses, share))

    def solve(self, case: Case) -> Answer | None:
        """A proved optimum of the base case with other loads. None if that takes a full solve."""
        total, base_total = (float(abs(gross_loads(one)[:, 0]).sum()) for one in (case, self._base))
        if not self._choices or not (total and base_total):
            return None
        run = self._begin(case, self._settings.time_limit)
        with timing.paused():  # it is shared, and must not depend on the time that a sample has
            reference = self._reference(round(math.log(total / base_total) / _LEVEL_STEP))
        if reference is None or not (tightener := reference.node_solver.tightener.for_loads(run.network)):
            return None
        if not run.candidates.polish_once(reference.optimum):
            return None
        best = run.candidates.incumbent
        assert best is not None
        cutoff = best.cost - self._gap * abs(best.cost)
        node = reference.node_solver.solve_similar(tightener, cutoff, run.clock.for_search())
        if not cutoff <= node.bound < math.inf:
            return None
        tree = Tree(node.box)
        tree.improve(0, node.bound, node.evidence(0))
        proved = Answer("unsolved", lower_bound=node.bound, certificate=tree.to_certificate())
        answer = without_contradiction(
            solved_by(best, proved, run.settings.gap_tol), case, run.settings.formulation
        )
        return replace(answer, seconds=run.clock.seconds()) if answer.optimal else None

    def _begin(self, case: Case, time_limit: float | None) -> SolveContext:
        settings, log = self._settings, ProgressLog()
        clock, network = Clock(time_limit, log), build_network(case, settings.formulation)
        candidates = Candidates(case, network, clock, solvers=self._cache.local_solvers)
        return SolveContext(
            case, network, settings, clock, log, candidates, Checkpoint(None, case, settings), self._cache
        )

    def _solve_reference(self, level: int) -> _Reference | None:
        """None if it needs more than one SDP itself."""
        scaled = scaled_loads(self._base, math.exp(level * _LEVEL_STEP))
        run = self._begin(with_loads(self._base, scaled), None)
        optimum = run.candidates.polish_once(flat_start(run.network))
        if optimum is None or (best := run.candidates.incumbent) is None:
            return None
        rounds, gap = CutRounds(run), self._gap * abs(best.cost)
        for cuts_buses, share in self._choices:
            if tightener := rounds.tightener(np.arange(run.network.size if cuts_buses else 0)):
                solver, cutoff = NodeSolver(run, tightener), best.cost - share * gap
                node = solver.solve(rounds.ports.whole, cutoff, distance=_DISTANCE * abs(best.cost))
                if node.bound >= cutoff:
                    return _Reference(optimum, solver)
        return None
