"""The paper's penalty on the lines: a feasible point from SDPs alone, with each solver."""

import json
import shutil
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from commands import UNTRACKED, run
from networks import awkward_case, random_case

from noa_opf import InputError, load_case, load_result, solve, solve_many
from noa_opf.reports.verify import main as verify

LINES = {"name": "paper", "penalty": "lines"}
ON_BAGS = Path(__file__).with_name("format_4_checkpoint.npz")  # case5, when the default was bad_bags


def inspected(case, look):
    """What `look` makes of the problem and its relaxation."""
    seen = []
    solve(case, method=lambda problem: seen.append(look(problem, problem.relax())))
    return seen[0]


@pytest.mark.parametrize(
    ("name", "published"),
    [
        ("case5_pjm", 17552),
        ("case14_ieee__sad", 2776.8),
        ("case30_as__api", 4996.2),
        ("case89_pegase", 107290),
        ("case1951_rte__api", 2490300),  # its rank one comes and goes
    ],
)
def test_its_own_point_is_feasible_and_near_pglibs_cost(name, published):
    result = solve(load_case(f"pglib_opf_{name}"), method=LINES)
    assert result.iterations > 0 and result.noa_violation <= 1e-6 and not result.restarted
    assert result.noa_cost == pytest.approx(published, rel=1e-3)


@pytest.mark.parametrize("seed", [1, 9, 11, 13, 15, 17, 19, 22, 23])  # those with a point and a gap
def test_its_own_point_is_feasible_on_awkward_cases(seed):
    result = solve(awkward_case(seed), method=LINES, threads=1)
    assert result.iterations > 0 and result.noa_violation <= 1e-6 and result.noa_cost >= result.lower_bound


def test_hidden_power_is_the_second_eigenvalue_of_each_lines_block_times_its_admittance():
    def look(problem, iterate):
        _, k, m, impedance, ratio = problem.branches
        w = [iterate.value(problem.w(*ends)) for ends in ((k, k), (k, m), (m, m))]
        blocks = np.array([[w[0] / abs(ratio) ** 2, w[1] / ratio], [(w[1] / ratio).conj(), w[2]]])
        return iterate.hidden_power, 2 * np.linalg.eigvalsh(blocks.transpose(2, 0, 1))[:, 0] / abs(impedance)

    case = load_case("case5")
    case.branch[:3, 8:10] = [1.02, 1], [0.97, 0], [0, -2]  # taps and shifts
    hidden, expected = inspected(case, look)
    assert expected.max() > 1e-2 and hidden == pytest.approx(expected, abs=1e-10)


def test_the_penalty_is_nowhere_below_the_hidden_power_and_equals_it_at_its_own_iterate():
    def look(problem, relaxed):
        other = problem.solve(-1e3 * problem.qg.sum())
        return [each.value(relaxed.line_penalty).real - each.hidden_power for each in (relaxed, other)]

    here, elsewhere = inspected(random_case(1, 12), look)
    assert here == pytest.approx(0, abs=1e-10) and elsewhere.min() > -1e-10 and elsewhere.max() > 1e-4


def test_at_a_fixed_price_no_step_raises_the_cost_plus_the_hidden_powers():
    """Proposition 1."""

    def look(problem, iterate):
        values = []
        for _ in range(4):
            values.append(iterate.cost + 300 * iterate.hidden_power.sum())
            iterate = problem.penalise_lines(iterate, 300)
        return values

    values = inspected(load_case("case5"), look)
    assert values[1] < values[0] and all(after <= before * (1 + 1e-7) for before, after in pairwise(values))


def test_the_voltages_of_a_feasible_iterate_are_the_dispatchs():
    case = load_case("case14")
    voltages, feasible = inspected(case, lambda _, relaxed: (relaxed.voltages, relaxed.feasible))
    point = solve(case, method="local").point
    assert feasible and voltages == pytest.approx(point.vm * np.exp(1j * np.radians(point.va)), abs=1e-4)


