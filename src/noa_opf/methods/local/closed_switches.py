"""Closed switches in the polish: each carries a flow of its own, and its buses share one voltage."""

import casadi
import numpy as np

from noa_opf.arrays import incidence
from noa_opf.grid.columns import NO_IMPEDANCE
from noa_opf.grid.network import Network
from noa_opf.grid.topology import components
from noa_opf.methods.local.named_vectors import Between, pick, times


class ClosedSwitches:
    """Ohm's law, magnified and on potentials of its own, serves only to divide the flow around loops."""

    def __init__(self, network: Network) -> None:
        branches, n = network.branches, network.size
        closed, count = np.flatnonzero(branches.closed), len(branches.rows)
        from_bus, to_bus = branches.from_bus[closed], branches.to_bus[closed]
        group = components(n, from_bus, to_bus)
        self.leader = np.unique(group, return_index=True)[1][group]  # the first bus that each is joined to
        self._followers = np.flatnonzero(self.leader != np.arange(n))
        self._drop = incidence(from_bus, to_bus, n)[:, self._followers]
        self._into_ends = incidence(closed, count + closed, 2 * count).T

        impedance = branches.impedance[closed]
        impedance = np.where(abs(impedance) < NO_IMPEDANCE, 1j * NO_IMPEDANCE, impedance)
        largest, rising = np.ones(n, dtype=complex), np.argsort(abs(impedance))
        largest[group[from_bus[rising]]] = impedance[rising]
        self._impedance = impedance / largest[group[from_bus]]

        sizes = {"sent_p": len(closed), "sent_q": len(closed)}
        sizes |= {"potential_p": len(self._followers), "potential_q": len(self._followers)}
        self.variables = {
            name: Between(-np.inf, casadi.MX.sym(name, size), np.inf) for name, size in sizes.items()
        }

    def added_to(self, p: casadi.MX, q: casadi.MX) -> tuple[casadi.MX, casadi.MX]:
        """The power into every branch end, with what the switches send."""
        sent_p, sent_q, _, _ = (block.value for block in self.variables.values())
        return p + times(self._into_ends, sent_p), q + times(self._into_ends, sent_q)

    def equations(self, vm: casadi.MX, va: casadi.MX) -> dict[str, Between]:
        p, q, potential_p, potential_q = (block.value for block in self.variables.values())
        followers, r, x = self._followers, self._impedance.real, self._impedance.imag
        zeros = {
            "same_magnitude": pick(vm, followers) - pick(vm, self.leader[followers]),
            "same_angle": pick(va, followers) - pick(va, self.leader[followers]),
            "division_p": p * r + q * x - times(self._drop, potential_p),
            "division_q": q * r - p * x - times(self._drop, potential_q),
        }
        return {name: Between(0.0, value, 0.0) for name, value in zeros.items()}
