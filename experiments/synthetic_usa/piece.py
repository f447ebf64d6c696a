"""A piece of a network that is feasible whenever the whole is."""

import numpy as np

from noa_opf import Case
from noa_opf.arrays import Mask
from noa_opf.grid.columns import Branch, Bus, Gen
from noa_opf.grid.topology import Topology

_NO_COST = 2, 0, 0, 1, 0


def buses_around(case: Case, centre: int, radius: int) -> Mask:
    """Those at most `radius` branches from the bus of that number."""
    topology = Topology.of(case)
    ends, inside = topology.branch_ends[topology.branch_on], case.bus[:, Bus.BUS_I] == centre
    for _ in range(radius):
        inside[ends[inside[ends].any(axis=1)]] = True
    return inside


def piece(case: Case, inside: Mask) -> Case:
    """Each branch that leaves becomes a generator of any P and Q up to its rating. Nothing has a cost.

    A DC terminal becomes a generator with no limit. Ratings are read as apparent power.
    """
    topology = Topology.of(case)
    within = inside[topology.branch_ends] & topology.branch_on[:, None]
    leaving, inner_end = np.nonzero(within & ~within[:, ::-1])
    terminals = topology.dcline_ends[inside[topology.dcline_ends] & topology.dcline_on[:, None]]
    ratings = np.concatenate([case.branch[leaving, Branch.RATE_A], np.zeros(len(terminals))])
    limits = np.where(ratings > 0, ratings, np.inf)[:, None]

    outside = np.zeros((len(limits), case.gen.shape[1]))
    outside[:, Gen.GEN_BUS] = case.bus[np.r_[topology.branch_ends[leaving, inner_end], terminals], Bus.BUS_I]
    outside[:, [Gen.PMIN, Gen.QMIN]], outside[:, [Gen.PMAX, Gen.QMAX]] = -limits, limits
    outside[:, [Gen.VG, Gen.GEN_STATUS]] = 1
    gen = np.vstack([case.gen[inside[topology.gen_bus]], outside])
    branch, gencost = case.branch[within.all(axis=1)], np.full((len(gen), len(_NO_COST)), _NO_COST, float)
    return Case(f"{case.name}_piece", case.base_mva, case.bus[inside], gen, branch, gencost)
