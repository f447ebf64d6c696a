"""Cut, probe and branch, until the lowest leaf's bound reaches the cutoff."""

from itertools import chain, islice

import numpy as np

from noa_opf.methods.noa.spectra import measure
from noa_opf.methods.search.bounder import Bounded, Bounder
from noa_opf.methods.search.ledger import Ledger
from noa_opf.methods.search.probing import Probe, evidence_from, limit_from, probes
from noa_opf.methods.search.rounds import Rounds
from noa_opf.methods.search.splitting import Slack, Split
from noa_opf.relaxation.tightened import Tightener

ROUND_GAIN = 0.1  # of the gap: a round of cuts that gains less is the last
DECISIVE = 0.8  # of the gap: one range that accounts for this much is split at once
PROBE_GAIN = 0.003  # of the gap, for each SDP
BRANCHES = 3  # probed between two solves of the box
PATIENCE = 2
_FUTILE = 4  # leaves of rank one that stay open


class Search:
    def __init__(self, ledger: Ledger, rounds: Rounds, tightener: Tightener) -> None:
        self.ledger, self.tree, self.rounds, self.clock = ledger, ledger.tree, rounds, ledger.run.clock
        self.bounder = Bounder(ledger.run, tightener)

    def cut(self) -> Bounded:
        """Rounds of cuts on the lowest leaf, for as long as they pay. Returns its last solution."""
        ledger, leaf, weak = self.ledger, self.ledger.lowest, 0
        while True:
            before = ledger.bound
            finest = 0.01 * ledger.run.settings.gap_tol * abs(before) if np.isfinite(before) else 0.0
            with self.clock.stage("cuts"):
                bounded = self.bounder.solve(self.tree.box(leaf), ledger.cutoff, finest)
                ledger.credit(leaf, bounded)
                ledger.report(bounded, "cuts")
            ledger.polish(bounded, urgent=ledger.run.candidates.best is None)
            weak = 0 if self._gain(before) > ROUND_GAIN else weak + 1
            plan = self._plan(bounded)
            if (
                not ledger.goes_on
                or weak >= PATIENCE
                or (plan and plan.share > DECISIVE and len(ledger.run.journal.history) > 3)
            ):
                return bounded
            with self.clock.stage("cuts"):
                if (tightener := self.rounds.after(bounded, self.clock.for_search())) is None:
                    return bounded
            self.bounder.tightener = tightener

    def probe(self, bounded: Bounded) -> Bounded:
        """Narrow the flows of the one open leaf, for as long as that pays. Returns its last solution."""
        ledger, weak = self.ledger, 0
        tried: dict[int, int] = {}
        while (
            ledger.goes_on
            and weak < PATIENCE
            and bounded.x is not None
            and np.isfinite(ledger.cutoff - ledger.bound)
        ):
            plan, before, leaf = self._plan(bounded), ledger.bound, ledger.lowest
            batch = list(chain(*islice(probes(Slack(bounded, bounded.x), tried), BRANCHES)))
            if (plan and plan.share > 0.25) or 2 * len(batch) * bounded.seconds > self.clock.for_search():
                break
            with self.clock.stage("branching"):
                for probe in batch:
                    leaf = self._narrow(leaf, probe) if ledger.goes_on else leaf
                bounded = self._solve(leaf)
            ledger.polish(bounded)
            weak = 0 if self._gain(before) > PROBE_GAIN * len(batch) else weak + 1
        return bounded

    def branch(self, bounded: Bounded | None) -> str | None:
        """Split the lowest leaf, again and again. Returns why, if no split can help."""
        ledger, futile, count = self.ledger, 0, 0
        plans = {ledger.lowest: self._plan(bounded) or self._blind(ledger.lowest)} if bounded else {}
        while ledger.goes_on and futile < _FUTILE:
            leaf = ledger.lowest
            with self.clock.stage("branching"):
                if leaf not in plans:  # as a checkpoint or a probe left it
                    leaves = [leaf]
                elif plan := plans.pop(leaf):
                    leaves = self.tree.split(leaf, plan.quantity, plan.value)
                else:
                    return "no range is left to split"
            for leaf in leaves:
                if self.clock.for_search() <= 0:
                    break
                with self.clock.stage("branching"):
                    bounded = self._solve(leaf)
                if self.tree.nodes[leaf].bound >= ledger.cutoff:
                    continue
                count, exact = count + 1, self._has_rank_one(bounded)
                ledger.polish(
                    bounded, urgent=exact or (count & (count - 1) == 0 and ledger.run.candidates.best is None)
                )
                futile += exact and self.tree.nodes[leaf].bound < ledger.cutoff
                plans[leaf] = self._plan(bounded) or self._blind(leaf)
                if count >= 8 and count & (count - 1) == 0:  # smaller boxes move the excess to other buses
                    with self.clock.stage("cuts"):
                        more = self.rounds.after(bounded, self.clock.for_search() / count)
                    self.bounder.tightener = more or self.bounder.tightener
        return (
            "the relaxation has rank one, yet no point that passes the check is as cheap"
            if ledger.goes_on
            else None
        )

    def _solve(self, leaf: int) -> Bounded:
        bounded = self.bounder.solve(self.tree.box(leaf), self.ledger.cutoff)
        self.ledger.credit(leaf, bounded)
        self.ledger.report(bounded, "branching")
        return bounded

    def _narrow(self, leaf: int, probe: Probe) -> int:
        """The leaf that stays open."""
        ledger, tightener = self.ledger, self.bounder.tightener
        best = ledger.run.candidates.best
        assert best is not None
        aim = ledger.cutoff + 0.05 * (best.cost - ledger.cutoff)
        slope = probe.slope(aim - self.tree.nodes[leaf].bound)
        tilt = slope * tightener.quantities[[probe.quantity]].toarray()[0]
        tilted = self.bounder.solve(
            self.tree.box(leaf), np.inf, 0.3 * (aim - self.tree.nodes[leaf].bound), tilt
        )
        if (limit := limit_from(probe, tilted, slope, aim)) is not None:
            evidence = evidence_from(probe, tilted, slope, leaf)
            closed, leaf = self.tree.split(leaf, probe.quantity, limit)[:: probe.side]
            self.tree.improve(closed, tightener.bound(self.tree, closed, evidence), evidence)
        ledger.report(tilted, "branching")
        return leaf

    def _gain(self, before: float) -> float:
        """The share of the gap that has closed since the bound was that."""
        ledger = self.ledger
        gap = ledger.cutoff - before if np.isfinite(ledger.cutoff) else 0.01 * abs(before)
        return (ledger.bound - before) / gap if 0 < gap < np.inf else float(ledger.bound > before)

    def _plan(self, bounded: Bounded) -> Split | None:
        if bounded.x is None or not bounded.bound < self.ledger.cutoff:
            return None
        return Slack(bounded, bounded.x).split(self.ledger.cutoff - bounded.bound)

    def _blind(self, leaf: int) -> Split | None:
        """With no solution to go by: halve the range that has shrunk least."""
        (lower, upper), whole = self.tree.box(leaf), self.tree.whole
        with np.errstate(all="ignore"):
            left = np.nan_to_num((upper - lower) / (whole.upper - whole.lower), posinf=0)[
                : self.rounds.ports.network.size
            ]
        quantity = int(left.argmax())
        return (
            Split(quantity, (lower[quantity] + upper[quantity]) / 2, 0.0) if left[quantity] > 1e-3 else None
        )

    def _has_rank_one(self, bounded: Bounded) -> bool:
        return bounded.x is not None and measure(bounded.model.pattern, bounded.x).has_rank_one(1e-7)
