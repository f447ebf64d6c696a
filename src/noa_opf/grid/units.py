"""Generators, DC line terminals and shed loads as units: their limits, and the rules between them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from noa_opf.arrays import Floats, Integers, Sparse
from noa_opf.grid.case import Case
from noa_opf.grid.columns import DcLine, Gen
from noa_opf.grid.loads import gross_loads
from noa_opf.grid.meaning import keeps_power_factor
from noa_opf.grid.network import Units
from noa_opf.grid.topology import Topology, dcline_rows


class _Rules(NamedTuple):
    """output[first] + factor * output[second], against a level in MW or MVAr."""

    first: Integers
    factor: Floats
    second: Integers
    level: Floats


def build_units(case: Case, topology: Topology, index: Integers) -> Units:
    """`index` maps a row of the bus table to the network's bus."""
    generator_rows, line_rows = np.flatnonzero(topology.gen_on), np.flatnonzero(topology.dcline_on)
    gen, dcline = case.gen[generator_rows], dcline_rows(case)[line_rows]
    shed_rows = topology.shed_rows(case)
    load, terminals = gross_loads(case)[shed_rows], topology.dcline_ends[line_rows].T
    bus = index[np.concatenate([topology.gen_bus[generator_rows], *terminals, shed_rows])]
    count, shed = len(bus), np.hstack([np.minimum(load, 0), np.maximum(load, 0)])
    box = np.vstack([gen[:, [Gen.PMIN, Gen.QMIN, Gen.PMAX, Gen.QMAX]], *_terminal_limits(dcline), shed])
    lower, upper = box.T.reshape(2, -1) / case.base_mva
    ties = [_power_factors(gen, count), _dc_losses(dcline, len(gen)), _shed_power_factors(load, count)]
    equalities, targets = _assembled(ties, np.ones(3), count, case.base_mva)
    edges = [
        _capability_edge(gen, count, +1, Gen.QC1MAX, Gen.QC2MAX, Gen.QMAX),
        _capability_edge(gen, count, -1, Gen.QC1MIN, Gen.QC2MIN, Gen.QMIN),
    ]
    inequalities, limits = _assembled(edges, np.array([1.0, -1.0]), count, case.base_mva)
    return Units(
        generator_rows, line_rows, shed_rows, bus, lower, upper, equalities, targets, inequalities, limits
    )


def _terminal_limits(dcline: Floats) -> tuple[Floats, Floats]:
    """(least P, least Q, most P, most Q) injected at each end. A flow limit holds at the end that sends."""
    pmin, pmax = dcline[:, DcLine.PMIN], dcline[:, DcLine.PMAX]
    at_from = np.where(pmax >= 0, -pmax, -np.inf), np.where(pmin >= 0, -pmin, np.inf)
    at_to = np.where(pmin < 0, pmin, -np.inf), np.where(pmax < 0, pmax, np.inf)
    return (
        np.column_stack([at_from[0], dcline[:, DcLine.QMINF], at_from[1], dcline[:, DcLine.QMAXF]]),
        np.column_stack([at_to[0], dcline[:, DcLine.QMINT], at_to[1], dcline[:, DcLine.QMAXT]]),
    )


def _power_factors(gen: Floats, count: int) -> _Rules:
    """A dispatchable load draws Q in proportion to P."""
    pmin, qmin, qmax = gen[:, [Gen.PMIN, Gen.QMIN, Gen.QMAX]].T
    loads = np.flatnonzero(keeps_power_factor(gen))
    return _Rules(count + loads, -(qmin[loads] + qmax[loads]) / pmin[loads], loads, np.zeros(len(loads)))


def _shed_power_factors(load: Floats, count: int) -> _Rules:
    """A load is shed at its own power factor. These are the last units."""
    reactive = np.flatnonzero(load[:, 1])
    units = count - len(load) + reactive
    return _Rules(count + units, -load[reactive, 1] / load[reactive, 0], units, np.zeros(len(units)))


def _dc_losses(dcline: Floats, generators: int) -> _Rules:
    """What arrives is what is sent, less LOSS0 and the share LOSS1."""
    senders = generators + np.arange(len(dcline))
    return _Rules(senders + len(dcline), 1 - dcline[:, DcLine.LOSS1], senders, -dcline[:, DcLine.LOSS0])


def _capability_edge(gen: Floats, count: int, side: int, q1: Gen, q2: Gen, limit: Gen) -> _Rules:
    """The line from (PC1, q1) to (PC2, q2), for each unit where it cuts into the box of limits."""
    units = np.flatnonzero((gen[:, Gen.PC1] < gen[:, Gen.PC2]) & np.isfinite(gen[:, [q1, q2]]).all(axis=1))
    gen = gen[units]
    slope = (gen[:, q2] - gen[:, q1]) / (gen[:, Gen.PC2] - gen[:, Gen.PC1])
    tightest_p = np.select([side * slope > 0, side * slope < 0], [gen[:, Gen.PMIN], gen[:, Gen.PMAX]], 0.0)
    level = gen[:, q1] - slope * gen[:, Gen.PC1]
    cuts = side * (level + slope * tightest_p) < side * gen[:, limit]
    return _Rules(count + units[cuts], -slope[cuts], units[cuts], level[cuts])


def _assembled(groups: Sequence[_Rules], signs: Floats, count: int, base_mva: float) -> tuple[Sparse, Floats]:
    """Rows of unit length, each group's with its own sign."""
    first, factor, second, level = (np.concatenate(parts) for parts in zip(*groups, strict=True))
    scale = np.repeat(signs, [len(group.first) for group in groups]) / np.hypot(1, factor)
    places = np.tile(np.arange(len(first)), 2), np.concatenate([first, second])
    rows = Sparse((np.concatenate([scale, scale * factor]), places), shape=(len(first), 2 * count))
    return rows, scale * level / base_mva
