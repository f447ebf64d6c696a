import shutil
from contextlib import suppress
from dataclasses import replace
from functools import cache
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from networks import CASES, HARD_CASES, awkward_case, figures, random_case
from samples import answer

from noa_opf import InputError, Progress, load_case, solve
from noa_opf.conic.backends import BoundingSolver
from noa_opf.conic.native.algorithm.warm_start import WarmStart
from noa_opf.conic.problem import Solution
from noa_opf.grid.case import Formulation
from noa_opf.grid.per_unit import build_network
from noa_opf.local.starts import random_start
from noa_opf.methods.candidates import Candidates
from noa_opf.methods.clock import Clock
from noa_opf.methods.ending import salvaged
from noa_opf.record.answer import Answer
from noa_opf.record.settings import Settings
from noa_opf.relaxation.certificate import certified_bound, certifies_infeasibility
from noa_opf.relaxation.ports import Ports

HARD = {"weak_tie_q0": 12037.6299, "negative_prices_0": -7742.4049}
OPTIMA = figures(CASES / "expected.csv", "opf_cost")


def hard(name="negative_prices_0"):
    return load_case(HARD_CASES / f"{name}.m")


@cache
def proof(name, solver):
    return solve(hard(name), method="global", solver=solver, threads=1)


@cache
def proof_with_bent_costs(seed):
    return solve(with_bent_costs(seed), method="global", threads=1)


def assert_rechecks(case, result):
    certified = certified_bound(case, result.settings.formulation, result.certificate)
    assert result.lower_bound - 1e-9 * abs(result.lower_bound) <= certified
    assert certified <= result.cost + 1e-6 * abs(result.cost)


@pytest.mark.parametrize(
    ("name", "solver"), [*((name, "native") for name in HARD), ("negative_prices_0", "clarabel")]
)
def test_a_case_with_several_local_optima_ends_at_the_best(name, solver):
    result = proof(name, solver)
    assert (result.status, result.optimal, result.reason) == ("solved", True, None)
    assert result.cost == pytest.approx(HARD[name], rel=1e-6) and result.gap <= 1e-4 and result.nodes > 1
    assert_rechecks(hard(name), result)
    bounds = [row.lower_bound for row in result.history]
    assert all(before <= after for before, after in pairwise(bounds)) and bounds[-1] == result.lower_bound
    assert "at most 600 s" in result.notes[0]


@pytest.mark.parametrize("name", sorted(set(OPTIMA) - {"zero_angle_limit"}))
def test_each_small_case_is_proved_at_matpowers_cost(name):
    case = load_case(CASES / f"{name}.m")
    result = solve(case, method="global", time_limit=60)
    assert result.optimal and result.cost == pytest.approx(OPTIMA[name], rel=1e-5)
    assert_rechecks(case, result)


def test_a_limit_that_the_relaxation_omits_ends_the_search_with_its_reason():
    result = solve(load_case(CASES / "zero_angle_limit.m"), method="global")
    assert not result.optimal and "rank one" in result.reason
    assert result.lower_bound < result.cost == pytest.approx(OPTIMA["zero_angle_limit"], rel=1e-5)


def test_the_plain_relaxation_keeps_its_value_and_every_method_says_if_it_is_optimal():
    case = load_case("case5")
    plain, proved = solve(case), solve(case, method="global")
    assert proved.relaxation_cost == plain.relaxation_cost
    assert (plain.optimal, proved.optimal, solve(case, gap_tol=0.1).optimal) == (False, True, True)


def test_buses_are_chosen_in_rounds_on_a_larger_network():
    case = load_case("case1354pegase")
    result = solve(case, method="global", gap_tol=1e-5)
    assert result.optimal and 0 < result.cut_buses < 700
    assert result.cost == pytest.approx(74069.35, rel=1e-6)
    assert_rechecks(case, result)


@pytest.mark.parametrize("seed", range(1, 24, 2))
def test_no_bound_exceeds_the_best_of_many_local_solves(seed):
    case, formulation = awkward_case(seed), Formulation(flow_limit=("apparent", "real", "current")[seed % 3])
    result = answer(case, method="global", flow_limit=formulation.flow_limit, time_limit=2)
    network = build_network(case, formulation)
    candidates = Candidates(case, network, Clock(None, Progress()))
    for start in range(100, 106):
        candidates.polish(random_start(network, start))
    if result.status == "infeasible":
        assert candidates.incumbent is None and certifies_infeasibility(case, formulation, result.certificate)
    elif candidates.incumbent is not None:
        cost = candidates.incumbent.cost
        assert certified_bound(case, formulation, result.certificate) <= cost + 1e-6 * abs(cost)


def test_a_case_that_only_the_cuts_rule_out_is_infeasible():
    """The units must make more than the load and any true losses; the plain relaxation burns the rest."""
    case = load_case("case9")
    case.gen[:, 9] = 1.1 * case.bus[:, 2].sum() / 3
    assert solve(case, method="relaxation").status == "bounded"
    for settings in ({"method": "global"}, {"method": "relaxation", "tighten": True}):
        result = solve(case, **settings)
        assert (result.status, result.cost, result.lower_bound) == ("infeasible", None, None)
        assert certifies_infeasibility(case, Formulation(), result.certificate)


