"""N-1 secure dispatch."""

import gc
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from commands import UNTRACKED, rows, run
from local.native.featured import featured_case
from networks import HARD_CASES, random_case
from samples import solution

from noa_opf import InputError, Progress, load_case, load_result, load_sweep, solve
from noa_opf.ac_check.after_outage import worst_violation
from noa_opf.ac_check.verdict import check
from noa_opf.grid.case import Formulation
from noa_opf.grid.outages import Security, islanding
from noa_opf.grid.secure_model import SecureModel
from noa_opf.grid.topology import Topology, components
from noa_opf.local.solver import LocalSolver
from noa_opf.methods import prepared
from noa_opf.methods.prepared import PreparedModel
from noa_opf.record.answer import Answer
from noa_opf.record.settings import MethodSettings, Settings
from noa_opf.reports.storage.result_json import summarise
from noa_opf.reports.text.summary import summary_lines
from noa_opf.reports.verify import main as verify

TIGHT = {"outages": "all", "redispatch": 0.05, "rating": 1.2}


def secure(case, method="local", **settings):
    security = TIGHT | {key: settings.pop(key) for key in TIGHT if key in settings}
    return solve(case, method=method, secure=security, **{"threads": 1} | settings)


def rows_that_are(status, result):
    return result.outages.query("status == @status")["row"].tolist()


@pytest.fixture(scope="module")
def pjm():
    return load_case("pglib_opf_case5_pjm")


@pytest.fixture(scope="module")
def proved():
    return secure(load_case("pglib_opf_case30_as"), "global")


def test_every_outage_is_secured_and_the_optimum_proved(pjm, proved):
    result = secure(pjm, "global")
    assert (
        result.optimal
        and result.cost == pytest.approx(20528.7456)
        and len(rows_that_are("secure", result)) == 6
    )
    assert (
        proved.optimal
        and proved.cost == pytest.approx(864.7666)
        and len(rows_that_are("secure", proved)) == 37
    )
    assert (rows_that_are("islanding", proved), rows_that_are("infeasible", proved)) == ([13, 16, 34], [36])
    assert proved.outages.query("binding")["row"].tolist() == [38]


def test_the_state_after_an_outage_is_a_result_of_its_own(proved):
    after, size = proved.after_outage(38), proved.case.gen[:, 8]
    assert not after.branches["in_service"][37] and after.max_violation < 1e-6
    assert after.branches["rating"][0] == 1.2 * proved.branches["rating"][0]
    assert (abs(after.point.pg - proved.point.pg) / size).max() == pytest.approx(0.05, abs=1e-6)
    for row, why in ((36, "no dispatch survives it"), (13, "splits the network"), (99, "not studied")):
        with pytest.raises(InputError, match=why):
            proved.after_outage(row)


@pytest.mark.parametrize(
    "method", ["hybrid", "paper", "relaxation", "soc", "local", lambda problem: problem.polish("flat")]
)
def test_every_method_takes_outages(pjm, method, tmp_path):
    result = secure(pjm, method)
    assert result.status == ("bounded" if method in ("relaxation", "soc") else "solved")
    assert result.cost is None or result.cost == pytest.approx(20528.7456)
    assert result.lower_bound is None or 14000 < result.lower_bound <= 20528.7456
    assert verify([str(result.save(tmp_path, plots=False))]) == 0


def test_the_prices_are_slopes_of_the_secure_cost(pjm):
    result, more = secure(pjm), replace(pjm, bus=pjm.bus.copy())
    more.bus[3, 2] += 0.01
    assert result.point.price_p[3] == pytest.approx((secure(more).cost - result.cost) / 0.01, rel=1e-3)
    equal = replace(pjm, gen=pjm.gen.copy())
    equal.gen[:, 8] = 600  # so that a share of 0.05 is 30 MW for each
    slope = (secure(equal).cost - secure(equal, redispatch=0.05 + 0.01 / 600).cost) / 0.01
    assert secure(equal).outages["price"].sum() == pytest.approx(slope, rel=1e-3) and slope > 1


def test_a_named_outage_is_never_dropped(tmp_path):
    case = load_case("pglib_opf_case30_as")
    result, local = secure(case, "hybrid", outages=[1, 36]), secure(case, outages=[1, 36])
    assert (result.status, result.reason) == (
        "infeasible",
        "no dispatch survives the outage of branch row 36",
    )
    assert local.status == "unsolved" and "survives the outage of branch row 36" in local.reason
    assert rows_that_are("unsolved", local) == [1, 36] and local.cost is None
    assert verify([str(result.save(tmp_path, plots=False))]) == 0


