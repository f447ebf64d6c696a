"""The iterate of the interior-point method, its residuals, and Newton directions with their refinement."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from noa_opf.arrays import Floats
from noa_opf.conic.entries import entry_rows
from noa_opf.conic.native.algorithm.cones import Cones, Scaling
from noa_opf.conic.native.algorithm.warm_start import InteriorPoint
from noa_opf.conic.native.form.block_form import BlockForm, Point, upper_entries
from noa_opf.conic.native.kernels.threads import Workers
from noa_opf.conic.native.kernels.vectors import Entries, dot, plus
from noa_opf.conic.native.kkt.factorisation import Factorisation

_LEAST_SLACK = 0.1  # of a scalar inequality at the start
_REMOTE = 100.0  # a variable without bounds is damped as if it had some, this far away

# Near the optimum some pivots are mere rounding error. Shifted too little, they blow the factors up; too
# much, and refinement cannot undo the shift. So it starts small, and grows only when they do blow up.
_FIRST_SHIFT, _SHIFT_GROWTH, _LAST_SHIFT = 4e-16, 5.0, 2e-13


@dataclass(frozen=True, eq=False)
class Direction:
    """ds and dz are in the scaled space."""

    dx: Floats
    dy: Floats
    ds: Floats
    dz: Floats

    def plus(self, weight: float, other: "Direction") -> "Direction":
        return Direction(
            plus(self.dx, weight, other.dx),
            plus(self.dy, weight, other.dy),
            plus(self.ds, weight, other.ds),
            plus(self.dz, weight, other.dz),
        )


class ConicIterate:
    """x and y, and the cone points s and z. At a solution, with the blocks h + G x:

    A x = b,   h + G x = s,   P x + c = A' y + G' z,   s o z = 0.
    """

    def __init__(
        self,
        form: BlockForm,
        factorisation: Factorisation,
        workers: Workers,
        start: Floats | InteriorPoint,
        level: float = 1.0,
    ) -> None:
        """Start from an interior point, or from an x with multipliers on the central path at `level`."""
        self.form, self._factorisation = form, factorisation
        self._shift, self.is_curved = _FIRST_SHIFT, bool(form.curvature.any())
        self.cones = cones = Cones(form.orders, workers)
        blocks, offset = form.blocks()
        self._blocks = Entries(cones.position[entry_rows(blocks)], blocks.indices, blocks.data)
        self._equalities = Entries(entry_rows(form.equalities), form.equalities.indices, form.equalities.data)
        self._soc_rows, self._inequality_rows = entry_rows(form.socs), entry_rows(form.inequalities)
        self._offset = cones.pack(offset)
        self._side = factorisation.sort_out(sp.vstack([form.socs, form.socs, form.inequalities], "csr"))
        self._unbounded = np.bincount(blocks.indices, minlength=form.width) == 0

        self.x = start.x if isinstance(start, InteriorPoint) else start
        values = offset + blocks @ self.x
        if isinstance(start, InteriorPoint):
            self.y, inside = start.y, start.s
            self.scaling = Scaling(cones, cones.pack(inside), level, cones.pack(start.z, start.centre))
        else:
            cliques, socs, scalars = form.split(values)
            inside = np.concatenate(
                [cliques, np.tile([1, 0, 0, 1], len(socs)), np.maximum(scalars, _LEAST_SLACK)]
            )
            self.y, self.scaling = np.zeros(len(form.targets)), Scaling(cones, cones.pack(inside), level)
        # h + G x - s is only ever shrunk. Were it recomputed, its rounding would swamp s's small eigenvalues.
        self.cone_residual = cones.pack(values) - cones.pack(inside)
        self._update_residuals()

    def _update_residuals(self) -> None:
        form = self.form
        self.z = self.scaling.unscale_dual(self.scaling.point)
        self.dual_sum = self._add_dual_sum(np.zeros(form.width), 1.0, self.y, self.z)  # A' y + G' z
        self.dual_value = dot(form.targets, self.y) - dot(self._offset, self.z)
        self.dual_residual = form.curvature * self.x + form.linear - self.dual_sum
        self.primal_residual = form.equalities @ self.x - form.targets
        self._wanted = -np.concatenate([self.dual_residual, self.primal_residual])

    def _add_dual_sum(self, out: Floats, weight: float, y: Floats, z: Floats) -> Floats:
        """out += weight * (A' y + G' z)."""
        self._equalities.add_transposed_product(out, weight, y)
        return self._blocks.add_transposed_product(out, weight, z)

    @property
    def centre(self) -> float:
        """The mean eigenvalue of s o z."""
        return self.scaling.gap / self.cones.degree

    def point(self) -> Point:
        return Point(self.x, self.y, self.z[self.cones.position], self.dual_residual)

    def interior(self) -> InteriorPoint:
        s = self._blocks.add_product(self._offset - self.cone_residual, 1.0, self.x)
        return InteriorPoint(self.x, self.y, s[self.cones.position], self.z[self.cones.position], self.centre)

    def factor(self) -> None:
        """Factor the Newton matrix at this iterate."""
        form = self.form
        metric = self.scaling.metric()
        _, socs, scalars = form.split(metric)
        # An SOC's change d weighs 2 (a + b) Re(e)^2 + 2 (a - b) Im(e)^2, where e is d turned by H's phase.
        upper = upper_entries(socs)
        a, b = socs[:, 0] * socs[:, 3], abs(upper) ** 2
        turned = form.socs.data * np.where(b > 0, np.sign(upper.conj()), 1)[self._soc_rows]
        side_values = [
            turned.real * np.sqrt(2 * (a + b))[self._soc_rows],
            turned.imag * np.sqrt(2 * abs(a - b))[self._soc_rows],
            form.inequalities.data * scalars[self._inequality_rows],
        ]
        diagonal = form.curvature + self._unbounded * (self.centre / _REMOTE**2)
        self._factorisation.factor(diagonal, metric, self._side, np.concatenate(side_values), self._shift)

    def shift_pivots_further(self) -> bool:
        """Make later factorisations safer and less exact. False if they are already as safe as is useful."""
        if self._shift >= _LAST_SHIFT:
            return False
        self._shift *= _SHIFT_GROWTH
        return True

    def null_direction(self, target: Floats) -> Direction:
        """The direction with dx = dy = 0 that removes the cone residual, and has ds + dz = target."""
        ds = self.scaling.scale_primal(self.cone_residual)
        return Direction(np.zeros(len(self.x)), np.zeros(len(self.y)), ds, target - ds)

    def effect(self, direction: Direction) -> Floats:
        """What a full step takes off the dual and then the primal residuals."""
        return self._add_effect(np.zeros(len(self._wanted)), 1.0, direction)

    def misfit(self, direction: Direction) -> Floats:
        """The residual of the Newton system at a direction: what a full step leaves of the iterate's."""
        return self._add_effect(self._wanted.copy(), -1.0, direction)

    def _add_effect(self, out: Floats, weight: float, direction: Direction) -> Floats:
        dual, primal = out[: len(self.x)], out[len(self.x) :]
        if self.is_curved:
            dual += weight * self.form.curvature * direction.dx
        self._add_dual_sum(dual, -weight, direction.dy, self.scaling.unscale_dual(direction.dz))
        self._equalities.add_product(primal, weight, direction.dx)
        return out

    def correction(self, misfit: Floats) -> Direction:
        """A direction with ds + dz = 0 that has this effect, as nearly as the factors allow."""
        solved = self._factorisation.solve(misfit)
        dx, dy = solved[: len(self.x)], -solved[len(self.x) :]
        ds = self.scaling.scale_primal(self._blocks.add_product(np.zeros(self.cones.length), 1.0, dx))
        return Direction(dx, dy, ds, -ds)

    def move(self, direction: Direction, primal_step: float, dual_step: float) -> None:
        self.scaling.move(primal_step, direction.ds, dual_step, direction.dz)
        self.x = self.x + primal_step * direction.dx
        self.y = self.y + dual_step * direction.dy
        self.cone_residual = (1 - primal_step) * self.cone_residual
        self._update_residuals()


