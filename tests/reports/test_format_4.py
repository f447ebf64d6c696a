"""A stored run with limits, shedding and outages. A change that fails these tests needs a new format."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from commands import result as summary_of

import noa_opf
from noa_opf.reports.storage.files import write_results
from noa_opf.reports.verify import main

STORED = Path(__file__).parent / "format_4"
NAME = "=CO2, t/h"


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(STORED, tmp_path / "run")


def failures(folder, capsys):
    assert main([str(folder)]) == 1
    return {line[7:21].strip() for line in capsys.readouterr().out.splitlines() if line.startswith("FAILED")}


def edit_arrays(path, change):
    np.savez(path, **change(dict(np.load(path))))


def edit_text(path, old, new):
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, new))


def resaved(folder, **changes):
    """The folder as a careful forger would leave it, with every file in agreement."""
    result = replace(noa_opf.load_result(STORED), **changes)
    shutil.rmtree(folder)
    return result.save(folder, plots=False)


def with_outage(row, **changes):
    outages = noa_opf.load_result(STORED).contingencies
    return tuple(replace(outage, **changes) if outage.row == row else outage for outage in outages)


def test_a_folder_in_format_4_loads_and_is_verified_for_ever(tmp_path, capsys):
    result = noa_opf.load_result(STORED)
    assert (result.cost, result.shed) == pytest.approx((14954.055, 52.30495))
    assert result.outages["status"].tolist() == [*["secure"] * 7, "infeasible", "secure", "islanding"]
    assert result.limits["name"].tolist() == [NAME, "west"] and result.limits["price"][0] > 1
    assert result.after_outage(3).max_violation < 1e-6
    assert main([str(STORED)]) == 0
    assert (
        "eight_buses with limits={'=CO2, t/h':{pg:{1:0.9,2:0.4},upper:66},"
        "west:{qg:{1:0.1},flow:{1:1,2:1},lower:0,upper:500}} shed_cost=200 objective=cost "
        "flow_limit=apparent secure.outages=all secure.redispatch=0.05 secure.rating=0.9"
    ) in capsys.readouterr().out
    write_results(tmp_path, result)
    assert noa_opf.load_result(tmp_path) == result
    assert f'"\'{NAME}"' in (tmp_path / "limits.csv").read_text()  # so that a spreadsheet does not run it


def test_its_checkpoint_is_taken_up(folder):
    stored, security = noa_opf.load_result(STORED), {"outages": "all", "redispatch": 0.05, "rating": 0.9}
    again = noa_opf.solve(stored.case, method="global", secure=security, checkpoint=folder / "checkpoint.npz")
    assert again.history[0].seconds == stored.history[0].seconds and again.cost == pytest.approx(stored.cost)


def test_it_is_verified_as_a_spreadsheet_saves_it(folder):
    for name in ("outages.csv", "limits.csv", "buses.csv"):
        header, *rows = (folder / name).read_text().replace("True", "TRUE").splitlines()
        (folder / name).write_text("\r\n".join([header, *reversed(rows), ""]), encoding="utf-8-sig")
    assert main([str(folder)]) == 0 and noa_opf.load_result(folder) == noa_opf.load_result(STORED)


def test_a_run_with_a_state_removed_is_rejected(folder, capsys):
    edit_arrays(
        folder / "outage_states.npz", lambda arrays: {key: array[1:] for key, array in arrays.items()}
    )
    assert "states" in failures(folder, capsys)
    with pytest.raises(noa_opf.InputError, match="lacks the state"):
        noa_opf.load_result(folder)
    (folder / "outage_states.npz").unlink()
    assert "states" in failures(folder, capsys)
    edit_text(folder / "outages.csv", "1,1,2,secure,False,False,,\n", "")
    assert failures(folder, capsys) == {"outages"}


@pytest.mark.parametrize("key", ["vm", "va", "pg", "qg"])
@pytest.mark.parametrize("change", [0.01, np.nan])
def test_a_state_that_misses_the_equations_is_rejected(folder, capsys, key, change):
    edit_arrays(
        folder / "outage_states.npz", lambda a: a | {key: a[key] + change * (np.arange(a[key].shape[1]) == 1)}
    )
    assert "states" in failures(folder, capsys)


def test_a_move_that_is_too_large_is_rejected(folder, capsys):
    stored = noa_opf.load_result(STORED)
    freer = noa_opf.solve(
        stored.case, method="local", secure={"outages": "all", "redispatch": 0.06, "rating": 0.9}
    )
    shutil.rmtree(folder)
    edit_text(freer.save(folder, plots=False) / "result.json", '"redispatch": 0.06', '"redispatch": 0.05')
    assert failures(folder, capsys) == {"moves", "point"}


def test_a_loosened_limit_is_rejected(folder, capsys):
    edit_text(folder / "limits.csv", ",66.0,", ",67.0,")
    assert failures(folder, capsys) == {"tables"}
    edit_text(folder / "result.json", '"upper": 66.0', '"upper": 67.0')
    assert failures(folder, capsys) == {"case"}
    stored = noa_opf.load_result(STORED)
    looser = noa_opf.load_case(stored.case, limits={NAME: stored.case.limits[NAME] | {"upper": 80}})
    assert failures(resaved(folder, case=looser), capsys) == {"lower bound"}


@pytest.mark.parametrize("change", [{"redispatch": 0.1}, {"rating": 1.2}])
def test_a_proof_does_not_carry_over_to_looser_rules(folder, capsys, change):
    settings = noa_opf.load_result(STORED).settings
    assert "lower bound" in failures(
        resaved(folder, settings=replace(settings, secure=replace(settings.secure, **change))), capsys
    )


def test_false_statuses_are_rejected(folder, capsys):
    outages = noa_opf.load_result(STORED).contingencies
    for row, changes, claim in [
        (1, {"status": "islanding", "state": None}, "outages"),
        (1, {"status": "infeasible", "state": None}, "unsurvivable"),
        (1, {"status": "infeasible", "state": None, "certificate": outages[7].certificate}, "unsurvivable"),
        (3, {"status": "unsolved", "state": None}, "outages"),  # its constraints are in the bound
        (3, {"in_model": False}, "lower bound"),
        (8, {"in_model": True}, "outages"),
        (8, {"status": "secure", "state": outages[8].state}, "states"),
    ]:
        assert claim in failures(resaved(folder, contingencies=with_outage(row, **changes)), capsys), changes
    settings = noa_opf.load_result(STORED).settings
    named = replace(settings, secure=replace(settings.secure, outages=range(1, 10)))
    assert failures(resaved(folder, settings=named, contingencies=outages[:9]), capsys) == {"outages"}


@pytest.mark.parametrize(
    ("key", "claim"),
    [("shed", "shed"), ("generation_cost", "shed"), ("shed_at", "shed"), ("outages", "outages")],
)
def test_a_false_figure_in_result_json_is_rejected(folder, capsys, key, claim):
    summary = summary_of(folder)
    false = {"shed_at": summary["shed_at"][1:], "outages": summary["outages"] | {"secure": 10}}.get(key, 1.0)
    (folder / "result.json").write_text(json.dumps(summary | {key: false}))
    assert failures(folder, capsys) == {claim}


@pytest.mark.parametrize("row", ["1,7,2,secure,False,False", "1,1,2,secure,False,True"])
def test_a_false_cell_in_the_table_of_outages_is_rejected(folder, capsys, row):
    edit_text(folder / "outages.csv", "1,1,2,secure,False,False", row)
    assert failures(folder, capsys) == {"tables"}


def test_a_run_that_was_stopped_is_not_taken_for_a_forgery(tmp_path, capsys):
    stored = noa_opf.load_result(STORED)
    stopped = noa_opf.Result("unsolved", "stopped", case=stored.case, settings=stored.settings)
    assert failures(stopped.save(tmp_path, plots=False), capsys) == {"result"}


def test_damage_is_named(folder):
    edit_text(folder / "outages.csv", "1,1,2,secure,False,False,", "1,1,2,secure,False,False,nan")
    with pytest.raises(noa_opf.InputError, match="needs a finite price"):
        noa_opf.load_result(folder)
    about = json.loads(np.load(folder / "case.npz")["about"].item()) | {"branch_shunts": [[1]] * 10}
    edit_arrays(folder / "case.npz", lambda arrays: arrays | {"about": json.dumps(about)})
    with pytest.raises(noa_opf.InputError, match=r"case\.npz is damaged"):
        noa_opf.load_result(folder)


def test_shunts_that_an_outage_would_take_along_must_be_the_sources(tmp_path, capsys):
    """The fingerprint lacks them. These would give each outage 10 MW for nothing."""
    case = replace(noa_opf.load_case("case9"), branch_shunts=((5.0, 5.0),) * 9)
    main([str(noa_opf.solve(case, method="local", secure={"outages": 2}).save(tmp_path, plots=False))])
    assert "DIFFERS from case9" in capsys.readouterr().out


def test_another_tools_dispatch_is_checked_against_the_limits():
    result = noa_opf.load_result(STORED)
    limits = {NAME: result.case.limits[NAME] | {"upper": 60}}
    (violation,) = noa_opf.check(
        noa_opf.load_case(STORED / "solved.m", limits=limits)
    ).violations.itertuples()
    assert (violation.element, violation.size) == (f"limit {NAME!r}", pytest.approx(6))


@pytest.mark.parametrize(
    "damage", [{"mu_limits": np.zeros(2)}, {"mu_vm": np.full((8, 2), "a")}, {"vm": np.zeros(8)}]
)
def test_shadow_prices_that_do_not_fit_are_refused(folder, damage):
    edit_arrays(folder / "shadow_prices.npz", lambda arrays: arrays | damage)
    with pytest.raises(noa_opf.InputError, match=r"shadow_prices\.npz does not fit"):
        noa_opf.load_result(folder)
