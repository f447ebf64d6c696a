import json
import socket
import sqlite3
from contextlib import closing
from dataclasses import replace
from functools import partial

import pytest
from commands import PLAIN, client, create_store, ending_of, started, tracked_runs

from noa_opf import load_case
from noa_opf.record.answer import Iteration
from noa_opf.record.settings import Settings
from noa_opf.reports.storage.result_json import RunRecord, summarise
from noa_opf.tracking import abandoned, courier, database, ui
from noa_opf.tracking.missing_jobs import MissingJob, log_missing_jobs
from noa_opf.tracking.store import Destination
from noa_opf.tracking.tracker import Tracker
from noa_opf.tracking.views import SweepView

PROVED = RunRecord("solved", cost=7.0, optimal=True, nodes=2400, cut_buses=3, cut_rounds=2)
ROW = Iteration(0, "branching", "native", "solved", 9, 0.1)


@pytest.fixture
def directory(tmp_path):
    create_store(tmp_path)
    return tmp_path


def destination(directory):
    return Destination("sqlite:///mlflow.db", "noa-opf", directory)


def track(directory, rows=(), tags=None, meanwhile=lambda: None, **edits):
    """Log a run, and return its warnings."""
    warnings = []
    (directory / "result.json").write_text("{}")
    case = load_case("case9", **edits)
    sweep = tags and SweepView(tags["sweep"])
    with Tracker(
        destination(directory), case, Settings(), "run", directory, warnings.append, tags, sweep=sweep
    ) as tracker:
        tracker.wait()
        meanwhile()
        for row in rows:
            tracker.iteration(row)
            tracker.flush()
        tracker.end(PROVED, summarise(PROVED), killed=False)
    assert tracker.failed == bool(warnings)
    return warnings


def test_a_search_of_thousands_of_sdps_is_logged_whole_with_its_scenario(directory):
    rows = [replace(ROW, lower_bound=step / 1000, best_cost=7.0 if step else None) for step in range(2400)]
    assert track(directory, rows, load_scale=0.9, branch_out=[4, 7]) == []
    (tracked,) = tracked_runs(directory)
    bounds = client(directory).get_metric_history(tracked.info.run_id, "history/lower_bound")
    assert {point.step: point.value for point in bounds} == {step: step / 1000 for step in range(2400)}
    metrics = {"optimal": 1, "nodes": 2400, "cut_buses": 3, "cut_rounds": 2, "history/best_cost": 7}
    assert metrics.items() <= tracked.data.metrics.items()
    gaps = client(directory).get_metric_history(tracked.info.run_id, "history/gap")
    assert {point.step: point.value for point in gaps} == pytest.approx(
        {n: 1 - n / 7000 for n in range(1, 2400)}
    )
    scenario = {"case.load_scale": "0.9", "case.rating_scale": "1", "case.branch_out": "[4,7]"}
    assert scenario.items() <= tracked.data.params.items()


def test_a_sweeps_link_opens_a_view_of_its_runs_alone(directory):
    for sweep, job in (("one", "0"), ("two", "0"), ("one", "1")):
        track(directory, tags={"sweep": sweep, "job": job})
    advice, link = ui.how_to_open(destination(directory), "one")
    assert "`noa-opf --ui" in advice and link.endswith("viewStateShareKey=one")
    store = client(directory)
    view = json.loads(json.loads(store.get_experiment("1").tags["mlflow.sharedViewState.one"])["state"])
    selected = store.search_runs(["1"], view["searchFilter"])
    assert sorted((run.data.tags["sweep"], run.data.tags["job"]) for run in selected) == [
        ("one", "0"),
        ("one", "1"),
    ]
    assert ui.how_to_open(destination(directory), "never logged") == []


def test_a_job_that_was_lost_keeps_its_run_and_a_stand_in_lasts_until_the_sweep_is_resumed(directory):
    def log(*endings):
        jobs = [MissingJob(number, "job", status, "why", {}, {}) for number, status in endings]
        log_missing_jobs(destination(directory), SweepView("one", "title"), 0, jobs)
        return [
            (job.data.tags.get("job"), job.data.tags["status"], job.info.status)
            for job in tracked_runs(directory)
        ]

    client(directory).create_run("1", tags={"sweep": "one", "job": "0"})
    lost = ("0", "failed", "FAILED")
    assert log((0, "failed"), (None, "not started")) == [lost, (None, "not started", "KILLED")]
    assert log((1, "refused")) == [lost, ("1", "refused", "FAILED")]
    assert log() == [lost]


