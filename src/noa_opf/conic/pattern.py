"""A Hermitian matrix W known only on a chordal pattern, and where its entries lie in the vector x."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from noa_opf.arrays import Complexes, Floats, Integers, Mask, Sparse, scale_rows, selection


class OutsidePattern(LookupError):
    """An entry of W was asked for that no bag holds."""


@dataclass(frozen=True, eq=False)
class Pattern:
    """x begins with W's diagonal, then the real parts of its upper entries, then their imaginary parts.

    `bags` is a perfect elimination order: bag i lists the i-th eliminated vertex, then its neighbours at
    that moment in ascending order.
    """

    bags: Sequence[Integers]

    def __post_init__(self) -> None:
        """Raises ValueError unless the bags are such an order, which makes the pattern chordal."""
        members, bag = np.concatenate(self.bags), np.repeat(np.arange(self.order), self.sizes)
        is_own = np.diff(bag, prepend=-1) > 0
        own, others, bag = members[is_own], members[~is_own], bag[~is_own]
        if not np.array_equal(np.sort(own), np.arange(self.order)) or not np.isin(others, own).all():
            raise ValueError("the bags must eliminate each vertex once")
        if (self.position[others] <= bag).any() or (np.diff(bag * self.order + others) <= 0).any():
            raise ValueError("a bag must list later vertices, in ascending order")
        if not self.holds(own[self.parents[bag]], others).all():
            raise ValueError("the bags are not chordal: a bag's later vertices must all lie in its parent")

    @property
    def order(self) -> int:
        return len(self.bags)

    @property
    def width(self) -> int:
        """How many real numbers W takes."""
        return self.order + 2 * len(self.pairs)

    @cached_property
    def sizes(self) -> Integers:
        return np.array([len(bag) for bag in self.bags])

    @cached_property
    def position(self) -> Integers:
        """For each vertex, the bag that eliminates it."""
        return np.argsort([bag[0] for bag in self.bags])

    @cached_property
    def pairs(self) -> Integers:
        """The upper entries (k, m), k < m, as sorted keys k * order + m."""
        own = np.repeat([bag[0] for bag in self.bags], self.sizes - 1)
        others = np.concatenate([bag[1:] for bag in self.bags])
        return np.sort(self._key(own, others))

    @cached_property
    def parents(self) -> Integers:
        """The elimination tree: each bag's parent bag, or -1 at a root."""
        places, first = self.position[np.concatenate(self.bags)], np.cumsum(self.sizes) - self.sizes
        places[first] = self.order  # not the bag itself
        return np.where(self.sizes > 1, np.minimum.reduceat(places, first), -1)

    @cached_property
    def cliques(self) -> list[Integers]:
        """The bags that no other bag contains. Only they need a PSD constraint."""
        covers_parent = (self.parents >= 0) & (self.sizes == self.sizes[self.parents] + 1)
        maximal = np.setdiff1d(np.arange(self.order), self.parents[covers_parent])
        return [self.bags[i] for i in maximal]

    def _key(self, k: Integers, m: Integers) -> Integers:
        return np.minimum(k, m) * self.order + np.maximum(k, m)

    def holds(self, k: Integers, m: Integers) -> Mask:
        """Which of the entries (k, m) some bag holds."""
        return self._find(k, m)[1]

    def pair_index(self, k: Integers, m: Integers) -> Integers:
        """Where the off-diagonal entries (k, m) stand in `pairs`. Raises OutsidePattern if one does not."""
        index, held = self._find(k, m)
        if not held.all():
            row, column = (np.broadcast_to(part, held.shape)[~held][0] for part in (k, m))
            raise OutsidePattern(f"no bag holds W[{row}, {column}]")
        return index

    def _find(self, k: Integers, m: Integers) -> tuple[Integers, Mask]:
        low, high = np.minimum(k, m), np.maximum(k, m)
        index = np.searchsorted(self.pairs, key := low * self.order + high)
        is_pair = self.pairs.take(index, mode="clip") == key if len(self.pairs) else False
        return index, (is_pair | (low == high)) & (low >= 0) & (high < self.order)

    def slots(self, k: Integers, m: Integers) -> tuple[Integers, Integers, Integers]:
        """(real, imaginary, sign) with W[k, m] == x[real] + 1j * sign * x[imaginary]."""
        real = np.where(k == m, k, self.order + self.pair_index(k, m))
        return real, np.where(k == m, k, real + len(self.pairs)), np.sign(m - k)

    def entries(self, k: Integers, m: Integers, width: int) -> Sparse:
        """The complex matrix that maps an x of that width to W[k, m]."""
        real, imaginary, sign = self.slots(k, m)
        return selection(real, width) + scale_rows(1j * sign, selection(imaginary, width))

    def values(self, x: Floats, k: Integers, m: Integers) -> Complexes:
        """W[k, m], for index arrays of any shapes that broadcast."""
        real, imaginary, sign = self.slots(k, m)
        return x[real] + 1j * sign * x[imaginary]

    def pack(self, entry: Callable[[Integers, Integers], Complexes]) -> Floats:
        """The x of the W whose entries are entry(k, m)."""
        every, upper = np.arange(self.order), entry(*np.divmod(self.pairs, self.order))
        return np.concatenate([entry(every, every).real, upper.real, upper.imag])

    def outer_product(self, vector: Complexes) -> Floats:
        """The x of W = v v^H."""
        return self.pack(lambda k, m: vector[k] * vector[m].conj())

    def matrix_of(self, row: Floats) -> Sparse:
        """The Hermitian C with row @ x == Tr(C W), for a row that is zero beyond W."""
        real, imaginary = np.split(row[self.order : self.width], 2)
        upper, layout = (real + 1j * imaginary) / 2, self._hermitian_layout
        values = np.concatenate([row[: self.order], upper, upper.conj()])[layout.data]
        matrix = Sparse((values, layout.indices.copy(), layout.indptr.copy()), layout.shape)
        matrix.eliminate_zeros()
        return matrix

    @cached_property
    def _hermitian_layout(self) -> Sparse:
        """W's pattern. Each entry holds its place among the diagonal, the pairs, and the pairs mirrored."""
        every, (k, m) = np.arange(self.order), np.divmod(self.pairs, self.order)
        return Sparse((np.arange(self.width), (np.r_[every, k, m], np.r_[every, m, k])), (self.order,) * 2)


def by_size(groups: Sequence[Integers]) -> list[tuple[Integers, Integers]]:
    """Groups of equal size stacked for batched algebra: (their indices, their members as rows)."""
    sizes = np.array([len(group) for group in groups])
    batches = [np.flatnonzero(sizes == size) for size in np.unique(sizes)]
    return [(batch, np.array([groups[i] for i in batch.tolist()])) for batch in batches]
