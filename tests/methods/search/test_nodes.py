import math
from dataclasses import replace

import numpy as np
import pytest
from networks import HARD_CASES

from noa_opf import load_case, solve
from noa_opf.methods.search.nodes import NodeSolver


@pytest.fixture
def node_solver(monkeypatch):
    """That of a search which has just begun."""
    made, make = [], NodeSolver.__init__

    def keep(solver, *arguments):
        make(solver, *arguments)
        made.append(solver)
        raise KeyboardInterrupt

    monkeypatch.setattr(NodeSolver, "__init__", keep)
    with pytest.raises(KeyboardInterrupt):
        solve(load_case(HARD_CASES / "negative_prices_0.m"), method="global", threads=1)
    return made[0]


@pytest.mark.parametrize(("open_gap", "is_reduced"), [(100.0, False), (1e-9, True)])
def test_the_cut_slack_shrinks_only_for_the_gap_of_the_whole_proof(node_solver, open_gap, is_reduced):
    box, before = node_solver.tightener.ports.whole, node_solver.cut_slack
    (first,) = node_solver.solve_siblings([box], math.inf, 1e-5, math.inf)
    # Asked for 1e-5, a solve takes the same steps as long as the cutoff is that near.
    cutoff = first.bound
    for _ in range(2):
        (node,) = node_solver.solve_siblings([box], cutoff, 1e-5, math.inf)
        cutoff = node.bound + 1e-9
    (node,) = node_solver.solve_siblings([box], cutoff, 1e-5, open_gap)
    assert node.bound == pytest.approx(cutoff - 1e-9, abs=1e-10)
    assert (node_solver.cut_slack < before) == is_reduced


def test_the_rank_test_sees_what_no_pair_of_buses_shows(node_solver):
    node = node_solver.solve(node_solver.tightener.ports.whole, math.inf)
    pattern, random = node.model.pattern, np.random.default_rng(0)

    def has_rank_one(w):
        x = np.r_[w, node.x[pattern.width :]]
        return replace(node, solution=replace(node.solution, x=x)).has_rank_one()

    def phases(count):
        return np.exp(1j * random.normal(size=count))

    exact = pattern.outer_product(phases(pattern.order))
    assert has_rank_one(exact)
    assert not has_rank_one(exact + 1e-5 * pattern.outer_product(phases(pattern.order)))
    assert not has_rank_one(pattern.pack(lambda k, m: np.where(k == m, 1, phases(len(k)))))
