"""What a search has proved and found so far. It reports each SDP, and keeps the checkpoint."""

import math
import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from noa_opf.methods.answer import Iteration, Phase, proven_gap
from noa_opf.methods.checkpoint import Checkpoint
from noa_opf.methods.local.recovery import recover
from noa_opf.methods.run import Run
from noa_opf.methods.search.bounded import Bounded
from noa_opf.methods.search.saved import Saved
from noa_opf.relaxation.tree import Tree

_INSIDE = 0.999  # of gap_tol, so that rounding reopens no closed leaf
_NEAR_ZERO = 1e-7  # of the largest price: a relative gap means nothing to a smaller cost
_SAVING_SHARE = 0.05  # of the time, at most
_POLISH_SHARE, _STARTS_SHARE = 0.3, 0.1  # of the time that is left: for one polish, and for further starts
_SMALL = 500  # buses: beyond it a polish takes seconds, and seldom finds a better point


class Ledger:
    def __init__(self, run: Run, tree: Tree, checkpoint: Checkpoint, cost_scale: float) -> None:
        self.run, self.tree, self.checkpoint = run, tree, checkpoint
        self.chosen = np.zeros(0, np.int64)  # the buses that are cut
        self.is_wanted: Callable[[], bool] = lambda: True  # false ends the search before its gap has closed
        self._least_gap = _NEAR_ZERO * cost_scale
        self._next_save = 0.0
        self._next_polish = 2 if run.network.size <= _SMALL else 8

    @property
    def cutoff(self) -> float:
        """A box with this bound is closed."""
        if (best := self.run.candidates.best) is None:
            return math.inf
        gap = _INSIDE * self.run.settings.gap_tol * abs(best.cost)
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
        best = self.run.candidates.best
        if best is None or proven_gap(best.cost, self.bound, self.run.settings.gap_tol)[1]:
            return None
        return (
            f"the cost is too near zero for a relative gap; the bound is within {best.cost - self.bound:.1e}"
        )

    def gain_since(self, bound: float) -> float:
        """The share of the gap that has closed."""
        gap = self._gap_from(bound)
        return (self.bound - bound) / gap if 0 < gap < math.inf else float(self.bound > bound)

    def credit(self, leaf: int, bounded: Bounded) -> None:
        """A leaf whose SDP failed keeps the bound that it had."""
        if bounded.multipliers is not None:
            self.tree.improve(leaf, bounded.bound, bounded.evidence(leaf))

    def polish(self, bounded: Bounded, urgent: bool = False) -> None:
        """Look for a better point from a box's solution, if the SDPs have doubled since the last time."""
        count = len(self.run.journal.history)
        if (urgent or count >= self._next_polish) and bounded.x is not None and self.goes_on:
            self._next_polish = max(self._next_polish, 2 * count)
            with self.run.clock.share(_POLISH_SHARE):
                self.run.candidates.polish(recover(bounded.model, bounded.x))

    def explore(self) -> None:
        """Look for a better point from starts that owe nothing to the SDPs."""
        if self.goes_on:
            with self.run.clock.share(_STARTS_SHARE):
                self.run.candidates.explore(self.bound, self.run.settings.gap_tol)

    def report(self, bounded: Bounded, phase: Phase) -> None:
        self.chosen = bounded.tightener.chosen
        bound = self.bound if math.isfinite(self.bound) else None
        row = self.run.next_row(bounded.solution, phase, bounded.seconds, bound)
        row = replace(row, cost=None if bounded.x is None else bounded.model.cost(bounded.x))
        if time.monotonic() >= self._next_save:
            self.save(row)
        self.run.journal.iteration(row)

    def save(self, *latest: Iteration) -> None:
        if self.checkpoint.path is None:
            return
        started = time.monotonic()
        self.checkpoint.keep(self.saved(*latest).to_arrays())
        self._next_save = started + (time.monotonic() - started) / _SAVING_SHARE

    def saved(self, *latest: Iteration) -> Saved:
        bounds = np.array([node.bound for node in self.tree.nodes])
        history = (*self.run.journal.history, *latest)
        return Saved(self.tree.to_certificate(), bounds, self.chosen, history, self.run.candidates.best)
