"""The relaxation (8): problem (3) without its rank constraint, over the bags of a network."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import Self

import numpy as np

from noa_opf.arrays import Complexes, Floats, Integers, Sparse
from noa_opf.conic.edge_pattern import EdgePattern
from noa_opf.conic.pattern import Pattern
from noa_opf.conic.problem import ConicProblem, ScalingHints
from noa_opf.grid.network import Network, differ_only_in_loads
from noa_opf.relaxation import constraints
from noa_opf.relaxation.bags import island_bags, minimum_fill_bags
from noa_opf.relaxation.constraints import Rows, Variables, stack
from noa_opf.relaxation.cuts import lifted_nonlinear_cuts
from noa_opf.relaxation.implied_limits import implied_limits


class Relaxation:
    """A network's conic problem, and its constraints by name. With `dense`, each island is a single bag.

    Saved certificates refer to these names and to the order and scale of their rows.
    """

    def __init__(
        self,
        network: Network,
        cuts: bool = False,
        dense: bool = False,
        bags: Sequence[Integers] | Pattern | None = None,
    ) -> None:
        buses, branches = network.buses, network.branches
        if dense:
            bags = island_bags(buses.island)
        bags = bags or minimum_fill_bags(network.size, branches.from_bus, branches.to_bus)
        self.pattern = bags if isinstance(bags, Pattern) else Pattern(bags)
        self.network = network
        self.bags = self.pattern.cliques if dense else self.pattern.bags
        self.complex_variables = self.pattern.order + len(self.pattern.pairs)  # of W, up to symmetry
        self.variables = x = Variables(network, self.pattern)

        self.equalities = {
            "power_balance": constraints.power_balance(x),  # (3b)
            "unit_equalities": constraints.unit_equalities(x),
        }
        if len(network.own_limits):
            self.equalities["own_limits"] = constraints.own_limits(x)
        self.inequalities = {
            "voltage_differences": constraints.voltage_differences(x),  # (3g)
            "angle_limits": constraints.angle_limits(x),  # (3h)
            "capability_curves": constraints.capability_curves(x),
            "cost_segments": constraints.cost_segments(x),
        }
        self.socs: dict[str, Rows] = {}
        apparent = network.formulation.flow_limit == "apparent"
        (self.socs if apparent else self.inequalities)["flow_limits"] = constraints.flow_limits(x)  # (3f)
        if cuts:
            self.inequalities["cuts"] = lifted_nonlinear_cuts(x, np.maximum(buses.vmin, 0), buses.vmax)
        problem = self._assemble()
        self.problem = replace(problem, implied=implied_limits(x, problem))

    def for_loads(self, network: Network) -> Self | None:
        """The relaxation of another network, on these rows. None if it differs in anything but its loads."""
        if not differ_only_in_loads(self.network, network):
            return None
        model, load = copy.copy(self), network.buses.load
        model.network, model.variables = network, replace(self.variables, network=network)
        balance = self.equalities["power_balance"]._replace(bound=np.concatenate([load.real, load.imag]))
        model.equalities = self.equalities | {"power_balance": balance}
        targets = np.concatenate([rows.bound for rows in model.equalities.values()])
        problem = replace(self.problem, constant=network.costs.constant, targets=targets, implied=None)
        model.problem = replace(problem, implied=implied_limits(model.variables, problem))
        return model

    def restricted(self, families: dict[str, Rows], least: Floats, most: Floats) -> Self:
        """With further inequalities, and W's diagonal within these limits."""
        model, n = copy.copy(self), self.network.size
        model.inequalities = self.inequalities | families
        rows = _without_zeros(stack(*model.inequalities.values()))
        model.problem = replace(
            self.problem,
            inequalities=rows.matrix,
            limits=rows.bound,
            lower=np.concatenate([least, self.problem.lower[n:]]),
            upper=np.concatenate([most, self.problem.upper[n:]]),
        )
        return model

    def on_branches(self) -> Self:
        """The second-order cone relaxation: the same rows, with W semidefinite only on each branch."""
        model, branches = copy.copy(self), self.network.branches
        model.pattern = EdgePattern(self.pattern.bags, branches.from_bus, branches.to_bus)
        model.bags, model.problem = model.pattern.cliques, replace(self.problem, pattern=model.pattern)
        model.complex_variables = model.pattern.order + sum(len(bag) - 1 for bag in model.bags)
        return model

    def _assemble(self) -> ConicProblem:
        x, costs, branches = self.variables, self.network.costs, self.network.branches
        on_w, on_sums = np.zeros(self.pattern.width), np.zeros(len(self.network.own_limits))
        no_socs = Rows(Sparse((0, x.width), dtype=complex), np.zeros(0))
        return ConicProblem(
            self.pattern,
            np.concatenate([on_w, costs.quadratic, 0 * x.curve_scale, on_sums]),  # F(W)
            np.concatenate([on_w, costs.linear, x.curve_scale, on_sums]),
            costs.constant,
            *_without_zeros(stack(*self.equalities.values())),
            *_without_zeros(stack(*self.inequalities.values())),
            *_without_zeros(stack(no_socs, *self.socs.values())),
            *constraints.variable_limits(x),  # (3c), (3d), (3e)
            ScalingHints(branches.from_bus, branches.to_bus, branches.ratio, abs(branches.impedance)),
        )

    def output(self, x: Floats) -> Floats:
        return x[self.variables.outputs]

    def cost(self, x: Floats) -> float:
        """F(W)."""
        return self.network.costs.at(self.output(x))

    def join(self, w: Floats, output: Floats) -> Floats:
        """The x of these entries of W and these outputs."""
        variables, sums = self.variables, np.zeros(len(self.network.own_limits))
        x = np.concatenate([w, output, self.network.costs.curves_at(output) / variables.curve_scale, sums])
        if len(sums):
            x[variables.own_sums] = variables.own_terms @ x
        return x

    def lift(self, voltage: Complexes, output: Floats) -> Floats:
        """The x of an operating point: W = V V^H."""
        return self.join(self.pattern.outer_product(voltage), output)


def _without_zeros(rows: Rows) -> Rows:
    rows.matrix.eliminate_zeros()
    return rows
