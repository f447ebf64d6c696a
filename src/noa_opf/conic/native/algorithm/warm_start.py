"""Starting from an iterate of a similar problem: the same blocks, with other limits and inequalities."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from noa_opf.arrays import Floats, Integers
from noa_opf.conic.native.form.block_form import BlockForm
from noa_opf.conic.native.form.cliques import CliqueTree

_LEAST_SLACK = 1e-6  # of a new inequality


@dataclass(frozen=True, eq=False)
class InteriorPoint:
    """A point well inside the cones. s and z are in the plain layout, which ends with the inequalities."""

    x: Floats
    y: Floats
    s: Floats
    z: Floats
    centre: float  # the mean eigenvalue of s o z

    def towards(self, other: "InteriorPoint", share: float) -> "InteriorPoint":
        """The point this share of the way to the other. The cones are convex, so it is inside them too."""
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return InteriorPoint(*((1 - share) * own + share * others for own, others in pairs))


@dataclass(frozen=True, eq=False)
class WarmStart:
    """An iterate, with what it takes to fit it to another problem."""

    blocks: tuple[CliqueTree, int, int, int]
    labels: Integers  # of its inequalities: a constraint has the same one in every problem
    slacks: Floats  # of those, at its x
    interior: InteriorPoint

    @classmethod
    def of(cls, form: BlockForm, labels: Integers, interior: InteriorPoint) -> Self:
        return cls(_blocks(form), labels, form.limits - form.inequalities @ interior.x, interior)

    @property
    def nbytes(self) -> int:
        point = self.interior
        return sum(array.nbytes for array in (self.labels, self.slacks, point.x, point.y, point.s, point.z))

    def adapted(self, form: BlockForm, labels: Integers) -> InteriorPoint | None:
        """The point, fitted to another problem's inequalities. None if the problems' blocks differ.

        No slack is less than its row's change, or the steps would be short.
        """
        if _blocks(form) != self.blocks:
            return None
        old = self.interior
        blocks = len(old.s) - len(self.labels)
        _, now, before = np.intersect1d(labels, self.labels, assume_unique=True, return_indices=True)
        slacks = form.limits - form.inequalities @ old.x
        change = slacks[now] - self.slacks[before]
        s = np.maximum(abs(slacks), _LEAST_SLACK)
        z = old.centre / s
        s[now] = np.maximum(old.s[blocks + before] + np.maximum(change, 0), -change)
        z[now] = old.z[blocks + before]
        s, z = np.concatenate([old.s[:blocks], s]), np.concatenate([old.z[:blocks], z])
        return InteriorPoint(old.x, old.y, s, z, old.centre)


def _blocks(form: BlockForm) -> tuple[CliqueTree, int, int, int]:
    """What two problems must share for one to start from the other."""
    return form.tree, form.width, len(form.targets), form.socs.shape[0]
