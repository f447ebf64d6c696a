"""A method's own point, cuts and CVXPY model, and the published methods that are written with them."""

import json
import sys
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from commands import CASES, ROOT

import noa_opf
from noa_opf.reports.verify import verify

sys.path.append(str(ROOT / "examples/plugins"))
import literature
import my_cuts

SMALL_ANGLES = "pglib_opf_case24_ieee_rts__sad"


def solve(case, method, **settings):
    return noa_opf.solve(noa_opf.load_case(case), method=method, **settings)


def failures(folder):
    return [finding.claim for finding in verify(folder) if finding.holds is False]


def restate(folder, **figures):
    summary = json.loads((folder / "result.json").read_text())
    (folder / "result.json").write_text(json.dumps(summary | figures))


def test_the_lifted_cuts_give_the_bound_of_the_built_in_ones_and_it_verifies(tmp_path):
    own, built_in = solve(SMALL_ANGLES, my_cuts.lifted_cuts), solve(SMALL_ANGLES, "relaxation", cuts=True)
    assert own.method_bound == pytest.approx(built_in.lower_bound, rel=1e-6) and own.method_bound_certified
    assert own.lower_bound == solve(SMALL_ANGLES, "relaxation").lower_bound < 0.99 * own.method_bound
    folder = own.save(tmp_path, plots=False)
    assert failures(folder) == [] and noa_opf.load_result(folder) == own
    restate(folder, method_bound=own.method_bound + 1)
    assert failures(folder) == ["method bound"]


def test_the_verifier_tries_the_point_against_the_stored_rows(tmp_path):
    result = solve("case5", lambda problem: (problem.relax([problem.pg[0] <= 9]), problem.polish()))
    rows = {**result.method_certificate, "row_limits": np.array([0.1])}
    assert failures(replace(result, method_certificate=rows).save(tmp_path / "a", False)) == ["method bound"]
    rows = {**result.method_certificate, "row_indices": np.array([10**6])}
    assert failures(replace(result, method_certificate=rows).save(tmp_path / "b", False)) == ["method bound"]


@pytest.mark.parametrize("polishes", [True, False])
@pytest.mark.parametrize("most", [0.8, -1.0], ids=["cuts off the optimum", "cuts off everything"])
def test_an_invalid_cut_is_named_and_only_its_bound_is_withdrawn(polishes, most):
    def method(problem):
        problem.relax([problem.pg <= 9])
        problem.relax([problem.qg <= 9, problem.pg <= np.array([9, most, 9])])
        return polishes and problem.polish()

    result = solve("case9", method)
    assert result.status == ("solved" if polishes else "bounded")
    assert result.method_bound == pytest.approx(5296.686, abs=0.01)
    assert [note for note in result.notes if "iteration 2" in note and "rows[1][1]" in note]


@pytest.mark.parametrize("seed", range(4))
def test_random_rows_through_a_feasible_point_never_bound_above_it(seed):
    random, best = np.random.default_rng(seed), solve("case5", "local")
    voltages = best.point.vm * np.exp(1j * np.radians(best.point.va))

    def method(problem):
        k, m = problem.branches.from_bus, problem.branches.to_bus
        weights = random.normal(size=(4, len(k))) + 1j * random.normal(size=(4, len(k)))
        sums = (weights @ (problem.w(k, m) - voltages[k] * voltages[m].conj())).real
        problem.relax([sums[:3] <= 0, sums[3] == 0])

    result = solve("case5", method, solver=("native", "clarabel")[seed % 2])
    assert result.lower_bound + 1 < result.method_bound <= best.cost * (1 + 1e-8)


def test_duals_are_the_slopes_of_the_cost_also_after_a_resume(tmp_path):
    seen = []

    def method(problem, seen=seen):
        for step in (0, 1e-3):
            iterate = problem.solve(rows=[problem.pg[:2] <= 0.8 + step, problem.pg[2] == 1.7 - step / 2])
            seen.append((iterate.cost, iterate.duals))

    for _ in range(2):
        solve("case9", lambda problem: method(problem), checkpoint=tmp_path / "state.npz")
        (cost, (upper, equal)), (eased, _) = seen[-2:]
        seen.clear()
        assert (cost - eased) / 1e-3 == pytest.approx(upper.sum() - equal[0] / 2, rel=0.02)
        assert upper.min() > -1e-6 and upper.max() > 1


def test_a_block_holds_the_entries_of_w_and_a_method_polishes_from_its_own_voltages(tmp_path):
    def method(problem):
        iterate, bag = problem.relax(), problem.bags[0]
        assert iterate.block(0).ravel() == pytest.approx(iterate.value(problem.w(bag[:, None], bag)))
        problem.polish(np.ones(5))

    result = solve("case5", method)
    assert (result.start, result.noa_feasible, result.noa_checked_cost) == ("method", False, None)
    assert result.cost == pytest.approx(17551.89, abs=0.01) and (result.noa_point.vm == 1).all()
    folder = result.save(tmp_path, plots=False)
    assert failures(folder) == []
    restate(folder, noa_feasible=True)
    assert failures(folder) == ["own point"]


