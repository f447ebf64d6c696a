"""Ports, and the box that holds their voltages and powers. docs/proof.md defines both.

A port is a bus k with a current I = c V that leaves it: its whole injection, or that into one branch end.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from noa_opf.arrays import Floats, Integers, Sparse, scale_rows, selection
from noa_opf.grid.network import Network
from noa_opf.relaxation.bags import minimum_fill_bags

_MARGIN = 1e-9  # a derived limit is widened by far more than the rounding in it


class Box(NamedTuple):
    """Limits on the quantities: |V|^2 by bus, P by port, Q by port, and the outputs with inexact costs."""

    lower: Floats
    upper: Floats


@dataclass(frozen=True, eq=False)
class Ports:
    """Every bus, then every branch end. Saved proofs refer to this order, and to `whole`."""

    network: Network

    @property
    def count(self) -> int:
        return len(self.bus)

    @cached_property
    def bus(self) -> Integers:
        return np.concatenate([np.arange(self.network.size), self.network.branches.near])

    @cached_property
    def rows(self) -> Sparse:
        """Each port's c."""
        ends, n = self.network.branches, self.network.size
        near, far = selection(ends.near, n), selection(ends.far, n)
        at_ends = scale_rows(ends.y_near, near) + scale_rows(ends.y_far, far)
        return Sparse(
            sp.vstack([near.T @ at_ends + sp.diags_array(self.network.buses.shunt), at_ends], "csr")
        )

    @cached_property
    def squared_norm(self) -> Floats:
        """|c|^2."""
        return np.asarray(abs(self.rows).power(2).sum(axis=1))

    @cached_property
    @np.errstate(invalid="ignore")
    def drive(self) -> Floats:
        """A limit on |I|: the sum of its terms at the highest voltages, with no cancellation."""
        buses, ends = self.network.buses, self.network.branches
        at_ends = abs(ends.y_near) * buses.vmax[ends.near] + abs(ends.y_far) * buses.vmax[ends.far]
        at_shunts = np.where(buses.shunt == 0, 0, abs(buses.shunt) * buses.vmax)
        return np.nan_to_num(self._at_buses_too(at_ends, at_shunts), nan=np.inf, posinf=np.inf)

    @cached_property
    def rating(self) -> Floats:
        """The limit on |S| that the case states, or infinity."""
        network = self.network
        rate = np.where(network.formulation.flow_limit == "apparent", network.branches.rate, np.inf)
        return np.concatenate([np.full(network.size, np.inf), rate, rate])

    @cached_property
    def whole(self) -> Box:
        """A box that holds every feasible point. Some limits may be infinite."""
        buses, units, n = self.network.buses, self.network.units, self.network.size
        reach = self._reach() * (1 + _MARGIN)
        powers = []
        for outputs, side in ((units.lower, -1), (units.upper, 1)):
            limits = side * reach
            for part, load, limit in zip(
                np.split(outputs, 2), (buses.load.real, buses.load.imag), limits, strict=True
            ):
                injected = np.bincount(units.bus, part, n) - load
                limit[:n] = np.fmin(injected, limit[:n]) if side > 0 else np.fmax(injected, limit[:n])
            powers.append(limits.ravel())
        # Were they to cross, no point would be feasible, and any box would hold them all.
        lows, highs = np.reshape([cost.limits for cost in self.network.inexact_costs], (-1, 2)).T
        lower = np.concatenate([np.maximum(buses.vmin, 0) ** 2, np.minimum(*powers), lows])
        return Box(lower, np.concatenate([buses.vmax**2, powers[1], highs]))

    @property
    def outputs(self) -> slice:
        """Where the outputs stand in a box."""
        return slice(self.network.size + 2 * self.count, None)

    def quantities(self, ports: Integers) -> tuple[Integers, Integers, Integers]:
        """Where these ports' |V|^2, P and Q stand in a box."""
        n = self.network.size
        return self.bus[ports], n + ports, n + self.count + ports

    def bags(self, chosen: Integers) -> list[Integers]:
        return minimum_fill_bags(self.network.size, *self.edges(chosen))

    def edges(self, chosen: Integers) -> tuple[Integers, Integers]:
        """Pairs that must share a bag: a branch's ends, and a chosen bus's neighbours, as its |I|^2 needs."""
        rows, branches = self.rows[chosen], self.network.branches
        _, i, j = pairs_in_rows(rows)
        return np.r_[branches.from_bus, rows.indices[i]], np.r_[branches.to_bus, rows.indices[j]]

    @np.errstate(invalid="ignore")
    def _reach(self) -> Floats:
        """Limits on |P| and on |Q|, from the ratings and from the voltages that drive the current."""
        buses, ends, kind = self.network.buses, self.network.branches, self.network.formulation.flow_limit
        near, rate = buses.vmax[ends.near], np.tile(ends.rate, 2)
        driven = near * self.drive[self.network.size :]
        on_p = rate * near if kind == "current" else rate
        on_q = np.inf if kind == "real" else on_p
        shunt = np.where(buses.shunt == 0, 0, abs(buses.shunt) * buses.vmax**2)
        reach = [self._at_buses_too(np.fmin(driven, limit), shunt) for limit in (on_p, on_q)]
        return np.nan_to_num(reach, nan=np.inf, posinf=np.inf)

    def _at_buses_too(self, at_ends: Floats, at_shunts: Floats) -> Floats:
        at_buses = np.bincount(self.network.branches.near, at_ends, self.network.size) + at_shunts
        return np.concatenate([at_buses, at_ends])


def pairs_in_rows(rows: Sparse) -> tuple[Integers, Integers, Integers]:
    """Every ordered pair of entries within a row: (the row, the first's place, the second's place)."""
    lengths = np.diff(rows.indptr).astype(np.int64)
    row = np.repeat(np.arange(len(lengths)), lengths**2)
    first, second = np.divmod(np.arange(len(row)) - (np.cumsum(lengths**2) - lengths**2)[row], lengths[row])
    return row, rows.indptr[row] + first, rows.indptr[row] + second