def test_it_combines_with_limits_and_with_shedding(tmp_path):
    limits = {"cap": {"pg": {1: 1}, "upper": 100}}
    result = secure(load_case("pglib_opf_case30_as", limits=limits, shed_cost=1000), "global", time_limit=60)
    assert len(rows_that_are("secure", result)) == 38 and result.shed > 1 and result.optimal
    assert result.point.pg[0] == pytest.approx(100) and result.limits["price"][0] > 0
    assert max(result.after_outage(row).point.pg[0] for row in rows_that_are("secure", result)) > 101
    assert verify([str(result.save(tmp_path, plots=False))]) == 0


def test_the_losses_are_those_of_the_intact_network(pjm, tmp_path):
    result = secure(replace(pjm, gencost=None), "global", objective="losses", gap_tol=0.01)
    assert result.optimal and result.cost == pytest.approx(result.branches["loss"].sum())
    assert verify([str(result.save(tmp_path, plots=False))]) == 0


def test_outages_that_no_one_dispatch_survives_are_reported():
    """Two units feed a load, each by two lines. Either must be cut back before it loses one."""
    bus = np.tile([0.0, 2, 0, 0, 0, 0, 1, 1, 0, 132, 1, 1.1, 0.9], (3, 1))
    bus[:, 0], bus[0, 1], bus[2, 2] = [1, 2, 3], 3, 150
    gen = np.array([[k, 0, 0, 99, -99, 1, 100, 1, 200, 0] for k in (1, 2)], float)
    branch = np.array([[k, 3, 0.001, 0.02, 0, 60, 0, 0, 0, 0, 1] for k in (1, 1, 2, 2)], float)
    tables = {"bus": bus, "gen": gen, "branch": branch, "gencost": [[2, 0, 0, 2, 10, 0], [2, 0, 0, 2, 20, 0]]}
    case = load_case({"baseMVA": 100, **tables})
    result = secure(case, "global", rating=1)
    assert (rows_that_are("secure", result), rows_that_are("unsolved", result)) == ([1, 2], [3, 4])
    assert result.optimal and "together with the outage of branch row" in result.outages["reason"][2]
    assert summary_lines(summarise(result))["optimal"].endswith("without the unsolved outages")
    assert secure(case, "global", rating=1, outages=[1, 3]).status == "infeasible"


def test_when_the_time_runs_out_no_outage_is_called_secure_unchecked(tmp_path):
    case = load_case("pglib_opf_case118_ieee")
    result, named = (secure(case, time_limit=1e-3, outages=rows) for rows in ("all", [8, 96]))
    assert (
        result.reason.startswith("time_limit ran out; 186 of")
        and len(rows_that_are("unsolved", result)) == 177
    )
    assert named.status == "unsolved" and named.point is None
    assert verify([str(result.save(tmp_path, plots=False))]) == 0


def test_a_proof_goes_on_from_its_checkpoint(proved, tmp_path):
    case, path = proved.case, tmp_path / "checkpoint.npz"
    rough = secure(case, "global", outages=[1, 38], gap_tol=0.01, checkpoint=path)
    finer = secure(case, "global", outages=[1, 38], checkpoint=path)
    assert rough.gap > 1e-4 > finer.gap and finer.history[: len(rough.history)] == rough.history
    with pytest.raises(InputError, match="another secure"):
        secure(case, "global", outages=[38], checkpoint=path)


def test_a_method_starts_again_if_its_point_fails_another_outage(pjm, monkeypatch, tmp_path):
    """As if the screening had seen no outage bind. A resumed run then goes on with the second model."""
    path = tmp_path / "checkpoint.npz"
    monkeypatch.setattr(SecureModel, "prices", lambda *_: {})
    first, resumed = (secure(pjm, "global", checkpoint=path) for _ in range(2))
    assert any("starts again" in note for note in first.notes)
    assert first.optimal and first.cost == pytest.approx(20528.7456) and first.outages["in_model"][2]
    assert verify([str(first.save(tmp_path / "run", plots=False))]) == 0
    assert resumed.optimal and resumed.history == first.history
    assert not any("starts again" in note for note in resumed.notes)


