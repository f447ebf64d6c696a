"""Horizons: schedules with ramps and batteries, their bounds, and what is to blame when there is none."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from networks import CASES, awkward_case, random_case
from samples import as_dict, edited, small

from noa_opf import InputError, Progress, load_case, load_result, solve, solve_horizon
from noa_opf.ac_check.schedule import check_schedule
from noa_opf.grid.horizon_model import HorizonModel
from noa_opf.grid.per_unit import build_network
from noa_opf.local.native.layout import Layout
from noa_opf.reports.verify import main as verify

DAY = pd.read_csv(CASES.parents[1] / "examples" / "windy_day.csv")["scale"].tolist()
WINDY = {"scale": [0.6, 0.8, 1, 0.9, 0.7, 0.6], "pmax_2": [80, 60, 15, 30, 70, 80], "cost_2": [0] * 6}
PEAK = {"scale": [0.8, 1.2, 1.5, 1.2]}


def battery(bus, power, energy, efficiency=0.9, **more):
    return {"b": {"bus": bus, "power": power, "energy": energy, "efficiency": efficiency, **more}}


def horizon(case, profile, method="local", **settings):
    return solve_horizon(case, profile, method=method, **{"threads": 1} | settings)


def is_verified(result, folder):
    return verify([str(result.save(folder, plots=False))]) == 0


@pytest.mark.parametrize(
    ("name", "storage", "profile", "settings", "cost"),
    [  # the costs are from an independent model in polar form
        ("case9", None, PEAK, {"ramp": 0.16}, 28028.6913),
        ("pglib_opf_case5_pjm", battery(4, 40, 160), {"scale": DAY}, {"ramp": 0.15}, 295570.9203),
        ("case30", battery(8, 10, 60, 0.92), WINDY, {"ramp": 0.05, "hours": 4}, 7329.0935),
    ],
)
def test_a_reference_horizon_is_proved_and_verifies(name, storage, profile, settings, cost, tmp_path):
    result = horizon(load_case(name, storage=storage), profile, "global", **settings)
    assert result.optimal and result.cost == pytest.approx(cost, rel=1e-7) and result.gap <= 1e-4
    assert result.periods["cost"].sum() == pytest.approx(cost)
    assert is_verified(result, tmp_path) and load_result(tmp_path) == result


def test_no_battery_wastes_power_by_going_both_ways_and_the_gap_says_so(tmp_path):
    case = load_case("case9", storage=battery(5, 30, 20, 0.8, initial=15))
    result = horizon(case, {"scale": [0.5] * 3, "cost_3": [-1] * 3}, "hybrid")
    assert result.cost == pytest.approx(-7215.5643, rel=1e-7)  # going both ways, it would be -8009.08
    assert result.storage[["charge", "discharge"]].min(axis=1).max() < 1e-5
    assert result.lower_bound < -8009 and "charging and discharging at once binds" in result.reason
    assert is_verified(result, tmp_path)


def test_the_directions_are_branched_on_to_close_such_a_gap(tmp_path):
    case = one_bus(load=10, price=-5, storage=battery(1, 10, 4, 0.5, initial=2))
    result = horizon(case, {"scale": [1, 1]}, "global")
    # It gives 1 MW to empty itself, and then takes the 8 MW that fill it.
    assert result.optimal and result.cost == pytest.approx(-5 * (20 - 1 + 8))
    assert is_verified(result, tmp_path)
    certificate = {key: one for key, one in result.certificate.items() if not key.startswith("1.")}
    assert not is_verified(replace(result, certificate=certificate), tmp_path / "a leaf less")


def one_bus(load, price, **edits):
    tables = {
        "baseMVA": 100,
        "bus": [[1, 3, load, 0, 0, 0, 1, 1, 0, 1, 1, 1.1, 0.9]],
        "gen": [[1, 0, 0, 50, -50, 1, 100, 1, 100, 0]],
        "branch": np.zeros((0, 13)),
        "gencost": [[2, 0, 0, 2, price, 0]],
    }
    return load_case(tables, **edits)


def test_a_battery_buys_low_and_sells_high_by_hand():
    case = one_bus(50, 10, storage=battery(1, 20, 100, 0.8, initial=0))
    result = horizon(case, {"name": ["night", "day"], "cost_1": [1, 3]}, hours=2)
    assert result.storage["energy"].tolist() == pytest.approx([32, 0], abs=1e-5)
    assert result.storage["pg"].tolist() == pytest.approx([-20, 12.8], abs=1e-5)
    assert result.cost == pytest.approx(2 * (10 * 70 + 30 * 37.2))
    assert result.periods["price_mean"].tolist() == pytest.approx([10, 30])
    assert result.storage["price"].tolist() == pytest.approx([24, 24])  # a stored MWh gives 0.8 at 30
    assert result.periods["name"].tolist() == ["night", "day"]


def test_a_ramp_price_is_what_one_more_mw_saves():
    case = load_case("case9")
    tight, loose = (horizon(case, PEAK, ramp=ramp, hours=1) for ramp in (0.16, 0.1601))
    size = case.gen[tight.generators["row"] - 1, 8]
    saved = (tight.generators["price_ramp"] * size).sum() * 0.0001
    assert saved > 0.01 and tight.cost - loose.cost == pytest.approx(saved, rel=0.02)


def test_ramp_30_holds_unless_a_share_is_given_but_not_across_an_outage():
    case = load_case("case9")
    case.gen[:, 18] = 0.08 * case.gen[:, 8]
    assert horizon(case, PEAK).cost == pytest.approx(28028.6913)
    assert horizon(case, PEAK, ramp=1).cost < 28028
    result = horizon(case, {"scale": [0.5] * 3, "generator_out": ["", "3", ""]})
    assert result.generators.query("row == 3")["pg"].tolist()[1] == 0 < result.cost


@pytest.mark.parametrize("objective", ["cost", "losses"])
def test_untied_periods_are_single_runs_with_own_limits_shedding_and_outages(objective, tmp_path):
    edits = {"limits": {"cap": {"pg": {2: 1, 3: 1}, "upper": 200}}}
    edits |= {"shed_cost": 200} if objective == "cost" else {}
    scales, out = [1, 1.5 if objective == "cost" else 1.1, 0.8], [None, None, 3]
    profile = {"scale": scales, "branch_out": ["", "", "3"]}
    result = horizon(load_case("case9", **edits), profile, "global", hours=0.5, objective=objective)
    cases = [
        load_case("case9", load_scale=s, branch_out=b, **edits) for s, b in zip(scales, out, strict=True)
    ]
    costs = [solve(case, method="local", objective=objective).cost / 2 for case in cases]
    assert result.optimal and result.periods["cost"].tolist() == pytest.approx(costs, rel=1e-5)
    assert objective == "losses" or result.periods["shed"][1] > 20
    assert is_verified(result, tmp_path)


@pytest.mark.parametrize(
    "name", ["piecewise_costs", "reactive_costs", "dc_line", "two_islands", "isolated_bus"]
)
def test_a_feature_of_a_case_keeps_its_meaning_in_a_proved_horizon(name, tmp_path):
    case = small(name)
    stored = load_case(case, storage=battery(int(case.gen[0, 0]), 10, 20))
    result = horizon(stored, {"scale": [0.7, 1]}, "global", ramp=0.3)
    assert result.optimal and is_verified(result, tmp_path)
    idle = horizon(load_case(case, storage=battery(int(case.gen[0, 0]), 0, 20)), {"scale": [1, 1]})
    assert idle.cost == pytest.approx(2 * solve(case, method="local").cost)


@pytest.mark.parametrize("seed", range(8))
def test_no_bound_exceeds_the_cost_of_a_checked_schedule(seed):
    random = np.random.default_rng([seed, 2])
    plain = awkward_case(4 * seed + 1) if seed % 2 else random_case(seed, 6)
    case = load_case(plain, storage=battery(2, 10, 12, random.uniform(0.6, 1), final=0))
    profile, settings = {"scale": random.uniform(0.7, 1, 3)}, {"ramp": 0.3, "hours": random.uniform(0.5, 2)}
    result = horizon(case, profile, "hybrid", **settings)
    model = HorizonModel(result.case, result.settings.formulation)

    costs = [result.cost]
    for _ in range(3):  # other costs lead to other schedules, which are just as feasible
        factors = {f"cost_{row + 1}": random.uniform(-1, 2, 3) for row in range(len(case.gen))}
        if other := horizon(case, profile | factors, **settings).schedule:
            checks = check_schedule(model.periods, other.points, other.energy)
            assert max(one.max_violation for one in checks) < 1e-6
            costs.append(sum(one.cost for one in checks))

    prices, constant = model.relaxed(random.exponential(3, (len(model.lower), 2)))  # any are valid
    periods = (solve(model.priced(t, prices[t]), method="relaxation", threads=1) for t in range(3))
    bound = settings["hours"] * (constant + sum(one.lower_bound for one in periods))
    assert len(costs) > 1 and max(bound, result.lower_bound) <= min(costs) + 1e-6 * abs(min(costs))


@pytest.mark.parametrize(
    ("method", "status"), [("relaxation", "bounded"), ("soc", "bounded"), ("paper", "solved")]
)
def test_any_method_bounds_the_periods(method, status, tmp_path):
    result = horizon(load_case("case9"), PEAK, method, ramp=0.16)
    assert result.status == status and 28000 < result.lower_bound <= 28028.7
    assert is_verified(result, tmp_path)


@pytest.mark.parametrize(
    ("profile", "edits", "blame"),
    [
        ({"scale": [1, 9], "name": ["a", "b"]}, {}, "period 1 (b) has no solution even by itself"),
        ({"scale": [0.5, 0.5, 1.5]}, {}, "misses the ramp of generator"),
        ({"scale": [1, 1]}, {"storage": battery(5, 1, 50, initial=0, final=50)}, "the energy of battery 'b'"),
    ],
)
def test_an_infeasible_horizon_names_what_is_to_blame_and_proves_it(profile, edits, blame, tmp_path):
    result = horizon(load_case("case9", **edits), profile, "hybrid", ramp=0.05)
    assert result.status == "infeasible" and blame in result.reason
    assert "ramp" not in blame or "into period 2" in result.reason
    assert is_verified(result, tmp_path)
    assert horizon(load_case("case9", **edits), profile, ramp=0.05).status == "unsolved"  # it has no proof


def test_a_stopped_proof_resumes_with_the_periods_that_are_left(tmp_path):
    class Stop(Progress):
        def proved(self, done, total):
            raise KeyboardInterrupt

    totals, settings = [], {"ramp": 0.16, "checkpoint": tmp_path / "checkpoint.npz"}

    class Count(Progress):
        def proved(self, done, total):
            totals.append(total)

    with pytest.raises(KeyboardInterrupt):
        horizon(load_case("case9"), PEAK, "global", progress=Stop(), **settings)
    result = horizon(load_case("case9"), PEAK, "global", progress=Count(), **settings)
    assert totals == [3, 3, 3] and result.optimal and is_verified(result, tmp_path / "run")
    with pytest.raises(InputError, match="checkpoint"):
        horizon(load_case("case9"), PEAK, "global", **settings | {"ramp": 0.2})


STORAGE = "mpc.time_elapsed = 0.5; mpc.storage = [{} 0 0 20 100 50 70 0.8 0.9 {} -50 70 {} 0 {} 0 1];"


def powermodels(*values):
    case = one_bus(90, 10)
    row = [1, 0, 0, 20, 100, 50, 70, 0.8, 0.9, values[0], 0, 0, values[1], 0, values[2], 0, 1]
    return load_case(as_dict(case) | {"storage": [row], "time_elapsed": 0.5})


def test_powermodels_storage_has_its_rating_and_its_losses(tmp_path):
    assert solve(powermodels(100, 0, 0), method="local").storage["pg"][0] == pytest.approx(20 * 0.9 / 0.5)
    assert solve(powermodels(30, 0, 0), method="local").storage["pg"][0] == pytest.approx(30)
    result = solve(powermodels(100, 0.1, 2), method="global", threads=1)
    given = result.storage["pg"][0]  # it loses r |I|^2 at the highest voltage, and 2 MW all the time
    assert given + 100 * 0.1 * (given / 100 / 1.1) ** 2 + 2 == pytest.approx(36)
    assert result.optimal and result.cost == pytest.approx(0.5 * 10 * (90 - given))
    assert len(result.buses) == 1 and is_verified(result, tmp_path)


def test_a_case_file_gives_its_storage_and_its_hours():
    result = horizon(edited(STORAGE.format(2, 100, 0.1, 0)), {"scale": [1, 1]})
    assert result.case.periods.hours == 0.5 and result.storage["bus"].tolist() == [2, 2]
    assert result.storage["discharge"].sum() == pytest.approx(36)


@pytest.mark.parametrize(
    ("storage", "given", "message"),
    [
        (battery(44, 1, 1), {}, "battery 'b' .*bus 44"),
        (battery(4, 1, 1, 1.2), {}, r"battery 'b' has an efficiency of 1.2, outside \(0, 1\]"),
        (battery(4, 1, 1, 0), {}, "battery 'b' has an efficiency of 0"),
        (battery(4, 1, 5, initial=6), {}, "battery 'b' has initial=6 MWh, above its rating"),
        (battery(4, 1, 5, size=6), {}, "battery 'b' has 'size'"),
        (None, {"profile": {"pmax_4": [1]}}, "pmax_4 names generator 4, but the gen table has rows 1 to 3"),
        (None, {"profile": {"scale": [1] * 8785}}, "more than 8,784 periods"),
        (None, {"secure": {"outages": "all"}}, "secure.* horizon"),
        (None, {"hours": 0}, "horizon.hours"),
    ],
)
def test_bad_input_is_refused_by_name(storage, given, message):
    with pytest.raises(InputError, match=message):
        solve_horizon(load_case("case9", storage=storage), **{"profile": PEAK} | given)


def test_the_ties_of_many_periods_keep_the_factors_in_proportion():
    def blocks(periods):
        result = horizon(load_case("case118"), {"scale": np.resize(DAY, periods)}, ramp=0.1)
        model = HorizonModel(result.case, result.settings.formulation)
        assert result.status == "solved" and len(model.lower) == 54 * (periods - 1)
        return len(Layout(build_network(model.joint())).matrix._rows[1]) / periods

    assert blocks(14) < 2000 and blocks(42) < 1.1 * blocks(14)
