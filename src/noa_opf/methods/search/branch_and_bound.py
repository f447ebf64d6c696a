"""Cut, tighten bounds and branch, until the lowest leaf's bound reaches the cutoff."""

import math
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import numpy as np

from noa_opf.grid.wording import listing
from noa_opf.local.starts import flat_start
from noa_opf.methods.context import SolveContext
from noa_opf.methods.iterate import recover
from noa_opf.methods.sdps import SdpSequence
from noa_opf.methods.search.bound_tightening import Probe, ProbePlanner, evidence_from, limit_from
from noa_opf.methods.search.branching import IdleCurrents, Split, choose_split
from noa_opf.methods.search.cut_rounds import CutRounds
from noa_opf.methods.search.nodes import NodeSolution, NodeSolver
from noa_opf.methods.search.snapshot import Snapshot
from noa_opf.methods.search.state import SearchState
from noa_opf.relaxation.constraints import omissions
from noa_opf.relaxation.implied_limits import describe_infinite_limits
from noa_opf.relaxation.tightened import Tightener
from noa_opf.relaxation.tree import Tree

if TYPE_CHECKING:
    from noa_opf.conic.native.algorithm.warm_start import WarmStart

# Each is a share of the gap that is left.
_ROUND_GAIN = 0.1  # two rounds of cuts that gain less are the last
_ENDS_ROUNDS = 0.8  # when one range accounts for this much, it is time to narrow it

_FEWEST_SDPS, _SPARE_SDPS = 4, 2.5  # that the time left must allow: to start a batch of probes, and to go on
_FIRST_POINT_SHARE = 0.5  # of the time that is left
_PATIENCE = 60.0  # seconds in which a run with no time limit seeks a point
_ROUND_ACCURACY = 0.01  # of gap_tol
_OPTIMA_BYTES = 32e6  # for the open leaves' warm starts: beyond it, a leaf shares its parent's
_FUTILE = 4  # leaves of rank one that stay open
_COST_ERROR = 0.1  # the share of a leaf's gap from which splitting an output is worth it
_WITHOUT_BOUND = 16  # SDPs
_STALL, _STALL_GAIN = 200, 0.01  # SDPs, and the share of the gap that the later half of them must close


class Search:
    """The search of one run, from its relaxation or from where a checkpoint left it."""

    def __init__(self, run: SolveContext, sdps: SdpSequence, is_resumable: bool) -> None:
        self._run, self._sdps, self._rounds = run, sdps, CutRounds(run)
        self.state = SearchState(
            run, Tree(self._rounds.ports.whole), sdps.model.problem.cost_scale, is_resumable
        )
        if is_resumable and "bounds" in run.checkpoint.stored.extras:
            self.state.restore(Snapshot.from_arrays(run.checkpoint.stored.extras))
        self.state.credit_relaxation(sdps.model, sdps.proof)

    def prove(self) -> str | None:
        """Close the gap. Returns why it stopped short, if it did."""
        run, candidates, x = self._run, self._run.candidates, self._sdps.x
        with run.clock.share(_FIRST_POINT_SHARE):
            if candidates.incumbent is None and x is not None:
                candidates.polish(recover(self._sdps.model, x))
        with run.clock.share(_FIRST_POINT_SHARE / 2):
            # Further starts can wait: the cuts may show that there is no point.
            if candidates.incumbent is None and not self._sdps.proof.infeasibility:
                candidates.polish(flat_start(run.network), "flat")
        if self._sdps.proof.infeasibility:
            return None
        return self._search_while(lambda: True) or self.state.shortfall()

    def find_point(self) -> None:
        """The same search, but only until it has a point, and for at most `max_iterations` SDPs."""
        run, clock = self._run, self._run.clock
        last = len(run.log.history) + run.settings.max_iterations
        deadline = clock.elapsed + _PATIENCE if clock.limit == math.inf else math.inf
        self._search_while(
            lambda: (
                run.candidates.incumbent is None and len(run.log.history) < last and clock.elapsed < deadline
            )
        )

    def _search_while(self, is_wanted: Callable[[], bool]) -> str | None:
        state, rounds = self.state, self._rounds
        state.is_wanted = is_wanted
        state.announce()
        if not state.goes_on:
            return None
        with self._run.clock.stage("cuts"):
            pattern, x = self._sdps.model.pattern, self._sdps.x
            tightener = rounds.tightener(state.chosen) if len(state.chosen) else rounds.first(pattern, x)
        if tightener is None:
            return "there is no memory for the cuts"
        steps, node = _Steps(state, rounds, tightener), None
        if len(state.tree.nodes) == 1:
            node = steps.cut()
            state.explore()
        elif sum(state.tree.nodes[leaf].bound < state.cutoff for leaf in state.tree.leaves()) == 1:
            node = steps.solve_again(state.tree.lowest())  # it was stopped before it branched
        stopped = steps.branch(node and steps.tighten_bounds(node))
        state.announce()
        return stopped