def refined(
    iterate: ConicIterate, direction: Direction, passes: int, primal_tolerance: Floats
) -> tuple[Direction, float]:
    """Iterative refinement of a direction, until its misfit is small beside the iterate's residuals.

    Near the optimum the factors are wrong in a few dozen directions, where rounding has swamped a pivot.
    Plain refinement crawls along those. So each correction is combined with the earlier ones to leave the
    least misfit (generalised conjugate residuals). Conjugate gradients leave more, and so a looser bound.

    Returns the direction, the same object if it needed nothing, and its misfit over the misfit allowed.
    """
    size = np.maximum(1, abs(iterate.x))
    dual_allowed = 0.1 * max(iterate.scaling.gap, dot(abs(iterate.dual_residual), size))
    primal_allowed = np.maximum(0.01 * abs(iterate.primal_residual).max(initial=0), 0.1 * primal_tolerance)
    weights = np.concatenate([10 * size / dual_allowed, 1 / primal_allowed])  # many share the dual allowance

    def excess(misfit: Floats) -> float:
        dual, primal = abs(misfit[: len(size)]), abs(misfit[len(size) :])
        return float((primal / primal_allowed).max(initial=dot(dual, size) / dual_allowed))

    misfit = iterate.misfit(direction)
    earlier: list[tuple[Direction, Floats, float]] = []  # corrections, their orthogonal effects, and norms^2
    left = excess(misfit)
    for _ in range(passes):
        if left < 1:
            break
        correction = iterate.correction(misfit)
        effect = weights * iterate.effect(correction)
        for other, other_effect, other_square in earlier:
            overlap = dot(effect, other_effect) / other_square
            correction, effect = correction.plus(-overlap, other), effect - overlap * other_effect
        if not (square := dot(effect, effect)) > 0:
            break
        earlier.append((correction, effect, square))
        length = dot(weights * misfit, effect) / square
        direction, misfit = direction.plus(length, correction), misfit - length * effect / weights
        left = excess(misfit)
    return direction, left