def test_a_dispatch_is_not_said_to_be_missing_when_only_the_method_found_none(pjm):
    result = secure(pjm, lambda problem: None)
    assert result.cost == pytest.approx(20528.7456) and result.lower_bound is None
    assert result.reason.startswith("the dispatch is the screening's, as the method ended: ")
    assert secure(pjm, "hybrid", time_limit=1e-3).reason.startswith("time_limit ran out; 6 of 6")


def test_a_proof_of_infeasibility_does_not_stand_against_a_secure_dispatch(pjm, monkeypatch, tmp_path):
    monkeypatch.setattr(prepared, "_solve", lambda *_: Answer("infeasible"))
    result = secure(pjm, "hybrid")
    assert (result.status, result.lower_bound) == ("solved", None) and "a contradiction" in result.reason
    assert verify([str(result.save(tmp_path, plots=False))]) == 0


def test_no_outage_sets_a_cost_that_is_nothing(pjm):
    free = replace(pjm, gencost=pjm.gencost * [1, 1, 1, 1, 0, 0, 0])
    outages = secure(free, redispatch=0.01, rating=0.8).outages
    assert outages["in_model"].any() and not outages["binding"].any()


def test_the_copies_add_no_notes_of_their_own(pjm):
    line = [[1, 3, 1, 0, 0, 0, 0, 1, 1, 0, 5, 0, 0, 0, 0, 0, 0]]
    result = secure(replace(pjm, dcline=np.array(line, float)), "relaxation")
    assert result.outages["in_model"].any()
    assert [note for note in result.notes if "DC line" in note] == [
        "1 DC line is modelled; MATPOWER needs toggle_dcline"
    ]


def test_no_bus_number_or_name_of_the_users_is_taken_by_a_copy(pjm):
    case = load_case(pjm, limits={" generator 1 after outage 1": {"pg": {1: 1}, "upper": 10}})
    for table, columns in ((case.bus, 1), (case.gen, 1), (case.branch, 2)):
        table[:, :columns] = 9e14 - table[:, :columns]
    model = SecureModel(case, Formulation(), Security("all"), [*range(1, 7)] * 2).case
    assert len(set(model.bus[:, 0])) == 13 * 5 and np.array_equal(model.bus[:5], case.bus)
    assert components(13 * 5, *Topology.of(model).branch_ends.T).tolist() == np.repeat(range(13), 5).tolist()
    assert case.limits.items() <= model.limits.items()


def test_an_outage_that_only_shedding_meets_is_not_priced_by_redispatch():
    result = secure(load_case("pglib_opf_case30_as", shed_cost=1000), outages=[36], redispatch=1)
    assert result.shed > 1
    assert (
        summary_lines(summarise(result))["cost set by"] == "branch 36 (28-27): more redispatch would not help"
    )


def test_an_outage_takes_its_iron_losses_along(pjm, tmp_path):
    fields = {"baseMVA": 100, "bus": pjm.bus, "gen": pjm.gen, "gencost": pjm.gencost, "branch_g": [0.02] * 6}
    result = secure(load_case(fields | {"branch": pjm.branch}), "hybrid")
    assert result.optimal and verify([str(result.save(tmp_path, plots=False))]) == 0
    branch, state = pjm.branch.copy(), result.after_outage(3).point
    branch[2, 10], branch[:, 5] = 0, 1.2 * branch[:, 5]
    assert check(load_case(fields | {"branch": branch}), state).max_violation < 1e-6


def test_screening_leaves_no_solver_for_the_garbage_collector(pjm):
    """The command's processes collect seldom, so a solver in a cycle would stay for every outage."""
    gc.collect()
    before = sum(isinstance(one, LocalSolver) for one in gc.get_objects())
    gc.disable()
    try:
        secure(pjm)
        assert sum(isinstance(one, LocalSolver) for one in gc.get_objects()) == before
    finally:
        gc.enable()


def test_a_long_screening_shows_a_bar(proved, capsys):
    secure(proved.case, progress=True)
    assert "38/38" in capsys.readouterr().err