def test_a_case_with_no_costs_is_optimal_at_any_point():
    case = load_case("case9")
    result = solve(replace(case, gencost=case.gencost * [1, 1, 1, 1, 0, 0, 0]), method="global")
    assert (result.cost, result.optimal, result.reason) == (0, True, None)


def test_a_cost_of_zero_that_rounding_keeps_from_a_proof_says_so():
    case = load_case(CASES / "plain.m")
    case.branch[:, 2] = case.bus[:, 4] = 0
    result = solve(case, method="global", objective="losses")
    assert result.cost == pytest.approx(0, abs=1e-6)
    assert result.optimal or "too near zero" in result.reason


def test_a_search_stopped_before_its_relaxation_resumes_with_that_bound(tmp_path):
    case, checkpoint = load_case(CASES / "plain.m"), tmp_path / "c.npz"
    assert solve(case, method="global", time_limit=1e-6, checkpoint=checkpoint).lower_bound is None
    result = solve(case, method="global", checkpoint=checkpoint)
    assert result.optimal and len(result.history) == 1


def test_a_node_that_the_solver_fails_on_keeps_its_parents_bound(monkeypatch):
    solve_well, calls = BoundingSolver.solve, iter(range(10**6))

    def fail_now_and_then(*arguments):
        return Solution("failed", None, None, 0, "native") if next(calls) % 5 == 4 else solve_well(*arguments)

    monkeypatch.setattr(BoundingSolver, "solve", fail_now_and_then)
    result = solve(hard(), method="global", gap_tol=1e-3)
    assert result.optimal and "failed" in [row.solver_status for row in result.history]
    assert_rechecks(hard(), result)


def test_a_search_is_the_same_with_its_boxes_side_by_side():
    alone, together = proof("negative_prices_0", "native"), solve(hard(), method="global", threads=2)
    assert alone.nodes > 3
    assert [replace(row, seconds=0) for row in alone.history] == [
        replace(row, seconds=0) for row in together.history
    ]


def test_warm_starts_save_steps_and_prove_the_same(monkeypatch):
    def steps_per_box(result):
        return np.mean([row.solver_steps for row in result.history if row.phase == "branching"])

    warm = proof("negative_prices_0", "native")
    monkeypatch.setattr(WarmStart, "adapted", lambda *_: None)
    cold = solve(hard(), method="global")
    assert warm.optimal and cold.optimal and warm.cost == pytest.approx(cold.cost, rel=1e-6)
    assert steps_per_box(warm) < 0.9 * steps_per_box(cold)


GLOBAL = Settings.from_mapping({"method": "global"})


class StopAfter(Progress):
    def __init__(self, rows):
        self.rows = rows

    def iteration(self, row):
        if row.iteration == self.rows:
            raise KeyboardInterrupt


def test_a_stopped_search_keeps_its_proof_and_goes_on_from_it(tmp_path):
    checkpoint = tmp_path / "checkpoint.npz"
    with pytest.raises(KeyboardInterrupt):
        solve(hard(), method="global", checkpoint=checkpoint, progress=StopAfter(12))
    kept = salvaged(Answer("unsolved", "stopped"), checkpoint, GLOBAL, hard())
    assert (kept.status, kept.reason, kept.optimal) == ("solved", "stopped", False)
    assert kept.lower_bound <= certified_bound(hard(), Formulation(), kept.certificate) + 1e-6

    result = solve(hard(), method="global", checkpoint=checkpoint)
    assert result.optimal and [row.iteration for row in result.history] == list(range(len(result.history)))
    assert kept.lower_bound in [row.lower_bound for row in result.history]
    assert_rechecks(hard(), result)


def test_a_search_that_an_earlier_release_stopped_goes_on(tmp_path):
    checkpoint = shutil.copy(Path(__file__).with_name("checkpoint_2.npz"), tmp_path)
    stored = salvaged(Answer("unsolved"), Path(checkpoint), GLOBAL, hard())
    result = solve(hard(), method="global", gap_tol=1e-3, checkpoint=checkpoint)
    assert (
        result.optimal
        and stored.nodes > 1
        and stored.lower_bound in [row.lower_bound for row in result.history]
    )
    assert_rechecks(hard(), result)


def test_a_proof_does_not_depend_on_the_threads():
    one, two = (solve(load_case("case39"), method="global", gap_tol=1e-6, threads=count) for count in (1, 2))
    assert [row.lower_bound for row in one.history] == [row.lower_bound for row in two.history]


def test_a_finished_search_goes_on_to_a_smaller_gap(tmp_path):
    coarse = solve(hard(), method="global", gap_tol=1e-2, checkpoint=tmp_path / "c.npz")
    fine = solve(hard(), method="global", gap_tol=1e-4, checkpoint=tmp_path / "c.npz")
    assert coarse.gap > 1e-4 >= fine.gap and fine.history[: len(coarse.history)] == coarse.history
    assert_rechecks(hard(), fine)


