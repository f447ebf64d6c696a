import shutil
import subprocess
import sys
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from networks import random_case

from noa_opf import InputError, Progress, load_case, solve


@pytest.mark.parametrize("solver", ["native", "clarabel"])
@pytest.mark.parametrize(("name", "mu"), [("case5", 5e3), ("case39", 30.0), ("case118", 30.0)])
def test_the_objective_of_10a_never_rises(name, mu, solver):
    """Proposition 1."""
    method = {"name": "paper", "penalty": "all_bags"}
    history = solve(load_case(name), solver=solver, method=method, mu=mu, max_iterations=4).history
    objective = [row.cost + mu * row.penalty for row in history]
    assert len(objective) > 2
    assert objective[1] < objective[0]
    assert all(after <= before * (1 + 1e-7) for before, after in pairwise(objective))


class Eigenvalues(Progress):
    def __init__(self):
        self.seen = []

    def bags(self, bags):
        if bags.second_eigenvalue_end is not None:
            self.seen.append(bags.second_eigenvalue_end)


@pytest.mark.parametrize("solver", ["native", "clarabel"])
def test_9b_keeps_good_bags_good(solver):
    eigenvalues = Eigenvalues()
    solve(load_case("case118"), solver=solver, method="paper", mu=30, max_iterations=3, progress=eigenvalues)
    bad = np.array(eigenvalues.seen) > 1e-5
    assert bad[1].any()
    assert not (bad[1:] & ~bad[:-1]).any()


def test_a_given_mu_stays_and_max_iterations_ends_the_run_with_its_best():
    result = solve(load_case("case5"), method="paper", mu=10, max_iterations=3)
    assert [row.mu for row in result.history] == [None, 10, 10, 10]
    assert (result.status, result.iterations, result.rank_one) == ("solved", 3, False)
    assert "max_iterations" in result.reason


def test_multipliers_scale_mu_bag_by_bag():
    case = load_case("case5")
    scaled = solve(case, method={"name": "paper", "multipliers": dict.fromkeys(range(1, 6), 4)}, mu=1e5)
    assert scaled.noa_cost == pytest.approx(solve(case, method="paper", mu=4e5).noa_cost, rel=1e-9)
    single = solve(case, method={"name": "paper", "multipliers": {3: 4}}, mu=1e5)
    assert single.history[1].mu == 4e5
    assert single.history[1].cost != pytest.approx(scaled.history[1].cost, rel=1e-6)


def test_the_hybrid_owns_up_to_its_restart():
    result = solve(load_case("case5"), method={"name": "hybrid", "restart_after": 0})
    assert [row.phase for row in result.history] == ["relaxation", "restart"]
    assert (result.restarted, result.rank_one) == (True, True)
    assert result.noa_cost == pytest.approx(result.cost, rel=1e-6)


@pytest.mark.parametrize("solver", ["native", "clarabel", "scs"])
def test_an_unfinished_solve_is_never_read_as_a_solution(solver):
    result = solve(load_case("case30"), solver={"backend": solver, "max_steps": 2})
    assert [result.relaxation_cost, result.noa_cost, result.rank_one, result.history[0].cost] == [None] * 4
    assert "iteration_limit" in result.reason
    assert any("the local solver tries alone" in note for note in result.notes)


def test_a_breakdown_of_the_native_solver_falls_back_to_clarabel_and_says_so():
    result = solve(load_case("case9"), method="relaxation", solver={"backend": "native", "tolerance": 1e-30})
    assert any("falling back to Clarabel" in note for note in result.notes)
    assert (result.status, result.relaxation_cost) == ("unsolved", None)


def test_time_limit_ends_the_run_and_says_so():
    result = solve(load_case("case300"), time_limit=1e-6)
    assert "time_limit" in result.reason
    assert result.history == ()


def test_a_resumed_run_repeats_no_sdp_and_ends_the_same(tmp_path):
    case, path = load_case("case5"), tmp_path / "checkpoint.npz"
    whole = solve(case, method="paper", eps_tol=1e-7, mu=5e3, max_iterations=4)
    begun = solve(case, method="paper", eps_tol=1e-7, mu=5e3, max_iterations=1, checkpoint=path)
    resumed = solve(case, method="paper", eps_tol=1e-7, mu=5e3, max_iterations=4, checkpoint=path)
    assert resumed.history[:2] == begun.history  # their seconds too
    assert resumed.iterations > 1
    assert resumed.summary() | {"seconds": 0, "notes": 0} == whole.summary() | {"seconds": 0, "notes": 0}


def test_a_checkpoint_of_another_run_is_refused_and_kept(tmp_path):
    path = tmp_path / "checkpoint.npz"
    solve(load_case("case9"), checkpoint=path)
    saved = path.read_bytes()
    with pytest.raises(InputError, match="another case, mu, method"):
        solve(load_case("case5"), mu=1e4, checkpoint=path)
    assert path.read_bytes() == saved
    path.write_bytes(saved[:100])
    with pytest.raises(InputError, match="not a readable checkpoint"):
        solve(load_case("case9"), checkpoint=path)


def test_prices_are_the_cost_of_one_more_megawatt_or_megavar():
    case = load_case("case30")
    base = solve(case, method="local")
    for column, prices in ((2, base.point.price_p), (3, base.point.price_q)):
        case.bus[7, column] += 1e-4
        assert (solve(case, method="local").cost - base.cost) / 1e-4 == pytest.approx(prices[7], rel=1e-2)
        case.bus[7, column] -= 1e-4


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"mu": -1}, "mu must be a positive number or auto"),
        ({"eps_tol": float("nan")}, "eps_tol must be a positive number"),
        ({"solver": "mosek"}, "solver must be one of"),
        ({"solver": {"backend": "cvxpy", "name": "OSQP"}}, "no SDP solver named 'OSQP'"),
        ({"method": "dense"}, "at most 60 buses"),
        ({"method": {"multipliers": {999: 2}}}, "names bus 999"),
        ({"tolerance": 1e-3}, "there is no setting tolerance"),
    ],
)
def test_bad_settings_are_refused_by_name(settings, message):
    with pytest.raises(InputError, match=message):
        solve(load_case("case118"), **settings)


def test_a_problem_that_cannot_fit_is_refused_with_the_figure():
    case = random_case(0, buses=1400)  # random chords make a clique of over a hundred buses
    with pytest.raises(InputError, match=r"needs about [\d.]+ GB"):
        solve(case, solver="clarabel")


def test_solving_from_python_imports_neither_hydra_nor_mlflow():
    program = (
        "import sys, noa_opf;"
        "noa_opf.solve(noa_opf.load_case('case9'), solver='clarabel', local_solver='ipopt');"
        "print({'hydra', 'mlflow', 'cvxpy', 'numba'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "set()"


def test_a_checkpoint_of_format_1_still_resumes(tmp_path):
    path = shutil.copy(Path(__file__).with_name("format_1_checkpoint.npz"), tmp_path)
    result = solve(
        load_case("case5"), solver="clarabel", method="paper", mu=5e3, max_iterations=2, checkpoint=path
    )
    assert result.seconds["relaxation"] is None
    assert result.iterations == 2
    assert result.lower_bound == pytest.approx(16635.78, rel=1e-6)
