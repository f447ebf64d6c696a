"""A sweep that logs to a real PostgreSQL server, which the test starts on loopback."""

import json
import os
import shutil
import subprocess
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest
from commands import ending_of, free_port, rows, started

pytestmark = pytest.mark.postgres

PASSWORD = "open-sesame"


def programs():
    """The folder of the server's programs. Debian keeps it off the path."""
    found = shutil.which("initdb") or max(Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=None)
    assert found, "this test needs PostgreSQL's server"
    return Path(found).resolve().parent


@pytest.fixture
def uri():
    """The address of an empty database."""
    port, user = free_port(), "postgres" if os.geteuid() == 0 else None  # it refuses to run as root
    with TemporaryDirectory() as place:  # pytest's own folders are closed to other users

        def call(program, *arguments):
            subprocess.run([programs() / program, "-D", "data", *arguments], cwd=place, user=user, check=True)

        Path(place, "password").write_text(PASSWORD)
        if user:
            for path in (place, Path(place, "password")):
                shutil.chown(path, user)
        call(
            "initdb",
            "-U",
            "me",
            "--pwfile=password",
            "--auth=scram-sha-256",
            "-E",
            "UTF8",
            "--no-locale",
            "-N",
        )
        call("pg_ctl", "start", "-o", f"-h 127.0.0.1 -p {port} -k '' -F")
        try:
            yield f"postgresql+psycopg2://me:{PASSWORD}@127.0.0.1:{port}/postgres"
        finally:
            call("pg_ctl", "stop", "-m", "immediate")


def test_parallel_jobs_set_up_an_empty_database_and_log_a_whole_sweep(uri, tmp_path):
    from mlflow import MlflowClient

    sweep = ("-m", "case5", "method=paper", "mu=1e4,1e6,-1", "plots=false", "hydra.sweep.dir=sweep")
    launcher = ("launcher=joblib", "hydra.launcher.n_jobs=2")
    with started(tmp_path, *sweep, *launcher, f"tracking.uri={uri}", "tracking.tags.by=l'été") as process:
        ending = ending_of(process)
    assert "MLflow" not in ending.err and PASSWORD not in ending.out + ending.err

    store, tag = MlflowClient(uri), (tmp_path / "sweep/.tag").read_text()
    experiment = store.get_experiment_by_name("noa-opf")
    assert f"/experiments/{experiment.experiment_id}/" in ending.out.split()[-1]
    view = json.loads(json.loads(experiment.tags[f"mlflow.sharedViewState.{tag}"])["state"])
    tracked = store.search_runs([experiment.experiment_id], view["searchFilter"], order_by=["tags.job"])
    assert [(job.info.status, job.data.tags["status"], job.data.tags["by"]) for job in tracked] == [
        *[("FINISHED", "solved", "l'été")] * 2,
        ("FAILED", "refused", "l'été"),
    ]
    for number, job in enumerate(tracked[:2]):
        folder, run_id = tmp_path / f"sweep/{number}", job.info.run_id
        history = sorted((one.step, one.value) for one in store.get_metric_history(run_id, "history/cost"))
        assert history == list(enumerate(float(row["cost"]) for row in rows(folder / "history.csv")))
        copy = Path(store.download_artifacts(run_id, "result.json", str(tmp_path))).read_text()
        assert copy == (folder / "result.json").read_text()
        assert job.data.metrics["cost"] == json.loads(copy)["cost"]
