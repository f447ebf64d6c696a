"""Cut, probe and branch, until the lowest leaf's bound reaches the cutoff."""

import math
from collections import Counter
from collections.abc import Iterator

import numpy as np

from noa_opf.grid.wording import listing
from noa_opf.methods.noa.spectra import measure
from noa_opf.methods.search.bounded import Bounded
from noa_opf.methods.search.bounder import Bounder
from noa_opf.methods.search.ledger import Ledger
from noa_opf.methods.search.probing import Probe, choose_probes, evidence_from, limit_from
from noa_opf.methods.search.rounds import Rounds
from noa_opf.methods.search.splitting import Split, choose_split
from noa_opf.relaxation.constraints import omissions
from noa_opf.relaxation.implied_limits import describe_infinite_limits
from noa_opf.relaxation.tightened import Tightener

# Each is a share of the gap that is left.
_ROUND_GAIN = 0.1  # two rounds of cuts that gain less are the last
_PROBE_GAIN = 0.003  # for each SDP
_ENDS_ROUNDS, _ENDS_PROBING = 0.8, 0.25  # when one range accounts for this much, it is time to split it
_DIFFUSE = 0.03  # when none accounts for this much, splits gain little, and probing gets more patience

_ROUND_ACCURACY = 0.01  # of gap_tol
_FUTILE = 4  # leaves of rank one that stay open
_WITHOUT_BOUND = 16  # SDPs
_STALL, _STALL_GAIN = 200, 0.01  # SDPs, and the share of the gap that the later half of them must close


