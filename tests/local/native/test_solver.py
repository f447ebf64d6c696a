"""The native local solver against Ipopt, solving again, and stopping."""

import os
import signal
import subprocess
import sys
from dataclasses import replace
from itertools import count

import numpy as np
import pytest
from local.native.featured import featured_case, featured_network, settings_for
from networks import awkward_case, random_case
from samples import FEASIBLE, edited, small, solution

from noa_opf import load_case, solve
from noa_opf.grid.per_unit import build_network
from noa_opf.local.starts import flat_start
from noa_opf.methods.candidates import open_solver
from noa_opf.methods.prepared import PreparedModel
from noa_opf.record.settings import MethodSettings, Settings

HANDED_OVER = "Ipopt took over"


def solved_natively(case, **settings):
    result = solution(case, **settings)
    assert result.local_solver == "native" and not any(HANDED_OVER in note for note in result.notes)
    return result


def from_flat(solver, time_left=lambda: 60):
    return solver.solve(flat_start(solver.network), time_left, "guess")


def with_loads(network, factor):
    return replace(network, buses=replace(network.buses, load=factor * network.buses.load))


@pytest.mark.parametrize("name", FEASIBLE)
def test_each_small_case_has_ipopts_cost_and_prices(name):
    native, ipopt = solved_natively(small(name)), solution(small(name), local_solver="ipopt")
    assert native.cost == pytest.approx(ipopt.cost, rel=1e-8)
    np.testing.assert_allclose(native.point.price_p, ipopt.point.price_p, rtol=1e-5)


@pytest.mark.parametrize("seed", [0, 3, 5, 6, 7, 8, 9, 11, 14])
def test_with_every_part_of_the_model_all_prices_agree_with_ipopts(seed):
    case, settings = featured_case(seed), settings_for(seed)
    native, ipopt = solved_natively(case, **settings), solution(case, local_solver="ipopt", **settings)
    assert native.cost == pytest.approx(ipopt.cost, rel=1e-8)
    for name, expected in vars(ipopt.point).items():
        if expected is not None:
            error = 1e-4 * max(abs(expected).max(), 1)
            np.testing.assert_allclose(
                getattr(native.point, name), expected, rtol=0, atol=error, err_msg=name
            )


AWKWARD = {
    "no limits": """mpc.bus(:, VMIN) = 1; mpc.bus(1, VMAX) = 1;
        mpc.bus(2:6, VMIN) = 0; mpc.bus(2:6, VMAX) = Inf;
        mpc.gen(:, [PMAX QMAX]) = Inf; mpc.gen(:, [PMIN QMIN]) = -Inf; mpc.branch(:, RATE_A) = 0;""",
    "no costs": "mpc.gencost(:, 5:end) = 0;",
    "a standby unit at a vast price": """mpc.gen(4, :) = mpc.gen(3, :); mpc.gen(4, PMIN) = 0;
        mpc.gencost(4, 1:7) = [2 0 0 3 0 1e6 0];""",
    "a fixed angle": "mpc.branch(2, [ANGMIN ANGMAX]) = 3;",
    "a hair of a range": "mpc.gen(3, [PMIN PMAX]) = [70 70.000001];",
    "an idle island": """mpc.bus(7, :) = mpc.bus(1, :); mpc.bus(7, [BUS_I PD QD GS BS]) = [7 0 0 0 0];
        mpc.gen(4, :) = mpc.gen(1, :); mpc.gen(4, [GEN_BUS PMIN]) = [7 0];
        mpc.gencost(4, :) = mpc.gencost(1, :);""",
    "a very short line": "mpc.branch(1, [BR_R BR_X]) = [1e-8 1e-7];",
    "only switches": "mpc.branch(:, [BR_R BR_X TAP SHIFT RATE_A]) = 0;",
}


@pytest.mark.parametrize("name", AWKWARD)
def test_degenerate_and_badly_scaled_cases_need_no_ipopt(name):
    case = edited(AWKWARD[name])
    assert solved_natively(case).cost == pytest.approx(solution(case, local_solver="ipopt").cost, rel=1e-6)


def test_it_leaves_a_saddle_between_twin_units():
    assert from_flat(open_solver("native", build_network(load_case("case2848rte")))).status == "solved"


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_the_unit_of_money_plays_no_part(unit):
    scaled = solved_natively(edited(f"mpc.gencost(:, 5:end) = {unit} * mpc.gencost(:, 5:end);"))
    assert scaled.cost == pytest.approx(unit * solution(small(), local_solver="ipopt").cost, rel=1e-8)


