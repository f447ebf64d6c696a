"""Cases built to draw a false claim, or to keep the search from ending. The costs are independent models'."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from networks import HARD_CASES
from samples import edited

from noa_opf import InputError, Progress, load_case, load_result, solve, timing
from noa_opf.methods.checkpoint import read_checkpoint
from noa_opf.methods.clock import Clock
from noa_opf.reports.storage.files import write_results
from noa_opf.reports.storage.result_json import summarise
from noa_opf.reports.text.summary import summary_lines
from noa_opf.reports.verifying.runs import verify

DIFFERENCE = {"flow_limit": "real", "objective": "losses", "max_voltage_difference": 1.085520118971322}
TRAPS = {  # the optimum, the settings, and what keeps it from being proved
    "switch_false_infeasible": (503.0626, {}, None),
    "switch_bound_above_cost": (502.0834, {}, None),
    "honest_run_rejected": (5375.5580, {}, "the ratings of closed switches"),
    "piecewise_steep_tail": (2457.9067, {}, "a cost that is not convex"),
    "low_voltage_only": (5299.3917, {}, None),
    "stall_vmax_inf_22": (38.7482, DIFFERENCE, None),
    "stall_vmax_inf_55": (-15810.7516, {"flow_limit": "current"}, None),
    "no_bound_102": (7109.6059, {}, "a cost that is not convex"),
    "no_bound_106": (63.9836, {"flow_limit": "current", "objective": "losses"}, None),
}
MISREAD = Path(__file__).with_name("misread")  # what format 2 stored of two of these cases


def trap(name):
    return load_case(HARD_CASES / f"{name}.m")


def failures(result, folder):
    write_results(folder, result)
    return [finding for finding in verify(folder) if not finding.holds]


@pytest.mark.parametrize("method", ["hybrid", "global"])
@pytest.mark.parametrize("name", TRAPS)
def test_each_ends_at_its_optimum_and_verifies(tmp_path, name, method):
    cost, settings, obstacle = TRAPS[name]
    result = solve(trap(name), method=method, **settings)
    assert result.cost == pytest.approx(cost, rel=1e-5) and result.lower_bound <= result.cost + 1e-6
    assert not failures(result, tmp_path)
    if method == "global":
        assert result.optimal or (obstacle and obstacle in result.reason and len(result.history) < 300)


def test_a_steep_segment_within_the_range_hides_no_bend_either():
    case = trap("piecewise_steep_tail")
    case.gen[0, 8], case.gencost[0, -1] = 100.001, 1e9
    assert solve(case).cost == pytest.approx(2457.9067, rel=1e-5)


def test_a_curve_that_only_rounding_bends_stays_convex():
    result = solve(edited("mpc.gencost(2, 1:10) = [1 0 0 3 0 0 30 1000.0001 90 3000];"))
    assert result.optimal and not result.notes


def test_an_impedance_just_above_a_switchs_leaves_a_proof_that_verifies(tmp_path):
    case = trap("honest_run_rejected")
    case.branch[[1, 3], 3] = 2e-8
    assert not failures(solve(case, method="global", time_limit=1), tmp_path)


@pytest.fixture(scope="module")
def contradicted():
    """A point that misses two voltage limits by a hair, and so sends what no exact point can."""
    case = trap("switch_bound_above_cost")
    case.branch[0, 3] = 1e-6
    relaxed = solve(case, method="relaxation")
    eased = replace(case, branch=case.branch.copy())
    eased.branch[0, 11] = -np.degrees(0.9e-6)
    return case, relaxed, solve(eased, method="local")


def test_the_verifier_rejects_a_bound_above_a_checked_cost(tmp_path, contradicted):
    case, relaxed, local = contradicted
    assert relaxed.lower_bound > 4 * local.cost
    forged = replace(local, case=case, lower_bound=relaxed.lower_bound, certificate=relaxed.certificate)
    assert any("contradicts the point" in finding.detail for finding in failures(forged, tmp_path))


def test_a_run_claims_no_bound_above_a_checked_cost(contradicted):
    from noa_opf.methods.ending import without_contradiction

    case, relaxed, local = contradicted
    for bound in (relaxed.lower_bound, np.inf):
        answer = without_contradiction(
            replace(local, lower_bound=bound, optimal=True), case, local.settings.formulation
        )
        assert (answer.lower_bound, answer.gap, answer.optimal) == (None, None, False)
        assert answer.reason.startswith("a contradiction")
    hair = replace(local, lower_bound=local.cost * (1 + 1e-6))
    assert without_contradiction(hair, case, local.settings.formulation) is hair


def test_a_stored_proof_that_misread_a_switch_opens_and_holds_only_if_it_is_true():
    assert load_result(MISREAD / "false_infeasible").status == "infeasible"
    (finding,) = (finding for finding in verify(MISREAD / "false_infeasible") if not finding.holds)
    assert "solve it again" in finding.detail
    assert all(finding.holds for finding in verify(MISREAD / "honest_bound"))


def test_a_checkpoint_that_misread_a_switch_is_not_trusted(tmp_path):
    checkpoint = shutil.copy(MISREAD / "bound_above_cost.npz", tmp_path)
    result = solve(trap("switch_bound_above_cost"), method="global", checkpoint=checkpoint)
    assert result.optimal and result.lower_bound == pytest.approx(502.0834, rel=1e-5)
    assert any("Starting afresh" in note for note in result.notes)


def test_the_default_stops_an_iterate_that_stands_still_and_searches_for_a_point():
    result = solve(trap("low_voltage_only"), local_solver="ipopt")
    assert "stands still" in result.reason and result.iterations < 15 and not result.rank_one
    assert result.history[-1].phase in ("cuts", "branching") and result.status == "solved"


def test_the_default_proves_a_case_infeasible_that_only_the_cuts_rule_out():
    case = load_case("case9")
    case.gen[:, 9] = 1.1 * case.bus[:, 2].sum() / 3
    assert solve(case, max_iterations=4).status == "infeasible"


@pytest.mark.parametrize(("column", "value"), [(11, np.inf), (11, 999), (12, 0)])
def test_a_missing_voltage_limit_does_not_stall_the_proof(tmp_path, column, value):
    case = load_case("case5")
    case.bus[[1, 2], column] = value
    result = solve(case, method="global", time_limit=60)
    assert result.optimal and not failures(result, tmp_path)


def test_a_search_that_no_voltage_limit_helps_stops_and_says_so():
    case = load_case("case5")
    case.bus[:, 11] = np.inf
    result = solve(case, method="global")
    assert not result.optimal and "VMAX is infinite at buses 1, 2" in result.reason


def test_a_step_gets_its_share_of_the_time_that_is_left():
    with timing.paused():
        clock = Clock(100, Progress())
        with clock.share(0.25):
            assert clock.for_polish(10) == 25 and clock.for_search() == 98
            with clock.share(0):
                assert clock.expired
        assert clock.for_polish(10_000) == 100 and not clock.expired


def test_the_summary_names_a_limit_that_is_ignored(tmp_path):
    result = solve(edited("mpc.if.map = [1 1]; mpc.if.lims = [1 -5 5]; mpc.branch_currents = [1 2];"))
    lines = summary_lines(summarise(result))
    assert "toggle_iflims" in lines["ignored"] and "branch_currents" in lines["ignored"]
    assert lines["optimal"].endswith("without what is ignored")
    write_results(tmp_path, result)
    assert "ignoring if" in verify(tmp_path)[1].detail


def test_a_checkpoint_makes_its_folder_or_is_refused(tmp_path):
    solve(trap("low_voltage_only"), method="relaxation", checkpoint=tmp_path / "new" / "c.npz")
    with pytest.raises(InputError, match="cannot keep a checkpoint"):
        solve(trap("low_voltage_only"), checkpoint=tmp_path / "new" / "c.npz" / "c.npz")


def test_a_damaged_checkpoint_is_refused_or_reads_as_it_was(tmp_path):
    path, random = tmp_path / "c.npz", np.random.default_rng(0)
    solve(trap("low_voltage_only"), method="global", checkpoint=path)
    whole, stored, refused = path.read_bytes(), read_checkpoint(path), 0
    for place in [*random.integers(len(whole), size=100), *range(len(whole) - 300, len(whole))]:
        path.write_bytes(
            whole[:place] + bytes([whole[place] ^ int(random.integers(1, 256))]) + whole[place + 1 :]
        )
        try:
            read = read_checkpoint(path)
        except InputError:
            refused += 1
        else:
            assert json.dumps(read.identity) == json.dumps(stored.identity)
            assert all(np.array_equal(read.extras[key], array) for key, array in stored.extras.items())
    assert refused > 100
