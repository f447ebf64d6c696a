"""Closed switches as the local solvers model them: their buses share a voltage, and each has its own flow."""

import numpy as np

from noa_opf.arrays import incidence
from noa_opf.grid.columns import NO_IMPEDANCE
from noa_opf.grid.network import Network
from noa_opf.grid.topology import components


class Switches:
    """Ohm's law, magnified and on potentials of its own, serves only to divide the flow around loops.

    With p + jq sent from each switch's from end, and two potentials at each follower, it reads
    p r + q x = drop @ potential_p, and q r - p x = drop @ potential_q.
    """

    def __init__(self, network: Network) -> None:
        branches, n = network.branches, network.size
        self.closed = np.flatnonzero(branches.closed)
        from_bus, to_bus = branches.from_bus[self.closed], branches.to_bus[self.closed]
        group = components(n, from_bus, to_bus) if len(self.closed) else np.arange(n)
        self.leader = np.unique(group, return_index=True)[1][group]  # the first bus that each is joined to
        self.followers = np.flatnonzero(self.leader != np.arange(n))
        self.drop = incidence(from_bus, to_bus, n)[:, self.followers]

        impedance = branches.impedance[self.closed]
        impedance = np.where(abs(impedance) < NO_IMPEDANCE, 1j * NO_IMPEDANCE, impedance)
        largest, rising = np.ones(n, dtype=complex), np.argsort(abs(impedance))
        largest[group[from_bus[rising]]] = impedance[rising]
        has_loop = np.bincount(group[from_bus], minlength=n) >= np.bincount(group, minlength=n)
        self.impedance = np.where(has_loop[group[from_bus]], impedance / largest[group[from_bus]], 1.0)