@pytest.mark.parametrize("name", ["native", "ipopt"])
def test_an_updated_solver_answers_as_a_new_one_does(name):
    network = featured_network(3)
    tighter = replace(network.branches, rate=np.minimum(network.branches.rate, 0.8))
    solver = open_solver(name, network)
    before = from_flat(solver)
    for other in (with_loads(network, 0.9), replace(network, branches=tighter), build_network(small())):
        solver.update(other)
        again, new = from_flat(solver), from_flat(open_solver(name, other))
        assert again.duals is not None
        assert (
            again.dispatch.output.tolist() == new.dispatch.output.tolist() != before.dispatch.output.tolist()
        )


def test_a_prepared_model_keeps_the_layout_and_answers_as_a_single_solve_does(monkeypatch):
    case, model, settings = small(), PreparedModel(), Settings(method=MethodSettings("local"))
    model.solve(case, settings)
    case.bus[:, 2] *= 0.9
    expected = solution(case).cost
    monkeypatch.delattr("noa_opf.local.native.solver.Layout")
    assert model.solve(case, settings).cost == expected


def test_a_nearby_solution_saves_steps_and_other_loads_need_no_new_layout():
    network = build_network(load_case("case118"))
    solver = open_solver("native", network)
    nearby, layout = from_flat(solver), solver.model.layout
    solver.update(with_loads(network, 1.03))
    cold, warm = from_flat(solver), solver.solve(nearby, lambda: 60)
    assert solver.model.layout is layout
    assert warm.steps < 0.75 * cold.steps
    np.testing.assert_allclose(warm.dispatch.prices, cold.dispatch.prices, atol=1e-2)


def test_a_branch_of_no_admittance_is_an_outage_on_the_same_layout():
    case = load_case("case30")
    case.branch[:, 5] = 0
    network = build_network(case)
    solver = open_solver("native", network)
    intact, branches = from_flat(solver), network.branches
    kept = np.tile(np.arange(len(branches.rows)) != 0, 2)
    without = replace(branches, y_near=kept * branches.y_near, y_far=kept * branches.y_far)
    solver.update(replace(network, branches=without))
    case.branch[0, 10] = 0
    output = solver.solve(intact, lambda: 60).dispatch.output
    assert network.costs.at(output) == pytest.approx(solution(case, local_solver="ipopt").cost, rel=1e-8)


@pytest.mark.parametrize("seed", range(4))
def test_it_gives_up_early_where_there_is_no_feasible_point(seed):
    polished = from_flat(open_solver("native", build_network(random_case(seed, 40, load_factor=10))))
    assert polished.duals is None and polished.dispatch.prices is None
    assert polished.steps <= 25


def test_ipopt_takes_over_where_it_fails_and_the_run_says_so():
    result = solution(awkward_case(11))
    assert result.local_solver == "ipopt" and any(HANDED_OVER in note for note in result.notes)
    alone = solution(awkward_case(11), local_solver="ipopt")
    assert alone.cost == result.cost and not any(HANDED_OVER in note for note in alone.notes)


def test_the_time_limit_and_ctrl_c_stop_it_between_two_steps():
    solver = open_solver("native", build_network(small()))
    polished = from_flat(solver, count(3, -1).__next__)
    assert (polished.status, polished.steps, polished.duals) == ("time_limit", 3, None)

    def interrupted():
        signal.raise_signal(signal.SIGINT)
        return 60

    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            from_flat(solver, interrupted)
    finally:
        signal.signal(signal.SIGINT, handler)
    assert from_flat(solver).status == "solved"


def test_the_default_method_says_which_solver_found_the_point():
    assert [solve(small(), local_solver=name).local_solver for name in ("native", "ipopt")] == [
        "native",
        "ipopt",
    ]


def test_a_first_run_says_that_it_compiles_and_later_runs_repeat_it_without_casadi(tmp_path):
    program = """import sys, noa_opf
result = noa_opf.solve(noa_opf.load_case("case300"), method="local")
print(result.notes, "casadi" in sys.modules, sep="\\n")
print(result.cost, result.point.va.tolist(), result.point.price_q.tolist())"""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    first, later = (
        subprocess.check_output([sys.executable, "-c", program], env=environment, text=True).splitlines()
        for _ in range(2)
    )
    assert "Compiling the local solver" in first[0] and "Compiling" not in later[0]
    assert first[1:] == later[1:] and later[1] == "False"