def test_the_time_limit_leaves_the_best_point_and_bound_so_far():
    result = solve(hard("weak_tie_q0"), method="global", gap_tol=1e-13, time_limit=2)
    assert not result.optimal and result.reason
    assert (
        certified_bound(hard("weak_tie_q0"), Formulation(), result.certificate) <= HARD["weak_tie_q0"] + 1e-3
    )


@pytest.mark.parametrize(
    ("method", "solver"), [("paper", "native"), ("hybrid", "clarabel"), ("dense", "clarabel")]
)
def test_the_iteration_runs_on_the_tightened_relaxation(method, solver):
    case = load_case("case5")
    result = solve(case, method=method, solver=solver, tighten=True)
    assert result.rank_one and not result.restarted and result.cut_buses == 5
    assert [row.phase for row in result.history] == ["relaxation", *["iteration"] * result.iterations]
    assert result.relaxation_cost == result.history[0].cost == pytest.approx(17551.89, rel=1e-3)
    assert result.gap < 1e-3 < solve(case, method="relaxation").lower_bound / result.cost < 0.95
    assert_rechecks(case, result)


@pytest.mark.parametrize("name", ["case300", "case57"])  # the second needs no cut at a bus
def test_a_tightened_run_resumes_with_the_same_cuts(tmp_path, name):
    case, checkpoint = load_case(name), tmp_path / "c.npz"
    first = solve(case, method="paper", tighten=True, max_iterations=0, checkpoint=checkpoint)
    second = solve(case, method="paper", tighten=True, checkpoint=checkpoint)
    assert second.history[0] == first.history[0] and second.rank_one
    assert (second.cut_buses, second.cut_rounds) == (first.cut_buses, first.cut_rounds)
    assert_rechecks(case, second)
    with pytest.raises(InputError, match="another tighten"):
        solve(case, method="paper", checkpoint=checkpoint)


@pytest.mark.parametrize(
    "settings", [{"gap_tol": -1}, {"gap_tol": np.nan}, {"method": "local", "tighten": True}]
)
def test_a_setting_that_makes_no_sense_is_refused(settings):
    with pytest.raises(InputError, match=list(settings)[-1]):
        solve(load_case("case9"), **settings)


def test_a_checkpoint_of_format_3_goes_on(tmp_path):
    checkpoint = shutil.copy(Path(__file__).with_name("checkpoint_3.npz"), tmp_path)
    stored = salvaged(Answer("unsolved"), Path(checkpoint), GLOBAL, load_case("case5"))
    result = solve(load_case("case5"), method="global", gap_tol=1e-6, checkpoint=checkpoint)
    assert result.optimal and stored.lower_bound in [row.lower_bound for row in result.history[:-1]]
    assert_rechecks(load_case("case5"), result)


def with_bent_costs(seed):
    """Concave quadratics, cubics and curves with several bends, on a small network."""
    case, random = random_case(seed, 5), np.random.default_rng(seed)
    gencost = np.zeros((len(case.gen), 12))
    for row, (cost, most) in enumerate(zip(gencost, case.gen[:, 8], strict=True)):
        x = np.linspace(0, most, 4)
        y = np.r_[0, np.cumsum(np.diff(x) * random.uniform(10, 50, 3))]
        cost[:] = [
            [1, 0, 0, 4, *np.column_stack([x, y]).ravel()],
            [2, 0, 0, 3, -15 / most, 45, 0, 0, 0, 0, 0, 0],
            [2, 0, 0, 4, 30 / most**2, -45 / most, 45, 0, 0, 0, 0, 0],
        ][(seed + row) % 3]
    return replace(case, gencost=gencost)


@pytest.mark.parametrize("seed", range(5))
def test_splitting_outputs_proves_costs_that_are_not_convex(seed):
    case, result = with_bent_costs(seed), proof_with_bent_costs(seed)
    assert result.optimal and result.relaxation_cost < 0.9999 * result.cost
    assert certified_bound(case, Formulation(), result.certificate) == pytest.approx(
        result.lower_bound, rel=1e-9
    )
    for output in np.linspace(0, min(case.gen[0, 8], case.bus[:, 2].sum()), 12):  # feasible points all over
        held = load_case(case, limits={"held": {"pg": {1: 1}, "lower": output, "upper": output}})
        assert (answer(held, method="local", time_limit=1).cost or np.inf) >= result.lower_bound


def test_a_leaf_gains_nothing_from_a_split_that_the_tree_does_not_have():
    case, result = with_bent_costs(1), proof_with_bent_costs(1)
    outputs = result.certificate["tree_quantity"] >= Ports(build_network(case)).outputs.start
    assert outputs.any()
    sides = ("tree_lower", "tree_upper")
    moved = {
        name: np.where(outputs, 0.5 * result.certificate[name], result.certificate[name]) for name in sides
    }
    with suppress(InputError):
        assert certified_bound(case, Formulation(), {**result.certificate, **moved}) < result.lower_bound
