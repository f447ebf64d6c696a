"""Starting from an iterate of a similar problem: the same blocks, with other limits and inequalities."""

from dataclasses import dataclass

import numpy as np

from noa_opf.arrays import Floats, Integers
from noa_opf.conic.native.form.block_form import BlockForm

_LEAST_SLACK = 1e-6  # of a new inequality


@dataclass(frozen=True, eq=False)
class InteriorPoint:
    """A point well inside the cones. s and z are in the plain layout, which ends with the inequalities."""

    x: Floats
    y: Floats
    s: Floats
    z: Floats
    centre: float  # the mean eigenvalue of s o z


@dataclass(frozen=True, eq=False)
class WarmStart:
    """An iterate, with the problem that it belongs to."""

    form: BlockForm
    labels: Integers  # of its inequalities: a constraint has the same one in every problem
    interior: InteriorPoint

    def adapted(self, form: BlockForm, labels: Integers) -> InteriorPoint | None:
        """The point, fitted to another problem's inequalities. None if the problems' blocks differ.

        No slack is less than its row's change, or the steps would be short.
        """
        if form.tree is not self.form.tree or _shape(form) != _shape(self.form):
            return None
        old = self.interior
        blocks = len(old.s) - len(self.labels)
        _, now, before = np.intersect1d(labels, self.labels, return_indices=True)
        slacks, earlier = (each.limits - each.inequalities @ old.x for each in (form, self.form))
        change = slacks[now] - earlier[before]
        s = np.maximum(abs(slacks), _LEAST_SLACK)
        z = old.centre / s
        s[now] = np.maximum(old.s[blocks + before] + np.maximum(change, 0), -change)
        z[now] = old.z[blocks + before]
        return InteriorPoint(old.x, old.y, np.r_[old.s[:blocks], s], np.r_[old.z[:blocks], z], old.centre)


def _shape(form: BlockForm) -> tuple[int, ...]:
    return *form.equalities.shape, *form.socs.shape
