"""The native solver from outside: against Clarabel, and at its limits."""

import math
from dataclasses import replace

import numpy as np
import pytest
from conic.native.problems import awkward_problem, native, relaxation_of, violation
from networks import CASES, REFERENCE, figures, random_case

from noa_opf import load_case
from noa_opf.arrays import Sparse
from noa_opf.conic.backends import open_backend
from noa_opf.conic.bound import DualBound
from noa_opf.conic.solver_settings import SolverSettings
from noa_opf.methods.spectra import measure, penalise_all_bags, penalise_bad_bags


def clarabel(problem, penalty=None):
    return open_backend(problem, SolverSettings("clarabel"), 1, print).solve(penalty, math.inf)


def solved(backend, penalty=None):
    solution = backend.solve(penalty, math.inf)
    assert solution.status == "solved", solution.detail
    return solution


@pytest.mark.parametrize("seed", range(12))
def test_random_networks_agree_with_clarabel(seed):
    problem = relaxation_of(random_case(seed, buses=3 + 3 * seed))
    solution = solved(native(problem))
    value = problem.objective(solution.x)
    assert value == pytest.approx(problem.objective(clarabel(problem).x), rel=1e-6)
    assert DualBound(problem).value(solution.multipliers) == pytest.approx(value, rel=1e-7)
    assert violation(problem, solution.x) < 1e-7
    assert max(solution.residuals.values()) <= 1e-8


@pytest.mark.parametrize("load_factor", [1.8, 2.4, 10])
@pytest.mark.parametrize("seed", range(6))
def test_overloaded_networks_get_clarabels_verdict(seed, load_factor):
    problem = relaxation_of(random_case(seed, 5 + 4 * seed, load_factor))
    solution = native(problem).solve(None, math.inf)
    assert solution.status == clarabel(problem).status
    assert DualBound(problem).proves_infeasible(solution.multipliers) == (solution.status == "infeasible")


@pytest.mark.parametrize("redundant", [False, True])
@pytest.mark.parametrize("seed", range(10))
def test_every_kind_of_constraint_agrees_with_clarabel(seed, redundant):
    problem = awkward_problem(seed, redundant=redundant)
    x = solved(native(problem)).x
    assert problem.objective(x) == pytest.approx(problem.objective(clarabel(problem).x), rel=1e-6)
    assert violation(problem, x) < 1e-7


def test_a_problem_with_only_a_matrix_is_solved():
    problem = awkward_problem(0)
    width = problem.pattern.width
    bare = replace(
        problem,
        **{name: getattr(problem, name)[:width] for name in ("quadratic", "linear", "lower", "upper")},
        **{name: Sparse((0, width)) for name in ("equalities", "inequalities", "socs")},
        **{name: np.zeros(0) for name in ("targets", "limits", "radii")},
    )
    assert violation(bare, solved(native(bare)).x) < 1e-8


@pytest.mark.parametrize("path", sorted(CASES.glob("*.m")), ids=lambda path: path.stem)
def test_each_feature_of_a_case_file_is_certified(path):
    problem = relaxation_of(load_case(path))
    solution, bound = native(problem).solve(None, math.inf), DualBound(problem)
    if path.stem == "too_much_load":
        assert solution.status == "infeasible" and bound.proves_infeasible(solution.multipliers)
    else:
        assert solution.status == "solved" and violation(problem, solution.x) < 1e-7
        assert bound.value(solution.multipliers) == pytest.approx(problem.objective(solution.x), rel=1e-7)


@pytest.mark.parametrize("name", ["case39", "case300", "case1354pegase"])
def test_relaxations_match_the_reference(name):
    problem = relaxation_of(load_case(name))
    expected = figures(REFERENCE / "relaxation.csv", "relaxation_cost")[name]
    assert problem.objective(solved(native(problem)).x) == pytest.approx(expected, rel=1e-6)


def test_the_single_bad_bag_of_2736sp_is_found():
    problem = relaxation_of(load_case("polish2736sp"))
    second = np.sort(measure(problem.pattern, solved(native(problem)).x).second)
    assert second[-1] == pytest.approx(3.4e-5, rel=0.02)
    assert second[-2] < 1e-5


