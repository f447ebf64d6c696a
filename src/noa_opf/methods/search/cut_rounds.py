"""Rounds of cuts: which buses the next SDP cuts, and on what bags."""

import numpy as np

from noa_opf.arrays import Floats, Integers
from noa_opf.conic.pattern import Pattern
from noa_opf.methods.context import SolveContext
from noa_opf.methods.preflight import fits_in_memory
from noa_opf.methods.search.nodes import NodeSolution
from noa_opf.methods.search.selection import Ranking, idle_buses
from noa_opf.relaxation.cheaper_bags import improve_ordering, work
from noa_opf.relaxation.implied_limits import with_implied_voltages
from noa_opf.relaxation.model import Relaxation
from noa_opf.relaxation.ports import Ports
from noa_opf.relaxation.tightened import Tightener

_FIRST_COUNT, _GROWTH = 100, 2
_CHEAP = 3e7  # of work: if cutting every bus takes no more, that is done at once
_ORDER_SHARE = 0.1  # of the time that is left, for the search for better bags
_SLOWER = 1.1  # each round takes some more steps than the last


class CutRounds:
    """Each round adds buses, and drops those whose cuts did not bind. No bus is dropped twice."""

    def __init__(self, run: SolveContext) -> None:
        self.run = run
        self.ports = Ports(with_implied_voltages(run.network))
        self.count = _FIRST_COUNT
        self.dropped = np.zeros(0, np.int64)

    def first(self, pattern: Pattern, x: Floats | None) -> Tightener | None:
        """From the solution of a relaxation with no cuts at buses, if there is one."""
        none, every = np.zeros(0, np.int64), np.arange(self.ports.network.size)
        if work(pattern) < _CHEAP and work(Pattern(self.ports.bags(every))) < _CHEAP:
            return self.tightener(every)
        more = none if x is None else Ranking(self.ports, self.ports.whole, pattern, x, none).best(self.count)
        return self.tightener(more) or self.tightener(none)

    def after(self, node: NodeSolution, seconds: float) -> Tightener | None:
        """None if no further bus is worth a cut, or if there is no memory or time for an SDP with it."""
        chosen, pattern = node.tightener.chosen, node.model.pattern
        if node.x is None or len(chosen) == self.ports.network.size:
            return None
        ranking = Ranking(self.ports, node.box, pattern, node.x, chosen)
        idle = np.setdiff1d(idle_buses(node, node.x), self.dropped)
        affordable = work(pattern) * seconds / (_SLOWER * node.seconds)
        self.count *= _GROWTH
        for count in (self.count, self.count // 2, self.count // 4):
            if not len(more := ranking.best(count)):
                break
            tightener = self.tightener(np.union1d(np.setdiff1d(chosen, idle), more))
            if tightener and work(tightener.model.pattern) < affordable:
                self.dropped = np.union1d(self.dropped, idle)
                return tightener
        return None

    def tightener(self, chosen: Integers) -> Tightener | None:
        """None if it would not fit in memory."""
        run, edges = self.run, self.ports.edges(chosen)
        if run.settings.method.traits.dense:
            return Tightener(self.ports, chosen, Relaxation(run.network, dense=True))
        bags = run.ordered_bags(*edges)
        with run.clock.share(_ORDER_SHARE):
            pattern = bags or improve_ordering(
                Pattern(self.ports.bags(chosen)), *edges, lambda: run.clock.expired
            )
        model = Relaxation(run.network, bags=pattern)
        return Tightener(self.ports, chosen, model) if fits_in_memory(model, run.settings) else None
