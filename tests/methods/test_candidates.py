"""Which point is kept, and the further starts."""

from dataclasses import replace

import numpy as np
import pytest
from networks import HARD_CASES, awkward_case
from samples import answer, candidates_of, small

from noa_opf import load_case, solve
from noa_opf.grid.per_unit import build_network
from noa_opf.local.starts import flat_start, random_start


def credits_the_local_solver(result):
    noted = any("the local solver's alone" in note for note in result.notes)
    assert noted == (result.start in ("flat", "random"))
    return noted


@pytest.mark.parametrize(("name", "cost"), [("weak_tie_q0", 12037.6299), ("negative_prices_0", -7742.4049)])
def test_further_starts_find_the_best_point_and_take_the_credit(name, cost):
    result = solve(load_case(HARD_CASES / f"{name}.m"))
    assert result.status == "solved"
    assert result.cost == pytest.approx(cost, rel=1e-5)
    assert credits_the_local_solver(result)


def test_the_papers_method_keeps_its_own_point():
    result = solve(load_case(HARD_CASES / "negative_prices_0.m"), method="paper")
    assert result.status == "solved"
    assert not credits_the_local_solver(result)


@pytest.mark.parametrize(
    ("solver", "seed", "best"),
    [
        *(("ipopt", 13, -4773.0857), ("ipopt", 47, -7250.0384), ("ipopt", 50, 3724.7383)),
        *(("native", 19, -10027.6938), ("native", 47, -7250.0384)),
    ],
)
def test_the_default_finds_the_best_of_60_other_starts_where_the_flat_start_does_not(solver, seed, best):
    case = awkward_case(seed)
    default, local = solve(case, local_solver=solver), answer(case, method="local", local_solver=solver)
    assert default.lower_bound <= default.cost == pytest.approx(best, rel=1e-6)
    assert local.cost is None or local.cost > default.cost + 1


@pytest.mark.parametrize("seed", [0, 1, 4, 5])
def test_the_default_never_costs_more_than_the_local_method(seed):
    default, local = solve(awkward_case(seed)), solve(awkward_case(seed), method="local")
    assert default.lower_bound <= default.cost <= local.cost + 1e-6 * abs(local.cost)


def test_starts_follow_the_gap_and_are_bounded_in_count_and_time():
    candidates = candidates_of(small())
    candidates.polish(flat_start(candidates.network))
    first = candidates.incumbent
    for bound, starts in ((first.cost, 0), (first.cost * (1 - 1e-5), 1), (0.0, 97), (None, 97)):
        candidates.explore(bound, gap_tol=1e-4)
        assert candidates.further_starts == starts
    assert candidates.incumbent is first

    late = candidates_of(small("too_much_load"), limit=1e-9)
    late.explore(None, gap_tol=1e-4)
    assert (late.incumbent, late.further_starts) == (None, 1)


def test_a_large_network_gets_random_starts_too():
    candidates = candidates_of(load_case("case1354pegase"))
    candidates.explore(None, gap_tol=1e-4)
    assert candidates.further_starts == 1 + 10_000 // 1354


def test_ipopt_alone_gets_fewer_starts():
    candidates = candidates_of(load_case("case118"), solver="ipopt")
    candidates.explore(None, gap_tol=1e-4)
    assert (candidates.further_starts, candidates.incumbent.solver) == (1 + 500 // 118, "ipopt")


def test_a_random_start_repeats_and_is_finite_within_infinite_limits():
    network = build_network(small("infinite_limits"))
    first, again, other = (random_start(network, seed) for seed in (1, 1, 2))
    assert first.output.tolist() == again.output.tolist() != other.output.tolist()
    assert np.isfinite(first.output).all()
    assert ((network.units.lower <= first.output) & (first.output <= network.units.upper)).all()


@pytest.mark.parametrize(("saving", "wins"), [(1e-8, False), (1e-4, True)])
def test_a_point_without_prices_must_be_cheaper_by_more_than_rounding(saving, wins):
    candidates = candidates_of(small())
    candidates.rescue()
    converged = candidates.incumbent
    stopped = replace(
        converged, dispatch=replace(converged.dispatch, prices=None), cost=converged.cost * (1 - saving)
    )
    assert stopped.displaces(converged) == wins
    assert converged.displaces(stopped) != wins
