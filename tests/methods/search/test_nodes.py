import math
from dataclasses import replace

import numpy as np
import pytest
from networks import HARD_CASES

from noa_opf import load_case, solve
from noa_opf.conic.native.algorithm.warm_start import InteriorPoint
from noa_opf.methods.search import branch_and_bound
from noa_opf.methods.search.nodes import NodeSolver

CASE = load_case(HARD_CASES / "negative_prices_0.m")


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
        solve(CASE, method="global", threads=1)
    return made[0]


@pytest.mark.parametrize(("open_gap", "is_reduced"), [(100.0, False), (1e-9, True)])
def test_the_cut_slack_shrinks_only_for_the_gap_of_the_whole_proof(node_solver, open_gap, is_reduced):
    node, before = node_solver.solve(node_solver.tightener.ports.whole, math.inf), node_solver.cut_slack
    exact = replace(node, bound=node.bound + node.solver_error)
    node_solver.adapt_slack(exact, exact.bound + 1e-9, open_gap)
    assert (node_solver.cut_slack < before) == is_reduced


def test_the_cut_slack_grows_again_once_the_solver_loses_more_than_it_costs(node_solver):
    node = node_solver.solve(node_solver.tightener.ports.whole, math.inf)
    node_solver.cut_slack = tight = node_solver.cut_slack / 10
    node_solver.adapt_slack(node, node.bound + 100, 100)
    assert node_solver.cut_slack == tight
    node_solver.adapt_slack(replace(node, bound=node.bound - 50), node.bound + 100, 100)
    assert node_solver.cut_slack > tight


def test_a_start_near_the_parents_optimum_saves_steps_and_proves_the_same(monkeypatch):
    """Over all the hard cases whose proof needs branching. A single one can lose a few steps."""

    def prove_all():
        names = ("low_voltage_only", "negative_prices_0", "stall_vmax_inf_55", "weak_tie_q0")
        results = [solve(load_case(HARD_CASES / f"{name}.m"), method="global") for name in names]
        assert all(result.optimal and result.nodes > 1 for result in results)
        return [row.solver_steps for result in results for row in result.history]

    near = prove_all()
    monkeypatch.setattr(InteriorPoint, "towards", lambda start, *_: start)
    far = prove_all()
    assert len(near) <= 1.1 * len(far) and sum(near) < 0.95 * sum(far)


def test_a_search_with_no_room_for_its_leaves_optima_still_ends(monkeypatch):
    monkeypatch.setattr(branch_and_bound, "_OPTIMA_BYTES", 0)
    result = solve(CASE, method="global")
    assert result.optimal and result.cost == pytest.approx(-7742.4049, rel=1e-6)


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