def test_workers_give_the_same_states_and_the_progress_is_told(pjm, monkeypatch):
    class Counter(Progress):
        def screened(self, *told):
            counts.append(told[:3])

    counts, alone = [], secure(pjm)
    monkeypatch.setattr("noa_opf.workers._WORTH_WORKERS", 0.0)
    shared = secure(pjm, threads=2, progress=Counter())
    assert counts[:6] == [(done, 6, 0) for done in range(1, 7)]
    for one, other in zip(alone.contingencies, shared.contingencies, strict=True):
        np.testing.assert_allclose(one.state.pg, other.state.pg, atol=1e-6)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"outages": [1]}, r"the outage of branch row 1 \(1-4\) islands the network"),
        ({"outages": [10]}, "there is no row 10; the branch table has rows 1 to 9"),
        ({"outages": [0]}, r"secure\.outages must be all, or a row"),
        ({"outages": "every"}, r"secure\.outages must be all"),
        ({"outages": "all", "redispatch": -0.1}, r"secure\.redispatch must be a number from 0"),
        ({"outages": "all", "rating": 0}, r"secure\.rating must be a positive number"),
        ({"outage": 2}, r"no setting secure\.outage;"),
    ],
)
def test_bad_settings_are_refused_by_name(settings, cause):
    with pytest.raises(InputError, match=cause):
        solve(load_case("case9"), secure=settings)
    with pytest.raises(InputError, match=r"branch row 2 \(4-5\) is already out of service"):
        solve(load_case("case9", branch_out=2), secure={"outages": 2})


@pytest.mark.parametrize("seed", range(20))
def test_the_islanding_outages_are_those_that_add_an_island(seed):
    case = random_case(seed, 5 + 2 * seed)
    case.branch[:, 10] = np.random.default_rng(seed).random(len(case.branch)) < 0.85
    ends, on = case.branch[:, :2].astype(int) - 1, case.branch[:, 10] > 0

    def islands(kept):
        return components(len(case.bus), *ends[kept].T).max()

    expected = [islands(on & (np.arange(len(on)) != row)) > islands(on) for row in range(len(on))]
    assert {key for key in islanding(case) if key > 0} == set(np.flatnonzero(expected) + 1)


def stressed(seed):
    """A network whose ratings leave little room, so that outages bind."""
    case = featured_case(3 * seed) if seed % 4 == 3 else random_case(seed, 6 + seed % 3)
    flows = solution(case).branches
    case.branch[:, 5] = np.where(case.branch[:, 3] > 1e-8, 1.3 * np.hypot(flows["pf"], flows["qf"]) + 15, 0)
    return replace(case, shed_cost=60.0 if seed % 2 else None)


@pytest.mark.parametrize("seed", range(8))
def test_no_bound_exceeds_the_cost_of_a_secure_point(seed, tmp_path):
    """The points are optima of other costs, with every secured outage in the model at once."""
    case, random = stressed(seed), np.random.default_rng(seed)
    result = secure(
        case, "global", time_limit=1.5 + 20 * (seed % 4 == 3), gap_tol=1e-3 if seed % 4 < 3 else 0.2
    )
    assert verify([str(result.save(tmp_path, plots=False))]) == 0
    security, rows = result.settings.secure, rows_that_are("secure", result)
    assert rows and result.cost > solution(case).cost - 1e-6
    for spread in (0.0, 0.5):
        priced, polynomial = replace(case, gencost=case.gencost.copy()), case.gencost[:, 0] == 2
        priced.gencost[polynomial, 5] *= random.uniform(1 - spread, 1 + spread, polynomial.sum())
        model = SecureModel(priced, Formulation(), security, rows)
        point = PreparedModel().solve(model.case, Settings(method=MethodSettings("local"), threads=1)).point
        dispatch = model.dispatch(point)
        assert worst_violation(case, dispatch, model.states(point), security, Formulation()) < 1e-6
        assert result.lower_bound <= check(case, dispatch).cost * (1 + 1e-7)
        assert spread or result.cost <= check(case, dispatch).cost * (1 + 1e-3)


def star(**security):
    return solve(load_case(HARD_CASES / "star.m"), secure=security, threads=1)


