"""Whole batches on real worker processes: crashes, stops, resumes and parts."""

import errno
import gc
import json
import multiprocessing
import os
import pickle
import shutil
import signal
import subprocess
import sys
import threading
import time
from dataclasses import replace

import numpy as np
import pandas as pd
import psutil
import pyarrow.parquet as pq
import pytest

import noa_opf
from noa_opf import InputError
from noa_opf.batches.running import Plan, divide, finish, open_batch, solve_missing
from noa_opf.batches.settings import BatchSettings
from noa_opf.record.settings import Settings
from noa_opf.reports import verify
from noa_opf.reports.storage import batch_folder
from noa_opf.reports.storage.batch_folder import StoredBatch
from noa_opf.reports.storage.folders import PARTS, Folder, locked

CASE = noa_opf.load_case("case9")
RANDOM = {"samples": 14, "scale": [0.8, 2.6], "noise": 0.1, "seed": 3}
SETTINGS = Settings.from_mapping({"method": "global", "threads": 1}).with_penalty()


def begin(folder):
    """A batch with blocks of four samples."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(batch_folder, "_LARGEST_BLOCK", 4)
        return open_batch(Folder(folder), Plan.of(SETTINGS, BatchSettings(**RANDOM).loads_for(CASE)), False)[
            0
        ]


def assert_same_tables(folder, other):
    for name in ("samples", "buses", "generators", "branches"):
        tables = (pd.read_parquet(one / f"{name}.parquet") for one in (folder, other))
        pd.testing.assert_frame_equal(
            *(t.drop(columns="seconds", errors="ignore") for t in tables), check_exact=True
        )


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    """The batch in one go, on two processes. It is saved from a pickle, as a process pool returns it."""
    pickled = pickle.dumps(noa_opf.solve_many(CASE, batch=RANDOM, method="global", threads=2))
    gc.collect()  # its temporary folder goes
    return pickle.loads(pickled).save(tmp_path_factory.mktemp("whole"))


def test_each_sample_has_the_status_and_the_tables_of_a_single_solve(whole):
    batch, model = noa_opf.load_batch(whole), noa_opf.Model(CASE, method="global")
    assert batch.samples["sample"].tolist() == list(range(14))
    assert batch.summary["infeasible"] > 0 and batch.summary["optimal"] > 0
    for sample, buses in batch.buses.groupby("sample"):
        single, row = model.solve(pd=buses["pd"], qd=buses["qd"]), batch.samples.iloc[sample]
        assert row["status"] == single.status
        if single.status != "solved":
            assert buses["vm"].isna().all() and sample not in batch.generators["sample"].values
            continue
        assert row["cost"] == pytest.approx(single.cost, rel=1e-8)
        for name in ("buses", "generators", "branches"):
            rows = getattr(batch, name).query("sample == @sample").reset_index(drop=True)
            rows = rows.drop(columns=["sample", "pd", "qd"], errors="ignore")
            pd.testing.assert_frame_equal(rows, getattr(single, name), atol=1e-3)
    assert verify.main([str(whole)]) == 0 and (whole / "batch.png").exists()


def test_parts_a_stop_and_a_full_disk_change_nothing(whole, tmp_path, monkeypatch):
    batch, heard = begin(tmp_path), []

    def solve(part=None, **options):
        return solve_missing(
            StoredBatch(tmp_path), SETTINGS, part, lambda number, _: heard.append(number), **options
        )

    assert divide(batch, 3) == [range(4), range(4, 9), range(9, 14)] and len(divide(batch, 99)) == 14
    assert solve(range(9, 14), should_stop=lambda: len(heard) == 2) == 3
    assert finish(batch)["missing"] == 12 and batch.summary is None
    with pytest.warns(UserWarning, match="lacks 12 of 14"):
        assert noa_opf.load_batch(tmp_path).buses["sample"].unique().tolist() == [9, 10]

    def no_room(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
        patch.setattr(os, "fsync", no_room)
        solve()
    assert set(batch.missing()) == set(range(14)) - set(heard) and len(heard) > 2

    jobs = [threading.Thread(target=solve, args=[part]) for part in divide(batch, 2)]
    for step in (threading.Thread.start, threading.Thread.join):
        list(map(step, jobs))
    assert sorted(heard) == list(range(14)) and finish(batch, plots=False)["missing"] == 0
    assert_same_tables(tmp_path, whole)
    assert not (tmp_path / ".pending").exists()


def test_a_kill_loses_no_finished_sample_and_leaves_no_worker(whole, tmp_path):
    script = (
        "import sys, time; from pathlib import Path; from noa_opf.batches.running import *\n"
        "def wait(number, status): number == 5 and (print(flush=True), time.sleep(60))\n"
        "batch = StoredBatch(Path(sys.argv[1])); solve_missing(batch, batch.settings, on_sample=wait)"
    )
    batch = begin(tmp_path)
    with subprocess.Popen([sys.executable, "-c", script, tmp_path], stdout=subprocess.PIPE) as process:
        process.stdout.readline()
        while not batch.part("samples", range(4)).exists() and process.poll() is None:
            time.sleep(0.05)
        children = psutil.Process(process.pid).children()
        process.kill()
    assert batch.missing() == list(range(6, 14))
    kept = pd.read_parquet(tmp_path / "samples.parquet")["seconds"].tolist()
    (tmp_path / ".pending/0000006.sample").write_bytes(b"")  # as a power cut may leave it
    resumed = noa_opf.solve_many(CASE, batch=RANDOM, method="global", folder=tmp_path, resume=True, threads=1)
    assert len(kept) >= 4 and resumed.samples["seconds"].tolist()[: len(kept)] == kept
    assert_same_tables(tmp_path, whole)
    assert children and not [one for one in children if one.is_running() and one.status() != "zombie"]


def test_a_crash_or_an_exception_ends_only_its_sample(tmp_path):
    calls = []

    def method(problem):
        calls.append(load := round(problem.case.bus[4, 2]))
        if load == 1:
            os.kill(os.getpid(), signal.SIGKILL)
        if load == 2:
            raise ValueError("no luck")
        if load == 3:  # as Ctrl-C and a scheduler's SIGTERM reach every process
            for number in (signal.SIGINT, signal.SIGTERM):
                os.kill(os.getpid(), number)
            time.sleep(0.05)
        assert len(calls) == 1  # no state passes between samples
        problem.polish("flat")

    (tmp_path / "loads.csv").write_text("name,pd_5\n007,90\n=1+1,1\nNA,2\n,3\n1e3,4\n")
    given = {"loads": tmp_path / "loads.csv"}
    samples = noa_opf.solve_many(CASE, batch=given, method=method, threads=2).samples
    assert samples["name"].tolist() == ["007", "=1+1", "NA", "", "1e3"]
    assert samples["status"].tolist() == ["solved", "unsolved", "unsolved", "solved", "solved"]
    assert "was killed" in samples["reason"][1] and samples["reason"][2] == "ValueError: no luck"
    assert samples["cost"][0] == pytest.approx(5296.6865, abs=1e-3)  # MATPOWER's


def test_a_plug_in_can_end_its_subprocesses_and_a_signal_to_the_job_spoils_no_sample(tmp_path):
    def method(problem):
        for number in (signal.SIGTERM, signal.SIGINT):
            with subprocess.Popen(["sleep", "10"]) as child:
                child.send_signal(number)
            assert child.returncode == -number
        (fork := multiprocessing.get_context("fork").Process(target=time.sleep, args=[10])).start()
        fork.terminate()
        fork.join()
        assert fork.exitcode == -signal.SIGTERM
        if not (tmp_path / "signalled").exists():
            (tmp_path / "signalled").touch()
            subprocess.run(f"kill {os.getpid()} $$", shell=True, check=True)  # as a scheduler reaches both
        problem.stop("all is well")

    samples = noa_opf.solve_many(CASE, batch={"samples": 1}, method=method).samples
    assert "all is well" in samples["reason"][0]


def test_an_edit_of_a_plug_in_stops_the_batch_and_spoils_no_sample(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (source := tmp_path / "edited_rule.py").write_text(text := "def method(p):\n    p.polish('flat')\n")
    settings = Settings.from_mapping({"method": "edited_rule.method", "threads": 1})
    plan = Plan.of(settings, BatchSettings(samples=20).loads_for(noa_opf.load_case("case9")))
    (folder := tmp_path / "batch").mkdir()
    batch, _ = open_batch(Folder(folder), plan, resume=False)
    with pytest.raises(InputError, match=r"method=edited_rule\.method was edited: restore it, and resume"):
        solve_missing(batch, settings, on_sample=lambda *_: source.write_text(text.replace("flat", "random")))
    source.write_text(text)
    assert solve_missing(batch, settings) == 0 and finish(batch, plots=False)["solved"] == 20


def test_a_plug_in_that_cannot_travel_is_refused():
    lock = threading.Lock()
    with pytest.raises(InputError, match="cannot be sent to a batch's processes"):
        noa_opf.solve_many(CASE, batch=RANDOM, method=lambda problem: lock)


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"case": noa_opf.load_case("case9", rating_scale=0.9)}, "case"),
        ({"batch": RANDOM | {"seed": 4, "samples": 15}}, "batch.samples, batch.seed"),
        ({"batch": RANDOM | {"certificates": False}}, "batch.certificates"),
        ({"batch": None, "pd": CASE.bus[None, :, 2]}, "table of loads"),
        ({"method": "local"}, "method"),
        ({"time_limit": 5}, "time_limit"),
    ],
)
def test_a_resume_with_other_data_is_refused(whole, changes, named):
    before = (whole / "batch.json").read_bytes()
    with pytest.raises(InputError, match=f"with another {named}, and cannot"):
        noa_opf.solve_many(
            **{"case": CASE, "batch": RANDOM, "method": "global"} | changes, folder=whole, resume=True
        )
    assert (whole / "batch.json").read_bytes() == before


def test_saving_deletes_nothing_and_a_pickle_needs_no_folder(whole, tmp_path):
    noa_opf.solve(CASE, method="local").save(folder := tmp_path / "out")
    with pytest.warns(UserWarning, match="moved to .*previous"):
        batch = noa_opf.load_batch(noa_opf.load_batch(whole).save(folder))
    assert json.loads((folder / "previous/result.json").read_text())["status"] == "solved"
    assert_same_tables(folder, whole)
    pickled, stale = pickle.dumps(batch), noa_opf.load_batch(folder)
    begin(folder)
    with pytest.raises(InputError, match="now holds another batch"):
        _ = stale.buses
    shutil.rmtree(folder)
    assert len(pickle.loads(pickled).buses) == 14 * 9


def test_a_commands_folder_is_left_to_its_parts_and_its_config_goes_with_its_files(whole, tmp_path):
    (batch := noa_opf.load_batch(whole)).save(tmp_path)
    for name in (PARTS, ".hydra"):
        (tmp_path / name).mkdir()
    (tmp_path / ".hydra/config.yaml").touch()
    with locked(tmp_path / PARTS, "job-0.lock"):
        with pytest.raises(InputError, match="another run is writing"):
            noa_opf.solve_many(CASE, batch={"samples": 1}, folder=tmp_path)
        with pytest.raises(InputError, match="another run is writing"):
            batch.save(tmp_path)
    with pytest.warns(UserWarning, match="earlier files were moved"):
        batch.save(tmp_path)
    assert list(tmp_path.rglob(".hydra")) == [tmp_path / "previous" / ".hydra"]


def test_own_limits_and_shed_load_are_stored_and_verified(tmp_path, capsys):
    case = noa_opf.load_case(CASE, shed_cost=500, limits={"=cap": {"pg": {1: 1, 2: 1}, "upper": 150}})
    case = replace(case, auxiliary_buses=(9,))  # as a pandapower net may have, and with a load
    pd_, qd = (np.outer([1, 1.6, 0], CASE.bus[:, column]) for column in (2, 3))
    pd_[2, 4] = -900  # no shedding helps
    batch = noa_opf.solve_many(case, pd_, qd, method="global", folder=tmp_path, threads=1)
    single = noa_opf.Model(case, method="global").solve(pd=pd_[1], qd=qd[1])
    assert batch.samples["status"].tolist() == ["solved", "solved", "infeasible"]
    assert batch.samples.loc[1, ["cost", "shed"]].tolist() == pytest.approx([single.cost, single.shed])
    assert single.shed > 504 - 150 - 270  # the load, less the cap and the third generator's PMAX
    assert batch.buses.query("sample == 1")["shed"].tolist() == pytest.approx(single.buses["shed"].tolist())
    assert batch.limits[["sample", "name"]].values.tolist() == [[0, "=cap"], [1, "=cap"]]
    assert verify.main([str(tmp_path)]) == 0
    batch.samples.assign(shed=0.0).to_parquet(tmp_path / "samples.parquet/0000000.parquet")
    assert verify.main([str(tmp_path)]) == 1 and "FAILED shed" in capsys.readouterr().out


def test_a_missing_value_is_null_in_every_table(tmp_path):
    case = noa_opf.load_case("case14", limits={"cap": {"pg": {1: 1}, "upper": 150}})  # it has no ratings
    noa_opf.solve_many(case, np.outer([1, 9], case.bus[:, 2]), method="global", folder=tmp_path, threads=1)
    tables = {path.stem: pq.read_table(path) for path in tmp_path.glob("*.parquet")}
    for name, column, count in (("branches", "loading", 20), ("buses", "vm", 14), ("limits", "lower", 1)):
        assert tables[name][column].null_count == count
    numbers = [column for table in tables.values() for column in table.columns if column.type == "double"]
    assert not any(np.isnan(column.drop_null()).any() for column in numbers)
    assert verify.main([str(tmp_path)]) == 0
