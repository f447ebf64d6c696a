"""A change to a case's tables. A scenario, a sample, a period and an outage are each made of one."""

from dataclasses import dataclass, replace

import numpy as np

from noa_opf.arrays import Floats
from noa_opf.grid.case import Case
from noa_opf.grid.columns import PIECEWISE, UNLIMITED_RATE, Branch, Bus, Cost, Gen
from noa_opf.grid.loads import LOADS
from noa_opf.grid.topology import Topology

RATINGS = slice(Branch.RATE_A, Branch.RATE_C + 1)


@dataclass(frozen=True, eq=False)
class Change:
    """An array has an entry for each row of its table. Rows that are listed count from 1."""

    loads: Floats | None = None  # PD and QD
    ranges: Floats | None = None  # PMIN and PMAX
    cost_factors: Floats | None = None
    rating_scale: float = 1.0
    branch_out: tuple[int, ...] = ()
    generator_out: tuple[int, ...] = ()

    def applied(self, case: Case) -> Case:
        """A new case, with tables of its own."""
        bus, gen, branch, gencost = case.bus.copy(), case.gen.copy(), case.branch.copy(), case.gencost
        if self.loads is not None:
            bus[:, LOADS] = self.loads
        if self.ranges is not None:
            gen[:, [Gen.PMIN, Gen.PMAX]] = self.ranges
        if self.cost_factors is not None and gencost is not None:
            gencost = _scaled_costs(gencost, np.resize(self.cost_factors, len(gencost)))  # those of Q too
        ratings = branch[:, RATINGS]
        ratings[ratings < UNLIMITED_RATE] *= self.rating_scale
        branch[[row - 1 for row in self.branch_out], Branch.BR_STATUS] = 0
        gen[[row - 1 for row in self.generator_out], Gen.GEN_STATUS] = 0
        return _without_idle_shunts(replace(case, bus=bus, gen=gen, branch=branch, gencost=gencost))


def _scaled_costs(costs: Floats, factors: Floats) -> Floats:
    """A piecewise cost lists a power before each of its costs, and those stay."""
    is_power = (costs[:, [Cost.MODEL]] == PIECEWISE) & (np.arange(costs.shape[1] - Cost.COST) % 2 == 0)
    terms = costs[:, Cost.COST :]
    return np.hstack([costs[:, : Cost.COST], np.where(is_power, terms, terms * factors[:, None] + 0.0)])


def _without_idle_shunts(case: Case) -> Case:
    """A transformer's iron losses stand at its buses, and end with its outage."""
    if len(case.branch_shunts) != len(case.branch) or not case.branch_shunts:
        return case
    topology, bus = Topology.of(case), case.bus.copy()
    idle = np.where(topology.branch_on[:, None], 0.0, case.branch_shunts)
    gone = np.bincount(topology.branch_ends.ravel(), idle.ravel(), len(bus))
    bus[:, Bus.GS] = np.where(np.isclose(bus[:, Bus.GS], gone, rtol=1e-12, atol=0), 0, bus[:, Bus.GS] - gone)
    return replace(case, bus=bus, branch_shunts=tuple(map(tuple, (case.branch_shunts - idle).tolist())))
