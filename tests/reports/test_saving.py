import json
import shutil
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from filelock import FileLock
from samples import as_dict, small

import noa_opf
from noa_opf.reports.storage.files import Recorder, write_results
from noa_opf.reports.storage.history import read_history
from noa_opf.reports.verify import main

HERE = Path(__file__).parent
NOTHING = noa_opf.Result("unsolved", case=small())  # quick to save, as it has no figures


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.glob("[!.]*") if path.is_file()}


def test_a_saved_result_loads_back_equal_and_verifies(result, saved, odd_name):
    loaded = noa_opf.load_result(saved)
    assert loaded == result and loaded.settings == result.settings and loaded.history == result.history
    assert (loaded.case.name, loaded.case.notes) == (odd_name, result.case.notes)
    pd.testing.assert_frame_equal(loaded.binding_limits, result.binding_limits, check_exact=True)
    assert main([str(saved)]) == 0
    assert {"operating_point.png", "convergence.png", "bag_sizes.png", "solved.m"} <= set(contents(saved))


@pytest.mark.parametrize(
    ("name", "settings", "status"),
    [
        ("too_much_load", {}, "infeasible"),
        ("plain", {"method": "relaxation", "cuts": True}, "bounded"),
        ("isolated_bus", {"method": "local", "objective": "losses", "max_voltage_difference": 0.5}, "solved"),
    ],
)
def test_so_does_every_other_kind_of_result_of_a_dict(tmp_path, name, settings, status):
    result = noa_opf.solve(noa_opf.load_case(as_dict(small(name))), solver="clarabel", **settings)
    write_results(tmp_path, result)
    assert result.status == status and noa_opf.load_result(tmp_path) == result
    assert main([str(tmp_path)]) == 0


def test_a_folder_of_format_1_loads_whole_without_its_case_file(tmp_path):
    stored = HERE / "format_1_whole"
    result = noa_opf.load_result(stored)
    assert result.cost == json.loads((stored / "result.json").read_text())["cost"] and not result.optimal
    assert result.settings.method.multipliers == {2: 3} and result.buses["price_energy"].isna().all()
    write_results(tmp_path, result)
    for path in stored.glob("*.csv"):
        old, new = pd.read_csv(path), pd.read_csv(tmp_path / path.name)
        pd.testing.assert_frame_equal(new.iloc[:, : old.shape[1]], old, atol=1e-9)
    assert noa_opf.load_result(tmp_path) == result
    assert main([str(stored), str(tmp_path)]) == 0


def test_format_1_takes_the_case_that_is_named_if_it_is_the_same(tmp_path):
    folder = shutil.copytree(HERE / "format_1", tmp_path / "run")
    moved = (folder / "dc_line.m").rename(tmp_path / "moved.m")
    with pytest.raises(noa_opf.InputError, match="case="):
        noa_opf.load_result(folder)
    with pytest.raises(noa_opf.InputError, match="does not hold the case"):
        noa_opf.load_result(folder, case="case9")
    result = noa_opf.load_result(folder, case=moved)
    assert result.optimal and result.case.name == "dc_line" and len(result.dclines) == 1


@pytest.mark.parametrize(
    ("encoding", "separator", "decimal"),
    [("utf-8-sig", ",", "."), ("utf-8", ";", ","), ("utf-16", "\t", ".")],
)
def test_tables_that_a_spreadsheet_sorted_and_saved_give_the_same_result(
    result, saved, encoding, separator, decimal
):
    for name in ("buses", "generators", "branches"):
        form = {"encoding": encoding, "sep": separator, "decimal": decimal, "lineterminator": "\r\n"}
        getattr(result, name)[::-1].to_csv(saved / f"{name}.csv", index=False, **form)
    assert noa_opf.load_result(saved) == result and main([str(saved)]) == 0


def test_saving_destroys_nothing(saved):
    (saved / "checkpoint.npz").write_text("of the earlier run")
    first = contents(saved)
    (saved / "notes.txt").write_text("mine")
    for subfolder in ("previous", "previous-2"):
        with pytest.warns(UserWarning, match=f"moved to .*{subfolder}$"):
            NOTHING.save(saved)
    assert contents(saved / "previous") == first
    assert set(contents(saved)) == {"result.json", "case.npz", "history.csv", "notes.txt"}


def test_a_folder_that_cannot_take_a_result_is_refused_and_left_alone(saved):
    before = contents(saved)
    with FileLock(saved / ".lock"), pytest.raises(noa_opf.InputError, match="another run is writing"):
        NOTHING.save(saved)
    with pytest.raises(noa_opf.InputError, match="it is a file"):
        NOTHING.save(saved / "result.json")
    (saved.parent / "sweep.csv").touch()
    for action in (NOTHING.save, noa_opf.load_result):
        with pytest.raises(noa_opf.InputError, match="holds a sweep"):
            action(saved.parent)
    assert contents(saved) == before


@pytest.mark.parametrize(
    "name", ["result.json", "case.npz", "history.csv", "bags.csv", "buses.csv", "shadow_prices.npz"]
)
def test_a_file_that_was_cut_short_is_named(saved, name):
    content = (saved / name).read_bytes()
    (saved / name).write_bytes(
        content[: content.find(b"\n") + 4 if name.endswith(".csv") else len(content) // 2]
    )
    with pytest.raises(noa_opf.InputError, match=name):
        noa_opf.load_result(saved)


def test_the_recorder_appends_to_the_history(result, tmp_path):
    rows = [
        replace(result.history[0], iteration=step, lower_bound=step / 3, best_cost=7.0) for step in range(3)
    ]
    (tmp_path / "history.csv").write_text("stale\n")
    recorder = Recorder(tmp_path)
    recorder.iteration(rows[0])
    path = tmp_path / "history.csv"
    path.write_text(path.read_text().replace("clarabel", "marked"))
    recorder.iteration(rows[1])
    recorder.iteration(rows[2])
    assert read_history(tmp_path) == (replace(rows[0], solver="marked"), *rows[1:])


def test_random_damage_gives_a_result_or_a_message(saved):
    random = np.random.default_rng(0)
    for name, whole in contents(saved).items():
        for _ in range(0 if name.endswith((".png", ".m")) else 8):
            damaged = bytearray(whole)
            damaged[random.integers(len(whole))] = random.integers(256)
            (saved / name).write_bytes(damaged)
            with suppress(noa_opf.InputError):
                assert noa_opf.load_result(saved).status == "solved"
            assert main([str(saved)]) in (0, 1, 2)
        (saved / name).write_bytes(whole)


def test_a_result_can_be_saved_without_its_figures(result, saved, tmp_path):
    plain = result.save(tmp_path / "plain", plots=False)
    lacking = {path.name for path in saved.iterdir()} - {path.name for path in plain.iterdir()}
    assert lacking == {path.name for path in saved.glob("*.png")} != set()
    assert noa_opf.load_result(plain) == result and main([str(plain)]) == 0
