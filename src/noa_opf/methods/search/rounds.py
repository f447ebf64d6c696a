"""Rounds of cuts: which buses the next SDP cuts, and on what bags."""

import numpy as np

from noa_opf.arrays import Floats, Integers
from noa_opf.conic.pattern import Pattern
from noa_opf.methods.preflight import fits_in_memory
from noa_opf.methods.search.bounder import Bounded
from noa_opf.methods.search.selection import idle_buses, work, worst_buses
from noa_opf.methods.settings import Settings
from noa_opf.relaxation.model import Relaxation
from noa_opf.relaxation.ports import Box, Ports
from noa_opf.relaxation.tightened import Tightener

FIRST_COUNT, GROWTH = 100, 1.5
ALL_BUSES = 60  # up to this many, every bus is cut at once
_WORK_PER_ORDER = 2e4  # for each bus: from here on, another order of elimination is worth a try
_MOST_ORDERS = 6


class Rounds:
    """Each round adds buses, and drops those whose cuts did not bind. No bus is dropped twice."""

    def __init__(self, ports: Ports, settings: Settings) -> None:
        self.ports, self.settings = ports, settings
        self.count = FIRST_COUNT
        self.dropped = np.zeros(0, np.int64)

    def first(self, pattern: Pattern, x: Floats | None) -> Tightener | None:
        """From the solution of a relaxation with no cuts at buses, if there is one."""
        none = np.zeros(0, np.int64)
        return self._with_more(none, none, self.ports.whole, pattern, x) or self.tightener(none)

    def after(self, bounded: Bounded) -> Tightener | None:
        """None if no further bus is worth a cut, or there is no memory for it."""
        chosen, pattern = bounded.tightener.chosen, bounded.model.pattern
        if bounded.x is None or len(chosen) == self.ports.network.size:
            return None
        idle = np.setdiff1d(idle_buses(bounded), self.dropped)
        return self._with_more(chosen, idle, bounded.box, pattern, bounded.x)

    def tightener(self, chosen: Integers) -> Tightener | None:
        network = self.ports.network
        if self.settings.method.name == "dense":
            return Tightener(self.ports, chosen, Relaxation(network, dense=True))
        patterns = [Pattern(self.ports.bags(chosen))]
        tries = min(int(work(patterns[0]) / (_WORK_PER_ORDER * network.size)), _MOST_ORDERS)
        patterns += [Pattern(self.ports.bags(chosen, seed)) for seed in range(1, tries)]
        model = Relaxation(network, bags=min(patterns, key=work).bags)
        return Tightener(self.ports, chosen, model) if fits_in_memory(model, self.settings) else None

    def _with_more(
        self, chosen: Integers, idle: Integers, box: Box, pattern: Pattern, x: Floats | None
    ) -> Tightener | None:
        if self.ports.network.size <= ALL_BUSES:
            return self.tightener(np.arange(self.ports.network.size))
        if x is None or not len(more := worst_buses(self.ports, box, pattern, x, chosen, self.count)):
            return None
        self.count, self.dropped = int(GROWTH * self.count), np.union1d(self.dropped, idle)
        return self.tightener(np.union1d(np.setdiff1d(chosen, idle), more))