@pytest.mark.parametrize(
    ("settings", "penalty"),
    [
        ({}, "lines"),
        ({"method": "paper"}, "bad_bags"),
        ({"mu": 1e6}, "bad_bags"),
        ({"method": {"multipliers": {3: 4}}}, "bad_bags"),
        ({"method": {"penalty": "all_bags"}}, "all_bags"),
    ],
    ids=str,
)
def test_a_run_records_the_penalty_that_auto_stands_for(settings, penalty, tmp_path):
    result = solve(load_case("case5"), **settings)
    assert load_result(result.save(tmp_path, plots=False)).settings.method.penalty == penalty


def test_mu_is_a_price_or_a_rule_for_each_line():
    case = load_case("case5")
    fixed = solve(case, method=LINES, mu=5e3)
    by_rule = solve(case, method=LINES, mu=lambda iterate: np.full(len(iterate.hidden_power), 5e3))
    assert fixed.history[1].mu == 5e3 and fixed.noa_violation <= 1e-6 and by_rule.noa_cost == fixed.noa_cost
    with pytest.raises(InputError, match="6 lines"):
        solve(case, method=LINES, mu=lambda iterate: np.ones(len(iterate.bad)))
    with pytest.raises(InputError, match="multipliers weighs bags"):
        solve(case, method=LINES | {"multipliers": {3: 4}})


def test_too_low_a_price_stalls_and_the_default_method_then_restarts():
    stalled = solve(load_case("case5"), method=LINES, mu=1.0)
    assert stalled.noa_violation > 1e-3 and stalled.reason == "the iterate stands still"
    restarted = solve(load_case("case5"), method={"penalty": "lines"}, mu=1.0)
    assert restarted.restarted and restarted.rank_one


def test_a_run_that_began_on_bags_resumes_on_bags(tmp_path):
    resumed = solve(load_case("case5"), checkpoint=shutil.copy(ON_BAGS, tmp_path))
    assert resumed.settings.method.penalty == "bad_bags" and resumed.seconds["relaxation"] is None
    with pytest.raises(InputError, match="another method"):
        solve(load_case("case5"), method={"penalty": "lines"}, checkpoint=shutil.copy(ON_BAGS, tmp_path))


def test_so_does_a_command_and_a_finished_one_is_not_solved_again(tmp_path):
    command = ("case5", UNTRACKED, "plots=false", "hydra.run.dir=run")
    assert run(tmp_path, *command, "method.penalty=bad_bags").code == 0
    stored = (tmp_path / "run/result.json").read_text()
    assert run(tmp_path, *command, "resume=true").code == 0
    assert (tmp_path / "run/result.json").read_text() == stored
    assert "of the line penalty" in run(tmp_path, *command).out
    assert json.loads((tmp_path / "run/result.json").read_text())["settings"]["method"]["penalty"] == "lines"


def test_so_does_a_batch(tmp_path):
    loads = {"batch": {"samples": 2}, "folder": tmp_path, "threads": 1}
    solve_many(load_case("case5"), method={"penalty": "bad_bags"}, **loads)
    assert solve_many(load_case("case5"), resume=True, **loads).settings.method.penalty == "bad_bags"


@pytest.mark.parametrize("solver", ["clarabel", "scs", "cvxpy"])
def test_every_solver_reaches_rank_one_with_no_restart(solver):
    result = solve(load_case("case39"), solver=solver)
    assert (result.rank_one, result.restarted, result.iterations) == (True, False, 1)
    assert result.noa_cost == pytest.approx(41864.18, rel=1e-4)  # MATPOWER's


def test_a_rough_iterate_is_called_so_and_its_bound_still_holds(monkeypatch, tmp_path):
    monkeypatch.setattr("noa_opf.conic.scs_backend._HURRIED_STEPS", (300, 300))
    result = solve(load_case("case39"), solver="scs", max_iterations=2)
    assert result.history[0].solver_status == "iteration_limit" and result.iterations > 0
    assert result.relaxation_cost is None and any("rough" in note for note in result.notes)
    assert result.lower_bound <= 41862.09 and verify([str(result.save(tmp_path, plots=False))]) == 0
