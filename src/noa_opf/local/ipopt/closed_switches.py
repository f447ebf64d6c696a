"""Closed switches as CasADi variables and equations."""

import casadi
import numpy as np

from noa_opf.arrays import incidence
from noa_opf.grid.network import Network
from noa_opf.local.ipopt.named_vectors import Between, pick, times
from noa_opf.local.switches import Switches


class ClosedSwitches(Switches):
    def __init__(self, network: Network) -> None:
        super().__init__(network)
        closed, count = self.closed, len(network.branches.rows)
        self._into_ends = incidence(closed, count + closed, 2 * count).T
        sizes = {"sent_p": len(closed), "sent_q": len(closed)}
        sizes |= {"potential_p": len(self.followers), "potential_q": len(self.followers)}
        self.variables = {
            name: Between(-np.inf, casadi.MX.sym(name, size), np.inf) for name, size in sizes.items()
        }

    def added_to(self, p: casadi.MX, q: casadi.MX) -> tuple[casadi.MX, casadi.MX]:
        """The power into every branch end, with what the switches send."""
        sent_p, sent_q, _, _ = (block.value for block in self.variables.values())
        return p + times(self._into_ends, sent_p), q + times(self._into_ends, sent_q)

    def equations(self, vm: casadi.MX, va: casadi.MX) -> dict[str, Between]:
        p, q, potential_p, potential_q = (block.value for block in self.variables.values())
        followers, r, x = self.followers, self.impedance.real, self.impedance.imag
        zeros = {
            "same_magnitude": pick(vm, followers) - pick(vm, self.leader[followers]),
            "same_angle": pick(va, followers) - pick(va, self.leader[followers]),
            "division_p": p * r + q * x - times(self.drop, potential_p),
            "division_q": q * r - p * x - times(self.drop, potential_q),
        }
        return {name: Between(0.0, value, 0.0) for name, value in zeros.items()}
