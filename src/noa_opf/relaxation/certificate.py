"""What a certificate proves about a case. Everything is rebuilt from the case, and nothing is solved."""

import math

import numpy as np

from noa_opf.conic.bound import DualBound
from noa_opf.errors import InputError
from noa_opf.grid.case import Case, Formulation
from noa_opf.grid.network import Network
from noa_opf.grid.per_unit import build_network
from noa_opf.relaxation.current_cuts import KINDS
from noa_opf.relaxation.model import Relaxation
from noa_opf.relaxation.multipliers import Certificate, to_multipliers
from noa_opf.relaxation.ports import Ports
from noa_opf.relaxation.tightened import Tightener
from noa_opf.relaxation.tree import Tree, is_tree


def certified_bound(case: Case, formulation: Formulation, certificate: Certificate) -> float:
    """A cost that no feasible point of the case undercuts. May be infinite."""
    network = build_network(case, formulation)
    if is_tree(certificate):
        return _lowest_leaf(network, certificate)
    model = Relaxation(network, cuts="cuts" in certificate)
    return DualBound(model.problem).value(to_multipliers(model, certificate))


def certifies_infeasibility(case: Case, formulation: Formulation, certificate: Certificate) -> bool:
    network = build_network(case, formulation)
    if is_tree(certificate):
        return _lowest_leaf(network, certificate) == math.inf
    model = Relaxation(network, cuts="cuts" in certificate)
    return DualBound(model.problem).proves_infeasible(to_multipliers(model, certificate))


def _lowest_leaf(network: Network, certificate: Certificate) -> float:
    ports = Ports(network)
    tree = Tree.from_certificate(ports.whole, certificate)
    leaves = {leaf: piece for leaf in tree.leaves() if (piece := tree.nodes[leaf].evidence)}
    if len(leaves) < len(tree.leaves()):
        return -math.inf
    numbers = [piece.multipliers.get("current_cut_numbers") for piece in leaves.values()]
    if not all(part is not None and part.ndim == 1 and part.dtype == np.int64 for part in numbers):
        raise InputError("the certificate does not say which cuts it uses")
    cut = np.unique(certificate["current_cut_numbers"] // KINDS)
    if not ((cut >= 0) & (cut < ports.count)).all():
        raise InputError("the certificate does not fit this case: it cuts a port that does not exist")
    chosen = cut[cut < network.size]
    tightener = Tightener(ports, chosen, Relaxation(network, bags=ports.bags(chosen)))
    return min(tightener.bound(tree, leaf, piece) for leaf, piece in leaves.items())
