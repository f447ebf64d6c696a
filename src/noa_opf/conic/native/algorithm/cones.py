"""The product of Hermitian PSD cones, and the Nesterov-Todd scaling of a pair of points in it."""

from collections.abc import Callable
from typing import Any

import numpy as np

from noa_opf.arrays import Floats, Integers
from noa_opf.conic.native.kernels import blocks
from noa_opf.conic.native.kernels.lanes import WIDTH, aligned_zeros
from noa_opf.conic.native.kernels.threads import Workers
from noa_opf.conic.native.kernels.vectors import dot
from noa_opf.conic.native.ragged import items, offsets, square_items

_WORK_PER_THREAD = 20_000  # in cubed pack orders: a smaller share is done before a thread wakes


class Cones:
    """The layout of cone vectors. A Hermitian block H is stored as the real matrix Re H + Im H.

    Blocks are sorted by order and interleaved in packs of WIDTH. One that is smaller than its pack is padded
    with an identity, which only adds constraints 1 >= 0. `position` takes the plain layout, block after block
    and row after row, to the packed one.
    """

    def __init__(self, orders: Integers, workers: Workers) -> None:
        by_order = np.argsort(-orders, kind="stable")
        pack_orders = orders[by_order[::WIDTH]]
        starts = offsets(WIDTH * pack_orders**2)
        self.length = int(starts[-1])
        self.degree = int(WIDTH * pack_orders.sum())

        block, row, column = square_items(orders)
        pack, lane = np.divmod(np.argsort(by_order)[block], WIDTH)
        self.position = starts[pack] + WIDTH * (row * pack_orders[pack] + column) + lane

        pack, row = items(pack_orders)
        self.diagonal = np.add.outer(
            starts[pack] + WIDTH * row * (pack_orders[pack] + 1), range(WIDTH)
        ).ravel()
        self.identity = aligned_zeros(self.length)
        self.identity[self.diagonal] = 1

        packs = np.column_stack([pack_orders, starts[:-1]])
        count = int(np.clip((pack_orders**3 + 20).sum() // _WORK_PER_THREAD, 1, workers.count))
        scratch = blocks.SCRATCH_MATRICES * 2 * WIDTH * pack_orders[0] ** 2
        self._shares = [(packs[first::count].copy(), aligned_zeros(scratch)) for first in range(count)]
        self._workers = workers

    def pack(self, plain: Floats, padding: float = 1.0) -> Floats:
        """The cone vector with these blocks, padded with multiples of the identity."""
        packed = padding * self.identity
        packed[self.position] = plain
        return packed

    def run(self, kernel: Callable[..., Any], *arguments: Any) -> list[Any]:
        return self._workers.run(kernel, self._shares, *arguments)

    def compute(self, kernel: Callable[..., None], *arguments: Any) -> Floats:
        """The cone vector that a kernel writes into its last argument."""
        result = np.empty(self.length)
        self.run(kernel, *arguments, result)
        return result


def _complex_position(position: Integers) -> Integers:
    """Where an entry's real part lies in packed general matrices. Its imaginary part is WIDTH further on."""
    return 2 * position - position % WIDTH


class Scaling:
    """A primal point s = R point R^H and a dual point z = R^-H point R^-1, with `point` diagonal.

    Only R^-1 and `point` are kept, and steps are taken in the scaled space. Near the optimum the small
    eigenvalues of s and z lie below the rounding error of their entries, but these factors still hold them.
    """

    def __init__(self, cones: Cones, s: Floats, level: float, z: Floats | None = None) -> None:
        """The scaling of s and z. Without a z, it is level * s^-1, which lies on the central path."""
        self.cones = cones
        self.point = cones.identity.copy()
        self._inverse, self._adjoint = aligned_zeros(2 * cones.length), aligned_zeros(2 * cones.length)
        self._inverse[_complex_position(cones.diagonal)] = self._adjoint[
            _complex_position(cones.diagonal)
        ] = 1
        if z is not None:
            self.move(1.0, s - cones.identity, 1.0, z - cones.identity)
            return
        self.move(1.0, s - cones.identity, 0.0, cones.identity)
        to_centre = -self.point
        to_centre[cones.diagonal] += level / self.point[cones.diagonal]
        self.move(0.0, cones.identity, 1.0, to_centre)

    def scale_primal(self, ds: Floats) -> Floats:
        """R^-1 ds R^-H."""
        return self.cones.compute(blocks.congruence, self._inverse, ds)

    def unscale_dual(self, dz: Floats) -> Floats:
        """R^-H dz R^-1."""
        return self.cones.compute(blocks.congruence, self._adjoint, dz)

    def metric(self) -> Floats:
        """H = R^-H R^-1, in the plain layout. The Newton system weighs a block's change X as Tr(H X H X)."""
        return self.unscale_dual(self.cones.identity)[self.cones.position]

    def longest_step(self, direction: Floats) -> float:
        """How far a scaled direction stays within the cone, up to blocks.LONGEST_STEP."""
        return min(self.cones.run(blocks.longest_step, self.point, direction))

    def corrector_target(self, centre: float, ds: Floats, dz: Floats) -> Floats:
        """The ds + dz that leads to s o z = centre * I, given an estimate of the second-order term."""
        return self.cones.compute(blocks.divided_product, self.point, ds, dz, centre) - self.point

    def recentring_target(
        self, primal_step: float, ds: Floats, dual_step: float, dz: Floats, low: float, high: float
    ) -> Floats:
        """What to add to ds + dz so that, after these steps, s o z has its eigenvalues in [low, high]."""
        return self.cones.compute(blocks.recentre, self.point, primal_step, ds, dual_step, dz, low, high)

    def move(self, primal_step: float, ds: Floats, dual_step: float, dz: Floats) -> None:
        factors = self._inverse, self._adjoint, self.point
        if not all(self.cones.run(blocks.move_scaling, *factors, primal_step, ds, dual_step, dz)):
            raise FloatingPointError("a block left its cone")
        self.gap = float(dot(self.point, self.point))  # the inner product of s and z
