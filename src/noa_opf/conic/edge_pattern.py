"""The pattern of the second-order cone relaxation: W is positive semidefinite only on a graph's edges."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from noa_opf.arrays import Integers
from noa_opf.conic.pattern import Pattern


@dataclass(frozen=True, eq=False)
class EdgePattern(Pattern):
    """A chordal pattern whose cliques are replaced by the edges (first, second).

    Its x has the chordal pattern's layout, so that its multipliers are a certificate like any other. The
    entries of the fill-in stand in no constraint. The native solver needs true cliques, and cannot take it.
    """

    first: Integers
    second: Integers

    @cached_property
    def cliques(self) -> list[Integers]:
        """Each pair of joined vertices once, then each vertex that has no edge."""
        pairs = np.unique(np.sort(np.column_stack([self.first, self.second]), axis=1), axis=0)
        return [*pairs, *np.setdiff1d(np.arange(self.order), pairs)[:, None]]
