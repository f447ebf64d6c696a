"""One SDP of the search: a box's bound, and what else its solution shows."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from noa_opf.arrays import Floats, Integers
from noa_opf.conic.problem import Multipliers, Solution
from noa_opf.relaxation.current_cuts import KINDS
from noa_opf.relaxation.model import Relaxation
from noa_opf.relaxation.multipliers import Certificate
from noa_opf.relaxation.ports import Box
from noa_opf.relaxation.tightened import Tightener, named_multipliers
from noa_opf.relaxation.tree import Evidence


@dataclass(frozen=True, eq=False)
class Bounded:
    tightener: Tightener
    box: Box
    numbers: Integers
    model: Relaxation
    solution: Solution
    multipliers: Multipliers | None  # those of the bound
    bound: float  # infinity if the box holds no feasible point
    seconds: float

    @property
    def x(self) -> Floats | None:
        """Only if it is near enough to the optimum to steer by."""
        near = self.solution.status in ("solved", "sufficient", "inaccurate") and self.multipliers is not None
        return self.solution.x if near else None

    @cached_property
    def named(self) -> Certificate:
        """The multipliers, by the family of their constraints."""
        assert self.multipliers is not None
        return named_multipliers(self.model, self.numbers, self.multipliers)

    def on_ports(self, kinds: Sequence[int]) -> Floats:
        """The sum of the multipliers of each port's cuts of these kinds."""
        port, kind = np.divmod(self.numbers, KINDS)
        weights = self.named["current_cuts"] * np.isin(kind, kinds)
        return np.bincount(port, weights, self.tightener.ports.count).astype(float)

    def evidence(self, source: int) -> Evidence:
        return Evidence(source, self.named, is_ray=self.bound == math.inf)
