from dataclasses import replace

import numpy as np
import pytest
from samples import candidates_of

from noa_opf import Progress, load_case, solve
from noa_opf.grid.case import Formulation
from noa_opf.grid.per_unit import build_network
from noa_opf.local.starts import flat_start
from noa_opf.relaxation.certificate import _leaf_bounds, certified_bound
from noa_opf.relaxation.ports import Ports
from noa_opf.relaxation.tree import Tree

CASE = load_case("pglib_opf_case73_ieee_rts__sad")
MOST_SDPS = 200  # branching alone leaves this case open after 2,000


class StopAfter(Progress):
    def __init__(self, rows):
        self.rows = rows

    def iteration(self, row):
        if row.iteration == self.rows:
            raise KeyboardInterrupt


@pytest.fixture(scope="module")
def proved():
    return solve(CASE, method="global", progress=StopAfter(MOST_SDPS))


def test_probes_close_a_gap_that_many_voltages_share(proved):
    assert proved.optimal and proved.cost == pytest.approx(2.2760e05, rel=1e-4)  # PGLib's table
    assert (proved.certificate["tree_quantity"][1:] < len(CASE.bus)).sum() > 20
    assert certified_bound(CASE, Formulation(), proved.certificate) == pytest.approx(proved.lower_bound, 1e-9)


def test_no_leaf_has_a_bound_above_the_cost_of_a_feasible_point_in_it(proved):
    """An optimum with one voltage held near a probe's new limit is feasible, and costs little more."""
    network = build_network(CASE, Formulation())
    ports, random, visited = Ports(network), np.random.default_rng(0), set()
    tree = Tree.from_certificate(ports.whole, proved.certificate)
    bounds = dict(zip(tree.leaves(), _leaf_bounds(ports, network, proved.certificate), strict=True))
    for node in [node for node in tree.nodes[1::2] if node.quantity < network.size]:
        bus, held = CASE.bus.copy(), np.sqrt(node.upper) + 0.002 * random.normal()
        bus[node.quantity, 11:13] = np.clip(held, *bus[node.quantity, [12, 11]])
        candidates = candidates_of(replace(CASE, bus=bus))
        candidates.polish_once(flat_start(candidates.network))
        if (found := candidates.incumbent) is None:
            continue
        point = found.point
        voltage = point.vm * np.exp(1j * np.radians(point.va))
        power = voltage[ports.bus] * (ports.rows @ voltage).conj()
        at, leaf = np.concatenate([point.vm**2, power.real, power.imag]), 0
        while children := tree.nodes[leaf].children:
            below = tree.nodes[children[0]]
            leaf = children[int(at[below.quantity] > below.upper)]
        assert bounds[leaf] <= found.cost * (1 + 1e-7)
        visited.add(leaf)
    assert len(visited) > 10


def test_a_search_that_was_stopped_among_its_probes_goes_on_with_them(tmp_path):
    checkpoint = tmp_path / "checkpoint.npz"
    with pytest.raises(KeyboardInterrupt):
        solve(CASE, method="global", checkpoint=checkpoint, progress=StopAfter(30))
    assert solve(CASE, method="global", checkpoint=checkpoint, progress=StopAfter(MOST_SDPS)).optimal