def test_a_cost_is_shown_with_the_outages_that_it_does_not_cover(tmp_path, capsys):
    arguments = ["secure.outages=all", "secure.rating=0.6,1", "plots=false", "solver=native", UNTRACKED]
    ending = run(tmp_path, "-m", str(HARD_CASES / "star.m"), *arguments, "hydra.sweep.dir=sweep")
    folder = tmp_path / "sweep"
    assert "outages_not_covered" in ending.out
    assert [row["outages_not_covered"] for row in rows(folder / "sweep.csv")] == ["4", "0"]
    assert load_sweep(folder)["outages_not_covered"].tolist() == [4, 0]
    dropped, whole = load_result(folder / "0"), load_result(folder / "1")
    assert (dropped.outages_not_covered, whole.outages_not_covered, whole.reason) == (4, 0, None)
    assert "rows 1, 2, 3, 4" in dropped.reason and "4 outages" in repr(dropped).partition("(")[0]
    assert "4 outages" in summary_lines(summarise(dropped))["cost"]
    assert verify([str(folder)]) == 0 and "4 not covered" in capsys.readouterr().out
    pd.read_csv(folder / "sweep.csv").assign(outages_not_covered=0).to_csv(folder / "sweep.csv", index=False)
    assert verify([str(folder)]) == 1


def test_only_what_is_true_of_a_set_of_outages_is_said():
    twins, eased = (star(outages=[1, 2], redispatch=share) for share in (0.02, 0.02 + 0.01 / 200))
    saved = (twins.cost - eased.cost) / 0.01
    assert twins.outages["price"].sum() == pytest.approx(saved, rel=1e-3)
    assert f"together, {saved:.2f}" in summary_lines(summarise(twins))["cost set by"]
    both = star(outages=[1, 3], redispatch=0.02)
    assert both.status == "infeasible" and "all the outages" in both.reason and "each" not in both.reason
    assert star(outages=[1], redispatch=0.02).status == star(outages=[3], redispatch=0.02).status == "solved"


def test_emergency_ratings_hold_after_an_outage_or_a_note_says_that_they_do_not(tmp_path):
    case = load_case(HARD_CASES / "rate_b.m")
    for column in ("RATE_B", "RATE_C"):
        result = secure(case, "hybrid", rating=column)
        assert result.cost == pytest.approx(3803.80, rel=1e-5) and not result.notes
    assert verify([str(result.save(tmp_path, plots=False))]) == 0 and load_result(tmp_path) == result
    assert result.after_outage(1).branches["rating"].tolist() == [135, 100, 135, 120, 95]
    usual = secure(case, rating=1)
    assert usual.cost == pytest.approx(4480.46, rel=1e-5) and "secure.rating=RATE_B" in usual.notes[0]
    case.branch[:, 6] = 0
    unstated = secure(case, rating="RATE_B")
    assert unstated.cost == pytest.approx(usual.cost) and "RATE_A holds" in unstated.notes[0]
    with pytest.raises(InputError, match="RATE_B or RATE_C"):
        secure(case, rating="RATE_D")


@pytest.mark.parametrize(
    ("name", "security", "cost"),
    [  # the costs are from an independent model in polar form
        ("case9", {"generator_outages": [1, 2, 3], "redispatch": 0.22}, 5357.0033),
        (
            "pglib_opf_case30_as",
            {"generator_outages": [2, 3], "outages": [1], "redispatch": 0.1, "rating": 1.2},
            808.3342,
        ),
    ],
)
def test_generator_outages_are_secured_and_their_states_stored(name, security, cost, tmp_path):
    result = solve(load_case(name), method="global", secure=security, threads=1)
    assert result.optimal and result.cost == pytest.approx(cost, rel=1e-7)
    stored = load_result(result.save(tmp_path, plots=False))
    assert stored == result and verify([str(tmp_path)]) == 0
    move = abs(stored.after_outage(2, "generator").point.pg - result.point.pg)
    assert move[1] == result.point.pg[1] > 0
    assert (np.delete(move - security["redispatch"] * result.case.gen[:, 8], 1) < 1e-4).all()


def test_all_generators_are_studied_beside_named_branches():
    security = {"generator_outages": "all", "outages": [2], "redispatch": 0.22}
    result = solve(load_case("case9"), method="local", secure=security)
    generators = [["generator", row] for row in (1, 2, 3)]
    assert result.outages[["element", "row"]].values.tolist() == [["branch", 2], *generators]
    assert set(result.outages["status"]) == {"secure"} and result.cost >= 5357
    with pytest.raises(InputError, match=r"secure\.generator_outages.* 4"):
        solve(load_case("case9"), secure={"generator_outages": [4]})
