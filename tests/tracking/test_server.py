"""One SQLite file, reached directly and through a real server on loopback."""

import json
import os
import shutil
import signal
import sqlite3
import sys
from contextlib import closing
from urllib.parse import parse_qs
from urllib.request import Request, urlopen

import pytest
from commands import (
    PLAIN,
    ROOT,
    client,
    ending_of,
    free_port,
    is_listening,
    result,
    run,
    serving,
    started,
    tracked_runs,
    wait_for,
)

from noa_opf.errors import InputError
from noa_opf.tracking import courier, ui
from noa_opf.tracking.store import Destination
from noa_opf.tracking.tracker import Tracker

QUICK = (PLAIN, "method=local", "plots=false")


def recipe(port):
    """The manual's server for several machines, but on loopback."""
    manual = (ROOT / "docs/mlflow.md").read_text().partition("## One server for several machines")[2]
    script = manual.split("```")[1].removeprefix("sh").replace("0.0.0.0", "127.0.0.1")
    script = script.replace("5000", str(port)).replace("mlflow server", 'exec "$0" -m mlflow server')
    assert "--host 127.0.0.1 " in script
    return "sh", "-c", script, sys.executable


def fetch(port, path, **headers):
    with urlopen(Request(f"http://127.0.0.1:{port}/{path}", headers=headers), timeout=60) as response:
        return response.read()


def shown_status(port, tracked):
    """From the run's result.json, as the UI downloads it."""
    return json.loads(fetch(port, f"get-artifact?run_id={tracked.info.run_id}&path=result.json"))["status"]


def solve(directory, *arguments):
    ending = run(directory, *QUICK, *arguments)
    assert (ending.code, ending.err) == (0, "")
    return ending


def assert_a_run_outlasts(server, port, directory, monkeypatch):
    """The server freezes once it has the run, before the run's end is sent."""
    end = Tracker.end

    def freeze_and_end(tracker, *arguments, **options):
        tracker.wait()
        assert tracker.run_id
        os.kill(server.pid, signal.SIGSTOP)
        monkeypatch.setattr(courier, "SILENCE_SECONDS", 0.5)
        end(tracker, *arguments, **options)

    monkeypatch.setattr(Tracker, "end", freeze_and_end)
    try:
        ending = run(directory, *QUICK, f"tracking.uri=http://127.0.0.1:{port}", "hydra.run.dir=frozen")
    finally:
        os.kill(server.pid, signal.SIGCONT)
        monkeypatch.undo()
    assert ending.code == 0 and "no answer" in ending.err
    assert result(directory / "frozen")["status"] == "solved"


def test_the_manuals_server_and_plain_runs_share_a_store_in_either_order(tmp_path):
    port, home, elsewhere = free_port(), tmp_path / "a folder é", tmp_path / "another machine"
    home.mkdir()
    elsewhere.mkdir()
    remote = f"tracking.uri=http://127.0.0.1:{port}"
    solve(home, "tracking.experiment=plain-first")
    with serving(home, port, *recipe(port)):
        solve(elsewhere, remote, "tracking.experiment=plain-first")
        sweep = solve(elsewhere, "-m", remote, "tracking.experiment=server-first")
        solve(home, "tracking.experiment=server-first")
        first, second = tracked_runs(home, "plain-first")
        third, fourth = tracked_runs(home, "server-first")
        for tracked in (first, second, third, fourth):
            assert (tracked.info.status, shown_status(port, tracked)) == ("FINISHED", "solved")
        link = f"http://127.0.0.1:{port}/#/experiments/{third.info.experiment_id}/runs?"
        assert link in sweep.out.splitlines()[-1] and sweep.out.endswith(f"={third.data.tags['sweep']}\n")
        assert fetch(port, "api/2.0/mlflow/experiments/get?experiment_id=0", Host=f"head-node:{port}")
        assert "Override saved view" in sweep.out.splitlines()[-2]

    def runs_in(folder):
        return {path.parents[1].name for path in (home / folder).rglob("result.json")}

    assert runs_in("mlruns") == {first.info.run_id, fourth.info.run_id}
    assert runs_in("mlartifacts") == {second.info.run_id, third.info.run_id}
    assert {path.name for path in elsewhere.iterdir()} == {"outputs", "multirun"}


def test_the_ui_shows_the_files_of_a_moved_folder_and_opens_on_the_saved_view(tmp_path, monkeypatch):
    port, before, after = free_port(), tmp_path / "before", tmp_path / "after é"
    before.mkdir()
    solve(before)
    with closing(sqlite3.connect(before / "mlflow.db")) as database, database:  # as the first release left it
        database.execute("UPDATE experiments SET artifact_location = ?", [(before / "mlruns").as_uri()])
        database.execute("DELETE FROM experiment_tags WHERE key LIKE 'mlflow.sharedViewState.%'")
    shutil.move(before, after)

    with started(after, "--ui", "--port", str(port)) as server:
        wait_for(lambda: is_listening(port))
        assert fetch(port, "health") == b"OK"
        views = client(after).get_experiment("1").tags  # before any run could save one
        solve(after, f"tracking.uri=http://127.0.0.1:{port}")
        solve(after)
        assert [shown_status(port, tracked) for tracked in tracked_runs(after)] == ["solved"] * 3
        advice, link = solve(after, "-m", "mu=1e5").out.splitlines()[-2:]
        assert "--ui" not in advice and link.startswith(f"  http://127.0.0.1:{port}/")
        with pytest.raises(InputError, match="already in use; choose another"):
            ui.serve(Destination("sqlite:///mlflow.db", "noa-opf", after), port)
        assert_a_run_outlasts(server, port, after, monkeypatch)
        server.terminate()
        ending = ending_of(server)
    assert ending.code == 0 and not before.exists()
    address, _, query = ending.out.splitlines()[0].partition("?")
    assert address == f"open http://127.0.0.1:{port}/#/experiments/1/runs"
    [key] = parse_qs(query)["viewStateShareKey"]
    saved = json.loads(views[f"mlflow.sharedViewState.{key}"])
    assert json.loads(saved["state"])["runsHiddenMode"] == "SHOW_ALL"
    advice, _ = ui.how_to_open(Destination("sqlite:///mlflow.db", "noa-opf", after), link.rpartition("=")[2])
    assert f"`noa-opf --ui --port {port}`" in advice