class _Steps:
    """The three phases of the search."""

    def __init__(self, state: SearchState, rounds: CutRounds, tightener: Tightener) -> None:
        self.state, self.tree, self.rounds, self.clock = state, state.tree, rounds, state.run.clock
        self.node_solver = NodeSolver(state.run, tightener)
        self.omitted = omissions(state.run.network)
        buses = tightener.ports.network.buses
        lacking = {"VMAX is infinite": np.isinf(buses.vmax), "VMIN is zero": buses.vmin == 0}
        self.open_ended = [
            f"{what} at {listing(buses.numbers[at])}, where no cut holds"
            for what, at in lacking.items()
            if at.any()
        ]

    def cut(self) -> NodeSolution:
        """Rounds of cuts on the whole box, for as long as they pay. Returns the last solution."""
        state, weak, count = self.state, 0, 0
        while True:
            before, count = state.bound, count + 1
            finest = _ROUND_ACCURACY * state.run.settings.gap_tol * abs(before)
            with self.clock.stage("cuts"):
                node = self.node_solver.solve(
                    self.tree.whole,
                    state.cutoff,
                    finest if finest < math.inf else 0,
                    distance=state.open_gap,
                )
                state.credit(0, node)
                state.report(node, "cuts")
            self.node_solver.adapt_slack(node, state.cutoff, state.open_gap)
            state.polish(node, urgent=state.run.candidates.incumbent is None)
            if count == 2:  # the rounds to come may take all the time
                state.explore()
            weak = 0 if state.gain_since(before) > _ROUND_GAIN else weak + 1
            if not state.goes_on or weak == 2 or (count > 2 and self._share(node) > _ENDS_ROUNDS):
                return node
            if not self._cut_more_buses(node, self.clock.for_search()):
                return node

    def tighten_bounds(self, node: NodeSolution) -> NodeSolution:
        """Narrow the ranges of the one open leaf, for as long as that pays. Returns its last solution."""
        state, planner = self.state, ProbePlanner()
        while state.goes_on and node.x is not None and state.cutoff - state.bound < math.inf:
            before, leaf = state.bound, self.tree.lowest()
            batch = planner.next_batch(IdleCurrents(node, node.x), self._share(node))
            if not batch or self.clock.for_search() < _FEWEST_SDPS * node.seconds:
                break
            with self.clock.stage("branching"):
                for probe in batch:  # they raise the bound only once the box is solved again
                    if state.goes_on and self.clock.for_search() > _SPARE_SDPS * node.seconds:
                        leaf = self._narrow(leaf, probe)
            if state.goes_on:
                node = self.solve_again(leaf, node.optimum)
                state.polish(node)
            planner.learn(state.gain_since(before) / (len(batch) + 1))
        return node

    def solve_again(self, leaf: int, near: "WarmStart | None" = None) -> NodeSolution:
        ((_, node),) = self._solve([leaf], near)
        return node

    def branch(self, node: NodeSolution | None) -> str | None:
        """Split the lowest leaf, again and again. Returns why, if no split can help."""
        state, futile, count = self.state, 0, 0
        plans = {self.tree.lowest(): (self._plan(node), node.optimum)} if node and state.goes_on else {}
        while state.goes_on:
            if futile >= _FUTILE:
                return self._impasse("the open boxes have rank one")
            if stall := self._stall():
                return stall
            if (lowest := self.tree.lowest()) not in plans:  # as a checkpoint or a probe left it
                leaves, near = [lowest], None
            else:
                split, near = plans.pop(lowest)
                if split is None:
                    return self._impasse("no range is left to split")
                leaves = self.tree.split(lowest, split.quantity, split.value)
            for leaf, node in self._solve(leaves, near):
                if self.tree.nodes[leaf].bound >= state.cutoff:
                    continue
                count += 1
                # At rank one the solution is a point, and one that beats the cutoff is worth a polish.
                exact, bound, error = node.has_rank_one(), self.tree.nodes[leaf].bound, node.cost_errors.sum()
                state.polish(node, urgent=exact and bound + error < state.cutoff)
                futile += exact and error < _COST_ERROR * (state.cutoff - bound)
                has_room = node.optimum and len(plans) * node.optimum.nbytes < _OPTIMA_BYTES
                plans[leaf] = self._plan(node), node.optimum if has_room else near
                if count >= 8 and count.bit_count() == 1:  # smaller boxes move the excess to other buses
                    self._cut_more_buses(node, self.clock.for_search() / count)
        return None

    def _stall(self) -> str | None:
        """Why more boxes would not help, if the model lacks something and the SDPs have ceased to gain."""
        state, history = self.state, self.state.run.log.history
        if state.bound == -math.inf and len(history) >= _WITHOUT_BOUND:
            return f"no finite bound can be proved, as {describe_infinite_limits(state.run.network)}"
        if len(history) < _STALL or not (self.open_ended or self.omitted) or state.cutoff == math.inf:
            return None
        if (before := history[len(history) // 2].lower_bound) is None or state.gain_since(
            before
        ) > _STALL_GAIN:
            return None
        return self._impasse("the bound has stopped rising")

    def _impasse(self, sign: str) -> str:
        omitted = " and ".join(self.omitted)
        causes = [*self.open_ended, f"the relaxation omits {omitted}"] if omitted else self.open_ended
        cause = "; ".join(causes) or "the solver's accuracy is spent"
        return f"no more can be proved, as {sign}: {cause}"

    def _solve(self, leaves: list[int], near: "WarmStart | None") -> Iterator[tuple[int, NodeSolution]]:
        # Where the gap may never close, only an accurate solution shows that by its rank.
        finest = 1e-9 * self.node_solver.tightener.model.problem.cost_scale if self.omitted else 0.0
        state, boxes = self.state, [self.tree.box(leaf) for leaf in leaves]
        answers = self.node_solver.solve_siblings(boxes, state.cutoff, finest, state.open_gap, near)
        solved = []
        for leaf in leaves:
            with self.clock.stage("branching"):
                if (node := next(answers, None)) is None:
                    return
                state.credit(leaf, node)
                state.report(node, "branching")
            solved.append(node)
            yield leaf, node
        for node in solved:  # only now is the gap that they leave known
            self.node_solver.adapt_slack(node, state.cutoff, state.open_gap)

    def _narrow(self, leaf: int, probe: Probe) -> int:
        """The leaf that stays open, unless the probe closes all of this one."""
        tightener, aim = self.node_solver.tightener, self.state.beyond_cutoff
        missing = aim - self.tree.nodes[leaf].bound
        slope = probe.slope(missing)
        shifted = self.node_solver.solve(
            self.tree.box(leaf), math.inf, 0.3 * missing, (probe.quantity, slope), distance=missing
        )
        if (limit := limit_from(probe, shifted, slope, aim)) is not None:
            evidence = evidence_from(probe, shifted, slope, leaf)
            closed = leaf
            if shifted.box.lower[probe.quantity] < limit < shifted.box.upper[probe.quantity]:
                closed, leaf = self.tree.split(leaf, probe.quantity, limit)[:: probe.side]
            self.tree.improve(closed, tightener.bound(self.tree, closed, evidence), evidence)
        self.state.report(shifted, "branching")
        return leaf

    def _cut_more_buses(self, node: NodeSolution, seconds: float) -> bool:
        with self.clock.stage("cuts"):
            more = self.rounds.after(node, seconds)
        self.node_solver.tightener = more or self.node_solver.tightener
        return more is not None

    def _plan(self, node: NodeSolution) -> Split | None:
        return choose_split(node, self.state.cutoff - node.bound)

    def _share(self, node: NodeSolution) -> float:
        return plan.share if (plan := self._plan(node)) else 0.0