def test_a_failed_upload_does_not_change_the_status(directory):
    (directory / "mlruns").write_text("in the way")
    assert len(track(directory)) == 1
    assert tracked_runs(directory)[0].info.status == "FINISHED"


def test_runs_keep_their_files_when_the_folder_moves(directory, tmp_path_factory):
    track(directory)
    moved = directory.rename(tmp_path_factory.mktemp("new") / "name 100%")
    assert track(moved) == []
    for tracked in tracked_runs(moved):
        assert [file.path for file in client(moved).list_artifacts(tracked.info.run_id)] == ["result.json"]
    assert not directory.exists()


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda folder: (folder / "mlflow.db").mkdir(), "unable to open database file"),
        (lambda folder: (folder / "mlflow.db").write_text("text" * 99), "file is not a database"),
        (lambda folder: (folder / "mlflow.db.new").mkdir(), "Is a directory"),
    ],
)
def test_a_database_that_cannot_be_opened_is_not_retried(tmp_path, monkeypatch, spoil, cause):
    spoil(tmp_path)
    monkeypatch.setattr("mlflow.store.db.utils.MAX_RETRY_COUNT", None)  # a retry would raise TypeError
    (warning,) = track(tmp_path)
    assert cause in warning


def test_a_database_that_another_program_locks_costs_one_warning(directory, monkeypatch):
    monkeypatch.setattr(database, "BUSY_SECONDS", 0.05)
    with closing(sqlite3.connect(directory / "mlflow.db")) as other:
        (warning,) = track(directory, [ROW] * 3, meanwhile=lambda: other.execute("BEGIN EXCLUSIVE"))
    assert "database is locked" in warning


def test_a_database_that_stays_locked_holds_up_neither_the_solve_nor_its_end(directory, monkeypatch):
    def lock():
        other.execute("BEGIN EXCLUSIVE")
        monkeypatch.setattr(courier, "SILENCE_SECONDS", 0.2)

    with closing(sqlite3.connect(directory / "mlflow.db")) as other:
        (warning,) = track(directory, [ROW] * 3, meanwhile=lock)
    assert "no answer" in warning


@pytest.mark.parametrize(
    ("owner", "had_the_folder", "status"),
    [
        ({"host": "another"}, False, "RUNNING"),
        ({"host.id": "a container of the same name", "pid": "4194305"}, False, "RUNNING"),
        ({}, False, "RUNNING"),
        ({"host": "another"}, True, "KILLED"),
        ({"pid": "4194305"}, False, "KILLED"),  # above any process number
    ],
)
def test_only_a_run_that_is_surely_dead_is_marked_killed(directory, owner, had_the_folder, status):
    store = client(directory)
    run_id = store.create_run("1", tags=abandoned.owner_tags(directory) | owner).info.run_id
    abandoned.note_open_run(directory, run_id if had_the_folder else None)
    assert abandoned.mark_abandoned_runs(store, directory) == (status == "KILLED")
    assert store.get_run(run_id).info.status == status


def test_a_closed_port_puts_one_line_on_the_screen(tmp_path):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))  # ours, and not listening
        address = f"tracking.uri=http://127.0.0.1:{closed.getsockname()[1]}"
        with started(tmp_path, PLAIN, "method=local", address) as process:
            ending = ending_of(process)
    (warning,) = ending.err.splitlines()
    assert ending.code == 0 and "Connection refused" in warning and "Retry" not in ending.out


def test_a_sweep_that_keeps_its_store_open_notices_that_its_experiment_was_deleted(directory):
    job = partial(Tracker, destination(directory), load_case("case9"), Settings(), "run", directory, print)
    for number in range(3):
        with job({"sweep": "tag", "job": str(number)}) as tracker:
            tracker.end(PROVED, summarise(PROVED), killed=False)
        if number == 1:
            earlier = tracked_runs(directory)
            assert len(earlier) == 2
            client(directory).delete_experiment(earlier[0].info.experiment_id)
    assert [tracked.data.tags["job"] for tracked in tracked_runs(directory, "noa-opf-2")] == ["2"]
