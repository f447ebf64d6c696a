"""Lists of unequal length, laid end to end in one array."""

import numpy as np

from noa_opf.arrays import Integers


def offsets(lengths: Integers) -> Integers:
    """Where each list begins, and then where the last one ends."""
    return np.concatenate([[0], np.cumsum(lengths)]).astype(np.int64)


def items(lengths: Integers) -> tuple[Integers, Integers]:
    """For every item: its list, and its place in that list."""
    owner = np.repeat(np.arange(len(lengths)), lengths)
    return owner, np.arange(len(owner)) - offsets(lengths)[owner]


def square_items(orders: Integers) -> tuple[Integers, Integers, Integers]:
    """For every entry of square matrices stored row by row: its matrix, row and column."""
    owner, place = items(orders**2)
    return owner, *np.divmod(place, orders[owner])