@pytest.fixture(scope="module")
def case118():
    problem = relaxation_of(load_case("case118"))
    return problem, measure(problem.pattern, solved(native(problem)).x)


@pytest.mark.parametrize("eps", [1e-5, 1e-6])
@pytest.mark.parametrize("mu", [1e5, 1e8, 1e10])
def test_subproblems_with_spread_weights_descend_and_meet_their_caps(case118, mu, eps):
    problem, iterate = case118
    weights = mu * 10 ** np.random.default_rng(0).uniform(-4, 0, problem.pattern.order)
    penalty = penalise_bad_bags(iterate, weights, eps)
    x = solved(native(problem), penalty).x
    assert (
        problem.objective(x) + penalty.linear @ x < problem.objective(iterate.x) + penalty.linear @ iterate.x
    )
    assert (penalty.caps @ x <= (1 + 1e-6) * penalty.limits).all()
    assert violation(problem, x) < 1e-6


@pytest.mark.parametrize("capped", [True, False])
def test_subproblems_agree_with_clarabel(case118, capped):
    problem, iterate = case118
    weights = np.full(problem.pattern.order, 1e5)
    penalty = penalise_bad_bags(iterate, weights, 1e-5) if capped else penalise_all_bags(iterate, weights)
    points = solved(native(problem), penalty).x, clarabel(problem, penalty).x
    ours, theirs = (problem.objective(x) + penalty.linear @ x for x in points)
    assert ours == pytest.approx(theirs, rel=2e-6)


@pytest.mark.parametrize("steps", [1, 4, 10])
def test_a_solve_stopped_early_still_yields_a_bound(case118, steps):
    problem, optimum = case118
    solution = native(problem, max_steps=steps).solve(None, math.inf)
    assert (solution.status, solution.steps) == ("iteration_limit", steps)
    assert -math.inf < DualBound(problem).value(solution.multipliers) < problem.objective(optimum.x)


def test_no_step_is_taken_after_the_time_limit(case118):
    problem, optimum = case118
    solution = native(problem).solve(None, 0.0)
    assert (solution.status, solution.steps) == ("time_limit", 0)
    assert DualBound(problem).value(solution.multipliers) < problem.objective(optimum.x)


def test_an_unreachable_tolerance_is_retried_and_not_passed_off_as_solved(case118):
    problem, optimum = case118
    notices = []
    solution = native(problem, say=notices.append, tolerance=1e-20).solve(None, math.inf)
    assert solution.status == "inaccurate"
    assert any("more cautiously" in notice for notice in notices)
    assert problem.objective(solution.x) == pytest.approx(problem.objective(optimum.x), rel=1e-7)


def test_the_number_of_threads_changes_no_digit():
    problem = relaxation_of(random_case(0, buses=260))
    alone, together = (native(problem, threads, max_steps=6).solve(None, math.inf) for threads in (1, 3))
    assert np.array_equal(alone.x, together.x)


def test_a_branch_of_vanishing_impedance_is_solved_and_certified():
    case = load_case("case16am")  # has x = 1e-8, and too small a unit
    case.gen[:, [3, 4, 8]] = 100, -100, 100
    problem = relaxation_of(case)
    solution = solved(native(problem))
    assert DualBound(problem).value(solution.multipliers) == pytest.approx(
        problem.objective(solution.x), rel=1e-5
    )


def test_caps_below_rounding_end_in_failure_and_not_in_an_exception(case118):
    problem, iterate = case118
    penalty = penalise_bad_bags(iterate, np.full(problem.pattern.order, 1e5), 1e-5)
    solution = native(problem).solve(replace(penalty, limits=1e-20 * penalty.limits), math.inf)
    assert solution.status == "failed"


def test_an_inequality_across_cliques_is_refused():
    problem = awkward_problem(0)
    trace = Sparse((np.arange(problem.width) < problem.pattern.order)[None] * 1.0)
    with pytest.raises(ValueError, match="within one clique"):
        native(replace(problem, inequalities=trace, limits=np.array([100.0]))).solve(None, math.inf)


def test_loads_of_hundreds_of_units_do_not_jam_the_start():
    problem = relaxation_of(load_case("case145"))
    solution = native(problem).solve(None, math.inf)
    assert solution.status == "infeasible" and DualBound(problem).proves_infeasible(solution.multipliers)