def test_the_optimal_voltages_alone_are_a_feasible_own_point():
    best = solve("case30", "local")
    result = solve("case30", lambda p: p.polish(best.point.vm * np.exp(1j * np.radians(best.point.va))))
    assert result.noa_checked_cost == pytest.approx(best.cost) and not result.history


@pytest.mark.parametrize("name", ["piecewise_costs", "dc_line", "capability_curve", "two_islands"])
def test_the_cvxpy_model_is_the_relaxation(name):
    result = solve(CASES / f"{name}.m", lambda problem: problem.cvxpy().solve(bound=True))
    assert result.method_bound == pytest.approx(result.relaxation_cost, rel=1e-5)
    assert result.method_bound_certified is False and result.history[1].solver == "cvxpy/CLARABEL"


def test_a_solvers_value_above_a_checked_cost_is_no_bound():
    def method(problem):
        model, spare = problem.cvxpy(), cp.Variable()
        iterate = model.solve(model.cost + spare, [*model.constraints, *model.psd, spare >= 100], bound=True)
        assert spare.value == pytest.approx(100) and iterate.duals[-1] == pytest.approx(1)

    result = solve("case9", method)
    assert result.method_bound is None and "withdrawn" in result.notes[-1]


@pytest.mark.parametrize(
    "misuse",
    [
        lambda p: p.pg**2,
        lambda p: abs(p.flow),
        lambda p: p.pg * p.qg,
        lambda p: 1 / p.pg,
        lambda p: np.sqrt(p.pg),
        lambda p: p.pg + cp.Variable(3),
        lambda p: cp.square(p.pg),
        lambda p: p.solve(rows=[cp.Variable() <= 1]),
        lambda p: p.solve(p.cvxpy().cost),
    ],
)
def test_an_unsupported_operation_points_to_cvxpy(misuse):
    with pytest.raises(noa_opf.InputError, match=r"problem\.cvxpy\(\)"):
        solve("case9", misuse)


def test_numpy_and_scipy_still_work_from_the_left():
    def method(problem):
        ones, iterate = np.ones(3), problem.relax()
        pg = iterate.value(problem.pg)
        assert iterate.value(sp.eye_array(3) @ (ones - np.float64(2) * problem.pg)) == pytest.approx(
            1 - 2 * pg
        )
        assert iterate.value((ones >= problem.pg).expression) == pytest.approx(pg - 1)

    assert solve("case9", method).status == "bounded"


@pytest.mark.parametrize(
    ("misuse", "cause"),
    [
        (lambda p: p.polish(np.ones(3)), "9 voltages"),
        (lambda p: p.polish(np.zeros(9)), "zero"),
        (lambda p: p.relax().block(9), "from 0 to 8"),
        (lambda p: (m := p.cvxpy()).solve(-m.cost), "not convex"),
        (lambda p: (m := p.cvxpy()).solve(m.pg), "one real expression"),
        (lambda p: p.cvxpy().solve(constraints=[p.pg <= 1]), r"constraints\[0\]"),
    ],
)
def test_a_misuse_is_named(misuse, cause):
    with pytest.raises(noa_opf.InputError, match=cause):
        solve("case9", misuse)


@pytest.mark.parametrize(
    ("name", "published"),
    [("case3_lmbd", 1.22), ("case24_ieee_rts__sad", 2.93), ("case30_ieee", 18.81), ("case5_pjm__sad", 0.99)],
)
def test_the_qc_example_has_pglibs_gap(name, published):
    result, best = solve(f"pglib_opf_{name}", literature.QC), solve(f"pglib_opf_{name}", "local").cost
    assert result.lower_bound < result.method_bound
    assert 100 * (1 - result.method_bound / best) == pytest.approx(published, abs=0.011)  # it is rounded up


@pytest.mark.parametrize("method", [literature.LogDet, literature.Laplacian])
def test_the_iterating_examples_end_at_a_feasible_point_of_their_own(method):
    result = solve("pglib_opf_case3_lmbd", method)
    assert result.history[0].violation > 0.01 and result.history[-1].violation == result.noa_violation
    assert result.noa_checked_cost == pytest.approx(5812.6, rel=0.005)


def test_repeats_report_the_median_and_change_nothing_else():
    once, thrice = solve("case5", "paper"), solve("case5", "paper", repeats=3)
    assert thrice.noa_seconds == sorted(thrice.repeat_seconds)[1] and len(thrice.repeat_seconds) == 3
    assert thrice.seconds_spread > 0 and thrice.cpu_seconds > 0 and once.seconds_spread is None
    assert [row.cost for row in thrice.history] == [row.cost for row in once.history]
    assert once.noa_seconds == pytest.approx(once.seconds["total"] - once.seconds["polish"])
