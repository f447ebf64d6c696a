"""The relaxation within a box, with the current cuts."""

import copy
import math
from typing import Self

import numpy as np
import scipy.sparse as sp

from noa_opf.arrays import Complexes, Floats, Integers, Sparse
from noa_opf.conic.bound import DualBound
from noa_opf.conic.problem import Multipliers
from noa_opf.grid.costs import within_ranges
from noa_opf.grid.network import Network
from noa_opf.relaxation.constraints import Rows
from noa_opf.relaxation.current_cuts import KINDS, WALLS, current_cuts
from noa_opf.relaxation.cuts import lifted_nonlinear_cuts, weighted_sums
from noa_opf.relaxation.implied_limits import with_implied_voltages
from noa_opf.relaxation.model import Relaxation
from noa_opf.relaxation.multipliers import Certificate, to_certificate, to_multipliers
from noa_opf.relaxation.ports import Box, Ports, pairs_in_rows
from noa_opf.relaxation.tree import Evidence, Tree


class Tightener:
    """The relaxation for any box, on a pattern in which each chosen bus shares a bag with its neighbours."""

    def __init__(self, ports: Ports, chosen: Integers, model: Relaxation) -> None:
        self.ports, self.chosen, self.model = ports, chosen, model
        x = model.variables
        held = np.concatenate([chosen, np.arange(ports.network.size, ports.count)])
        rows = ports.rows[held]

        def by_port(row: Integers, weights: Complexes, k: Integers, m: Integers) -> Sparse:
            sums = Sparse((weights, (held[row], np.arange(len(row)))), (ports.count, len(row)))
            return Sparse(sums @ x.w(k.astype(np.int64), m.astype(np.int64)))

        # Each maps x to a value per port, which is zero at the buses that are not chosen.
        row, i, j = pairs_in_rows(rows)
        self.current = by_port(row, rows.data[i] * rows.data[j].conj(), rows.indices[i], rows.indices[j]).real
        entries = rows.tocoo()
        power = by_port(entries.row, entries.data.conj(), ports.bus[held][entries.row], entries.col)
        self.p, self.q = power.real, power.imag
        outputs = x.output[[cost.output for cost in ports.network.inexact_costs]]
        squares = x.square(np.arange(ports.network.size))
        self.quantities = Sparse(sp.vstack([squares, self.p, self.q, outputs], "csr"))
        self._terms = Sparse(sp.vstack([self.quantities, self.current], "csr"))  # what a cut is a sum of

    def for_loads(self, network: Network) -> Self | None:
        """The same for another network. None if that differs in anything but its loads."""
        if (model := self.model.for_loads(network)) is None:
            return None
        tightener = copy.copy(self)
        tightener.ports, tightener.model = Ports(with_implied_voltages(network)), model
        vars(tightener.ports).update(rows=self.ports.rows, squared_norm=self.ports.squared_norm)
        return tightener

    def for_outputs(self, box: Box) -> "Tightener":
        """The same, with the box's ranges of the outputs, and the closer costs that those allow."""
        lows, highs = (limits[self.ports.outputs] for limits in box)
        if all(
            map(np.array_equal, (lows, highs), (limits[self.ports.outputs] for limits in self.ports.whole))
        ):
            return self
        network = within_ranges(self.model.network, lows, highs)
        return Tightener(self.ports, self.chosen, Relaxation(network, bags=self.model.pattern))

    def within(
        self, box: Box, numbers: Integers, source: Box | None = None, cut_slack: float = 0.0
    ) -> Relaxation:
        """With the current cuts of these numbers, and the lifted nonlinear cuts.

        They are those of `source`, which holds `box`. `cut_slack` loosens the current cuts for a solver.
        """
        x, n, source = self.model.variables, self.ports.network.size, source or box
        port, cuts = numbers // KINDS, current_cuts(self.ports, source, numbers, walls=box)
        w, p, q = self.ports.quantities(port)
        current = self.quantities.shape[0] + port
        terms = (cuts.on_current, current), (cuts.on_w, w), (cuts.on_p, p), (cuts.on_q, q)
        matrix = weighted_sums(self._terms.shape[0], *terms) @ self._terms
        families = {
            "cuts": lifted_nonlinear_cuts(x, np.sqrt(source.lower[:n]), np.sqrt(source.upper[:n])),
            "current_cuts": Rows(matrix, cuts.limit + cut_slack * self.cut_slack(numbers)),
        }
        return self.model.restricted(families, box.lower[:n], box.upper[:n])

    def cut_slack(self, numbers: Integers) -> Floats:
        """One unit of slack, for each of these cuts."""
        return self.ports.squared_norm[numbers // KINDS] * (numbers % KINDS < min(WALLS))

    def bound(self, tree: Tree, leaf: int, evidence: Evidence) -> float:
        """What the evidence proves about a leaf: infinity if it holds no feasible point."""
        with np.errstate(all="ignore"):
            numbers = evidence.multipliers["current_cut_numbers"]
            source = tree.box(evidence.source)
            model = self.for_outputs(source).within(tree.box(leaf), numbers, source)
            bound, multipliers = DualBound(model.problem), to_multipliers(model, evidence.multipliers)
        if evidence.is_ray:
            return math.inf if bound.proves_infeasible(multipliers) else -math.inf
        return bound.value(multipliers)


def named_multipliers(model: Relaxation, numbers: Integers, multipliers: Multipliers) -> Certificate:
    return {**to_certificate(model, multipliers), "current_cut_numbers": numbers}


def plain_evidence(model: Relaxation, certificate: Certificate) -> Evidence:
    """The certificate of a relaxation with no current cuts, as evidence for the whole box."""
    buses = model.network.buses
    lifted = lifted_nonlinear_cuts(model.variables, np.maximum(buses.vmin, 0), buses.vmax)
    unused = {
        "cuts": 0 * lifted.bound,
        "current_cuts": np.zeros(0),
        "current_cut_numbers": np.zeros(0, np.int64),
    }
    return Evidence(0, unused | dict(certificate))