class Search:
    def __init__(self, ledger: Ledger, rounds: Rounds, tightener: Tightener) -> None:
        self.ledger, self.tree, self.rounds, self.clock = ledger, ledger.tree, rounds, ledger.run.clock
        self.bounder = Bounder(ledger.run, tightener)
        self.omitted = omissions(ledger.run.network)
        buses = tightener.ports.network.buses
        lacking = {"VMAX is infinite": np.isinf(buses.vmax), "VMIN is zero": buses.vmin == 0}
        self.open_ended = [
            f"{what} at {listing(buses.numbers[at])}, where no cut holds"
            for what, at in lacking.items()
            if at.any()
        ]

    def cut(self) -> Bounded:
        """Rounds of cuts on the whole box, for as long as they pay. Returns the last solution."""
        ledger, weak, count = self.ledger, 0, 0
        while True:
            before, count = ledger.bound, count + 1
            finest = _ROUND_ACCURACY * ledger.run.settings.gap_tol * abs(before)
            with self.clock.stage("cuts"):
                bounded = self.bounder.solve(
                    self.tree.whole,
                    ledger.cutoff,
                    finest if finest < math.inf else 0,
                    distance=ledger.open_gap,
                )
                ledger.credit(0, bounded)
                ledger.report(bounded, "cuts")
            ledger.polish(bounded, urgent=ledger.run.candidates.best is None)
            if count == 2:  # the rounds to come may take all the time
                ledger.explore()
            weak = 0 if ledger.gain_since(before) > _ROUND_GAIN else weak + 1
            if not ledger.goes_on or weak == 2 or (count > 2 and self._share(bounded) > _ENDS_ROUNDS):
                return bounded
            if not self._cut_more_buses(bounded, self.clock.for_search()):
                return bounded

    def probe(self, bounded: Bounded) -> Bounded:
        """Narrow the flows of the one open leaf, for as long as that pays. Returns its last solution."""
        ledger, weak, tried = self.ledger, 0, Counter[int]()
        while ledger.goes_on and bounded.x is not None and ledger.cutoff - ledger.bound < math.inf:
            share, before, leaf = self._share(bounded), ledger.bound, self.tree.lowest()
            batch = choose_probes(bounded, bounded.x, tried)
            in_time = 1.5 * len(batch) * bounded.seconds < self.clock.for_search()
            if share > _ENDS_PROBING or weak >= (5 if share < _DIFFUSE else 2) or not (batch and in_time):
                break
            with self.clock.stage("branching"):
                for probe in batch:
                    leaf = self._narrow(leaf, probe) if ledger.goes_on else leaf
            _, bounded = next(self._solve([leaf]))
            ledger.polish(bounded)
            weak = 0 if ledger.gain_since(before) > _PROBE_GAIN * len(batch) else weak + 1
        return bounded

    def branch(self, bounded: Bounded | None) -> str | None:
        """Split the lowest leaf, again and again. Returns why, if no split can help."""
        ledger, futile, count = self.ledger, 0, 0
        plans = {self.tree.lowest(): self._plan(bounded)} if bounded and ledger.goes_on else {}
        while ledger.goes_on:
            if futile >= _FUTILE:
                return self._impasse("the open boxes have rank one")
            if stall := self._stall():
                return stall
            if (lowest := self.tree.lowest()) not in plans:  # as a checkpoint or a probe left it
                leaves = [lowest]
            elif plan := plans.pop(lowest):
                leaves = self.tree.split(lowest, plan.quantity, plan.value)
            else:
                return self._impasse("no range is left to split")
            for leaf, bounded in self._solve(leaves):
                if self.tree.nodes[leaf].bound >= ledger.cutoff:
                    continue
                count += 1
                exact = _has_rank_one(bounded)
                ledger.polish(bounded, urgent=exact)
                futile += exact and self.tree.nodes[leaf].bound < ledger.cutoff
                plans[leaf] = self._plan(bounded)
                if count >= 8 and count.bit_count() == 1:  # smaller boxes move the excess to other buses
                    self._cut_more_buses(bounded, self.clock.for_search() / count)
        return None

    def _stall(self) -> str | None:
        """Why more boxes would not help, if the model lacks something and the SDPs have ceased to gain."""
        ledger, history = self.ledger, self.ledger.run.journal.history
        if ledger.bound == -math.inf and len(history) >= _WITHOUT_BOUND:
            return f"no finite bound can be proved, as {describe_infinite_limits(ledger.run.network)}"
        if len(history) < _STALL or not (self.open_ended or self.omitted) or ledger.cutoff == math.inf:
            return None
        if (before := history[len(history) // 2].lower_bound) is None or ledger.gain_since(
            before
        ) > _STALL_GAIN:
            return None
        return self._impasse("the bound has stopped rising")

    def _impasse(self, sign: str) -> str:
        omitted = " and ".join(self.omitted)
        causes = [*self.open_ended, *[f"the relaxation omits {omitted}"] * bool(omitted)]
        cause = "; ".join(causes) or "the solver's accuracy is spent"
        return f"no more can be proved, as {sign}: {cause}"

    def _solve(self, leaves: list[int]) -> Iterator[tuple[int, Bounded]]:
        # Where the gap may never close, only an accurate solution shows that by its rank.
        finest = 1e-9 * self.bounder.tightener.model.problem.cost_scale if self.omitted else 0.0
        ledger, boxes = self.ledger, [self.tree.box(leaf) for leaf in leaves]
        answers = self.bounder.solve_siblings(boxes, ledger.cutoff, finest, ledger.open_gap)
        for leaf in leaves:
            with self.clock.stage("branching"):
                if (bounded := next(answers, None)) is None:
                    return
                ledger.credit(leaf, bounded)
                ledger.report(bounded, "branching")
            yield leaf, bounded

    def _narrow(self, leaf: int, probe: Probe) -> int:
        """The leaf that stays open."""
        tightener, aim = self.bounder.tightener, self.ledger.beyond_cutoff
        missing = aim - self.tree.nodes[leaf].bound
        slope = probe.slope(missing)
        tilt = slope * tightener.quantities[[probe.quantity]].toarray()[0]
        tilted = self.bounder.solve(self.tree.box(leaf), math.inf, 0.3 * missing, tilt, distance=missing)
        if (limit := limit_from(probe, tilted, slope, aim)) is not None:
            evidence = evidence_from(probe, tilted, slope, leaf)
            closed, leaf = self.tree.split(leaf, probe.quantity, limit)[:: probe.side]
            self.tree.improve(closed, tightener.bound(self.tree, closed, evidence), evidence)
        self.ledger.report(tilted, "branching")
        return leaf

    def _cut_more_buses(self, bounded: Bounded, seconds: float) -> bool:
        with self.clock.stage("cuts"):
            more = self.rounds.after(bounded, seconds)
        self.bounder.tightener = more or self.bounder.tightener
        return more is not None

    def _plan(self, bounded: Bounded) -> Split | None:
        return choose_split(bounded, self.ledger.cutoff - bounded.bound)

    def _share(self, bounded: Bounded) -> float:
        return plan.share if (plan := self._plan(bounded)) else 0.0


def _has_rank_one(bounded: Bounded) -> bool:
    return bounded.x is not None and measure(bounded.model.pattern, bounded.x).has_rank_one(1e-7)
