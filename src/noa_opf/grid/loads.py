"""A case's loads apart from its fixed infeed."""

from dataclasses import replace

import numpy as np

from noa_opf.arrays import Floats, Integers
from noa_opf.grid.case import ByBus, Case
from noa_opf.grid.columns import Bus

LOADS = [Bus.PD, Bus.QD]
_ROUNDING = 1e-12


def by_bus(case: Case, entries: ByBus) -> Floats:
    """P and Q for each row of the bus table, from those of some buses."""
    values, (numbers, *powers) = np.zeros((len(case.bus), 2)), np.reshape(entries, (-1, 3)).T
    if entries:
        _, rows, listed = np.intersect1d(case.bus[:, Bus.BUS_I], numbers, return_indices=True)
        values[rows] = np.transpose(powers)[listed]
    return values


def listed_by_bus(numbers: Floats | Integers, values: Floats) -> ByBus:
    """The inverse of `by_bus`."""
    return tuple(map(tuple, np.column_stack([numbers, values])[values.any(axis=1)].tolist()))


def gross_loads(case: Case) -> Floats:
    """P and Q of the loads alone, by row of the bus table: what a factor scales, and what may be shed."""
    infeed = by_bus(case, case.infeed)
    loads = case.bus[:, LOADS] + infeed
    return np.where(abs(loads) < _ROUNDING * abs(infeed), 0.0, loads)


def scaled_loads(case: Case, factors: Floats | float) -> Floats:
    """PD and QD with the loads scaled, and the fixed infeed as it was."""
    return case.bus[:, LOADS] * factors + by_bus(case, case.infeed) * (factors - 1)


def with_loads(case: Case, loads: Floats) -> Case:
    """The case with this P and Q at each bus. Its other tables are shared."""
    bus = case.bus.copy()
    bus[:, LOADS] = loads
    return replace(case, bus=bus)
