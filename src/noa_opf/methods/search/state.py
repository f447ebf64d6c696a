"""What a search has proved and found so far. It tells the listeners of each SDP."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from noa_opf.conic.bound import DualBound
from noa_opf.methods.context import SolveContext
from noa_opf.methods.iterate import recover
from noa_opf.methods.sdps import Proof
from noa_opf.methods.search.nodes import NodeSolution
from noa_opf.methods.search.snapshot import Snapshot
from noa_opf.record.answer import Iteration, Phase, proven_gap
from noa_opf.relaxation.model import Relaxation
from noa_opf.relaxation.multipliers import to_multipliers
from noa_opf.relaxation.tightened import plain_evidence
from noa_opf.relaxation.tree import Tree, is_tree, read_evidence

INSIDE_GAP = 0.999  # of gap_tol, so that rounding reopens no closed leaf
_NEAR_ZERO = 1e-7  # of the largest price: a relative gap means nothing to a smaller cost
_POLISH_SHARE, _STARTS_SHARE = 0.3, 0.1  # of the time that is left: for one polish, and for further starts
_SMALL = 500  # buses: beyond it a polish takes seconds, and seldom finds a better point


class SearchState:
    def __init__(self, run: SolveContext, tree: Tree, cost_scale: float, is_resumable: bool) -> None:
        self.run, self.tree, self._is_resumable = run, tree, is_resumable
        self.chosen = np.zeros(0, np.int64)  # the buses that are cut
        self.is_wanted: Callable[[], bool] = lambda: True  # false ends the search before its gap has closed
        self._least_gap = _NEAR_ZERO * cost_scale
        self._next_polish = 2 if run.network.size <= _SMALL else 8

    @property
    def cutoff(self) -> float:
        """A box with this bound is closed."""
        if (best := self.run.candidates.incumbent) is None:
            return math.inf
        gap = INSIDE_GAP * self.run.settings.gap_tol * abs(best.cost)
        return best.cost - (gap if abs(best.cost) > self._least_gap else self._least_gap)

    @property
    def beyond_cutoff(self) -> float:
        """What a probe aims for, so that the leaf that it closes stays closed."""
        return self.cutoff + 0.05 * self.run.settings.gap_tol * abs(self.cutoff)

    @property
    def bound(self) -> float:
        return self.tree.nodes[self.tree.lowest()].bound

    @property
    def goes_on(self) -> bool:
        return self.bound < self.cutoff and self.run.clock.for_search() > 0 and self.is_wanted()

    @property
    def open_gap(self) -> float:
        """What the bound lacks. With no point, that is taken to be 1%."""
        return self._gap_from(self.bound)

    def _gap_from(self, bound: float) -> float:
        return self.cutoff - bound if math.isfinite(self.cutoff) else 0.01 * abs(bound)

    def shortfall(self) -> str | None:
        """Why a search that met no obstacle has proved no optimum, if it has not."""
        if self.bound < self.cutoff:
            return "time_limit ran out"
        best = self.run.candidates.incumbent
        if best is None or proven_gap(best.cost, self.bound, self.run.settings.gap_tol)[1]:
            return None
        return (
            f"the cost is too near zero for a relative gap; the bound is within {best.cost - self.bound:.1e}"
        )

    def gain_since(self, bound: float) -> float:
        """The share of the gap that has closed."""
        gap = self._gap_from(bound)
        return (self.bound - bound) / gap if 0 < gap < math.inf else float(self.bound > bound)

    def credit(self, leaf: int, node: NodeSolution) -> None:
        """A leaf whose SDP failed keeps the bound that it had."""
        if node.multipliers is not None:
            self.tree.improve(leaf, node.bound, node.evidence(leaf))

    def polish(self, node: NodeSolution, urgent: bool = False) -> None:
        """Look for a better point from a box's solution, if the SDPs have doubled since the last time."""
        count = len(self.run.log.history)
        if (urgent or count >= self._next_polish) and node.x is not None and self.goes_on:
            self._next_polish = max(self._next_polish, 2 * count)
            with self.run.clock.share(_POLISH_SHARE):
                self.run.candidates.polish(recover(node.model, node.x))

    def explore(self) -> None:
        """Look for a better point from starts that owe nothing to the SDPs."""
        if self.goes_on:
            with self.run.clock.share(_STARTS_SHARE):
                self.run.candidates.explore(self.bound, self.run.settings.gap_tol)

    def report(self, node: NodeSolution, phase: Phase) -> None:
        self.chosen = node.tightener.chosen
        bound = self.bound if math.isfinite(self.bound) else None
        row = self.run.next_row(node.solution, phase, node.seconds, bound)
        row = replace(row, cost=None if node.x is None else node.model.cost(node.x))
        self.announce(row)
        self.run.log.iteration(row)

    def announce(self, *latest: Iteration) -> None:
        """Offer the state to the listeners, with the row that the history is about to get, if any."""
        if self._is_resumable:
            self.run.checkpoint.search_advanced(
                lambda: self.snapshot(*latest).to_arrays(), is_urgent=not latest
            )

    def restore(self, snapshot: Snapshot) -> None:
        """Go on from a stored search, and replay its rows."""
        self.tree, self.chosen = Tree.from_certificate(self.tree.whole, snapshot.certificate), snapshot.chosen
        for node, bound in zip(self.tree.nodes, snapshot.bounds.tolist(), strict=True):
            node.bound = bound
        self.run.candidates.incumbent = snapshot.best or self.run.candidates.incumbent
        for row in snapshot.history:
            if row.phase in ("cuts", "branching"):
                self.run.log.iteration(replace(row, iteration=len(self.run.log.history)))

    def credit_relaxation(self, model: Relaxation, proof: Proof) -> None:
        """Give every leaf the bound of the relaxation."""
        if proof.certificate is None or proof.lower_bound is None:
            return
        if is_tree(proof.certificate):
            bound, evidence = proof.lower_bound, read_evidence(proof.certificate)[0]
        else:  # where every point costs the same, only multipliers of zero prove it with no rounding
            zeros = {name: 0 * array for name, array in proof.certificate.items()}
            trivial = DualBound(model.problem).value(to_multipliers(model, zeros))
            bound = max(trivial, proof.lower_bound)
            evidence = plain_evidence(model, zeros if trivial > proof.lower_bound else proof.certificate)
        for leaf in self.tree.leaves():
            self.tree.improve(leaf, bound, evidence)

    def snapshot(self, *latest: Iteration) -> Snapshot:
        bounds = np.array([node.bound for node in self.tree.nodes])
        history = (*self.run.log.history, *latest)
        return Snapshot(
            self.tree.to_certificate(), bounds, self.chosen, history, self.run.candidates.incumbent
        )
