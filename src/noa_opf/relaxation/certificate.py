"""What a certificate proves about a case. Everything is rebuilt from the case, and nothing is solved."""

import math
from collections.abc import Iterator

import numpy as np

from noa_opf.conic.bound import DualBound
from noa_opf.errors import InputError
from noa_opf.grid.case import Case, Formulation
from noa_opf.grid.network import Network
from noa_opf.grid.per_unit import build_network
from noa_opf.relaxation.current_cuts import KINDS
from noa_opf.relaxation.implied_limits import with_implied_voltages
from noa_opf.relaxation.migration import former_network, on_merged_buses, on_rescaled_limits
from noa_opf.relaxation.model import Relaxation
from noa_opf.relaxation.multipliers import Certificate, fitting, to_multipliers
from noa_opf.relaxation.ports import Ports
from noa_opf.relaxation.tightened import Tightener
from noa_opf.relaxation.tree import Tree, is_tree, read_evidence


def certified_bound(case: Case, formulation: Formulation, certificate: Certificate) -> float:
    """A cost that no feasible point of the case undercuts. May be infinite."""
    network = build_network(case, formulation)
    return max(bound_on(network, proof) for proof in _proofs(case, network, certificate))


def certifies_infeasibility(case: Case, formulation: Formulation, certificate: Certificate) -> bool:
    """Whether the certificate proves that the case has no feasible point."""
    network = build_network(case, formulation)
    return any(_rules_out(network, proof) for proof in _proofs(case, network, certificate))


def bound_on(network: Network, certificate: Certificate) -> float:
    """The lower bound that a certificate of this very network proves."""
    if is_tree(certificate):
        return _lowest_leaf(network, certificate)
    model = Relaxation(network, cuts="cuts" in certificate)
    return DualBound(model.problem).value(to_multipliers(model, certificate))


def _rules_out(network: Network, certificate: Certificate) -> bool:
    if is_tree(certificate):
        return _lowest_leaf(network, certificate) == math.inf
    model = Relaxation(network, cuts="cuts" in certificate)
    return DualBound(model.problem).proves_infeasible(to_multipliers(model, certificate))


def _proofs(case: Case, network: Network, certificate: Certificate) -> list[Certificate]:
    """The certificate, and what can be carried over from it if an earlier release's network differed."""
    former = former_network(case, network)
    pieces = [certificate]
    if former and is_tree(certificate):
        pieces = [piece.multipliers for piece in read_evidence(certificate)]
    if not (former and pieces and np.shape(pieces[0].get("power_balance", ())) == (2 * former.size,)):
        return [certificate, *on_rescaled_limits(case, network, certificate)]
    with fitting():
        return [on_merged_buses(former, network, piece) for piece in pieces]


def _lowest_leaf(network: Network, certificate: Certificate) -> float:
    """A leaf's cuts may rest on the voltage limits that the case implies, or on those that it states."""
    if (implied := with_implied_voltages(network)) is network:
        return min(_leaf_bounds(Ports(network), network, certificate))
    readings = [_leaf_bounds(Ports(reading), network, certificate, True) for reading in (implied, network)]
    return min(map(max, *readings))


def _leaf_bounds(
    ports: Ports, network: Network, certificate: Certificate, may_not_fit: bool = False
) -> Iterator[float]:
    tree = Tree.from_certificate(ports.whole, certificate)
    leaves = {leaf: piece for leaf in tree.leaves() if (piece := tree.nodes[leaf].evidence)}
    if len(leaves) < len(tree.leaves()):
        yield -math.inf
        return
    numbers = [piece.multipliers.get("current_cut_numbers") for piece in leaves.values()]
    if not all(part is not None and part.ndim == 1 and part.dtype == np.int64 for part in numbers):
        raise InputError("the certificate does not say which cuts it uses")
    cut = np.unique(certificate["current_cut_numbers"] // KINDS)
    if not ((cut >= 0) & (cut < ports.count)).all():
        raise InputError("the certificate does not fit this case: it cuts a port that does not exist")
    chosen = cut[cut < network.size]
    tightener = Tightener(ports, chosen, Relaxation(network, bags=ports.bags(chosen)))
    for leaf, piece in leaves.items():
        try:
            yield tightener.bound(tree, leaf, piece)
        except InputError:
            if not may_not_fit:
                raise
            yield -math.inf
