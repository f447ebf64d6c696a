"""The user's own tags and names, and results that are logged from Python."""

import json
import logging
import os
import subprocess
import sys

import pytest
from commands import PATIENCE, PLAIN, client, rows, run, tracked_runs

import noa_opf
from noa_opf.reports.text.naming import brief
from noa_opf.tracking import views
from noa_opf.tracking.results import log_result

DESCRIPTION = "mlflow.note.content"
TEXTS = {
    "zeros": "007",
    "number": "1e5",
    "flag": "True",
    "nothing": "null",
    "my.note": "l'essai, é (2) ${oc.env:HOME} a=b",
    "list-2": "[1,2]",
    "empty": "",
}

# It logs before MLflow is imported, and then from two threads at once, one of them to a store that fails.
CALLER = """
import json, logging, os
from concurrent.futures import ThreadPoolExecutor
import noa_opf

def show():
    levels = [logging.getLogger(name).level for name in ("mlflow", "alembic", "urllib3.connectionpool")]
    print(json.dumps([{key: os.environ[key] for key in os.environ if "MLFLOW" in key}, levels]))

result = noa_opf.load_result("run")
result.log(experiment="caller")
show()
logging.getLogger("mlflow").setLevel(logging.WARNING)
with ThreadPoolExecutor() as pool:
    good, bad = [pool.submit(result.log, uri, "caller") for uri in (None, "sqlite:///run")]
assert good.result() and isinstance(bad.exception(), noa_opf.InputError)
show()
"""


@pytest.fixture(scope="module")
def directory(tmp_path_factory):
    return tmp_path_factory.mktemp("store")


@pytest.fixture(scope="module")
def typed(directory):
    tags = (f"tracking.tags.{key}={text}" for key, text in TEXTS.items())
    ending = run(directory, "case5", "hydra.run.dir=run", "tracking.run_name=1e5, ${x}", *tags)
    assert (ending.code, ending.err) == (0, "")
    return tracked_runs(directory)[0]


def test_tags_and_the_name_stay_text(typed):
    assert TEXTS.items() <= typed.data.tags.items() and typed.info.run_name == "1e5, ${x}"


def test_a_tag_can_be_swept(directory):
    sweep = ("-m", PLAIN, "method=local", "tracking.experiment=swept", "hydra.sweep.dir=sweep")
    assert run(directory, *sweep, "tracking.tags.study=A,02", "+tracking.tags.by=me").code == 0
    found = [(job.data.tags["study"], job.info.run_name) for job in tracked_runs(directory, "swept")]
    assert found == [("A", "study=A plain #0"), ("02", "study=02 plain #1")]
    assert [row["tracking.tags.study"] for row in rows(directory / "sweep/sweep.csv")] == ["A", "02"]


@pytest.mark.parametrize(
    "tag", [".status=solved", ".Reason=x", ".case.fingerprint=0", ".mlflow.runName=x", ".é=1", ".=1", "=A"]
)
def test_a_bad_tag_is_refused(tmp_path, tag):
    ending = run(tmp_path, PLAIN, f"tracking.tags{tag}")
    assert ending.code == 2 and "tag" in ending.err and len(ending.err.splitlines()) == 1
    assert not (tmp_path / "mlflow.db").exists()


def test_a_result_is_logged_as_the_command_line_logged_it(directory, typed, monkeypatch):
    monkeypatch.chdir(directory)
    store = client(directory)
    logged = store.get_run(log_result(noa_opf.load_result("run"), None, "python", {"trial": 3}))
    assert (logged.data.metrics, logged.data.params) == (typed.data.metrics, typed.data.params)
    assert set(logged.data.tags) == set(typed.data.tags) - set(TEXTS) | {"trial"}
    assert (logged.info.status, logged.info.run_name) == ("FINISHED", "case5 clarabel hybrid")

    def stored(run_id):
        history = [(point.step, point.value) for point in store.get_metric_history(run_id, "history/cost")]
        return sorted(history), {file.path for file in store.list_artifacts(run_id)}

    assert stored(logged.info.run_id) == stored(typed.info.run_id)


@pytest.mark.parametrize(
    ("uri", "tags", "cause"),
    [(None, {"status": "x"}, "set by the run"), (None, ["a"], "a map"), ("sqlite:///run", {}, "cannot log")],
)
def test_a_result_that_cannot_be_logged_raises(directory, typed, monkeypatch, uri, tags, cause):
    monkeypatch.chdir(directory)
    with pytest.raises(noa_opf.InputError, match=cause):
        log_result(noa_opf.load_result("run"), uri, None, tags)


def test_the_duration_is_the_solves(typed):
    assert typed.info.end_time - typed.info.start_time == round(1000 * typed.data.metrics["seconds/total"])


def test_numbers_find_a_sweeps_jobs_and_each_sweep_begins_with_another_colour(directory):
    sweep = ("-m", PLAIN, "method=local", "plots=false", "tracking.experiment=numbers")
    run(directory, *sweep, "mu=1e6,-1e6")
    run(directory, *sweep, "case.load_scale=range(0.1,0.35,0.1)")
    first, refused, *scaled = tracked_runs(directory, "numbers")
    for search, expected in {
        "metrics.`settings/mu` = 1e6 and params.mu = '1e+06'": first,
        "metrics.`settings/mu` < 0 and params.`case` = 'plain'": refused,
        "metrics.`settings/case.load_scale` = 0.3": scaled[2],
    }.items():
        (found,) = client(directory).search_runs([first.info.experiment_id], search)
        assert found.info.run_id == expected.info.run_id
    assert refused.info.run_name == "mu=-1e6 plain #1"
    assert len({job.data.tags["mlflow.runColor"] for job in (first, *scaled)}) == 4


def test_sweeps_that_begin_in_one_second_differ_in_colour_and_keep_it(directory):
    store = client(directory)
    number, colours = store.create_experiment("one second"), []
    for tag in ("20260101-120000-ffff", "20260101-120000-0000"):
        before = store.get_experiment(number)
        views.save_views(store, before, views.SweepView(tag))
        colours.append(views.colour_tag(before, tag, "0"))
        assert views.colour_tag(store.get_experiment(number), tag, "0") == colours[-1]
    assert colours[0] != colours[1]


def test_a_secure_runs_row_counts_the_outages_that_its_cost_leaves_out(directory):
    secure = ("case9", "plots=false", "tracking.experiment=secure", "secure.redispatch=0.5")
    run(directory, *secure, "secure.outages=all")  # three of its nine branches each feed a generator alone
    run(directory, *secure, "secure.outages=[2,3]", "secure.rating=0.4")
    run(directory, *secure, "secure.outages=2", f"tracking.tags.{DESCRIPTION}=mine")
    every, tight, covered = tracked = tracked_runs(directory, "secure")
    assert [one.data.metrics.get("outages_not_covered") for one in tracked] == [3, None, 0]
    assert "3 of 9" in every.data.tags[DESCRIPTION] and DESCRIPTION not in tight.data.tags  # it has no cost
    assert covered.data.tags[DESCRIPTION] == "mine"
    assert every.info.run_name == "case9 clarabel N-1 redispatch=0.5"


def test_a_batchs_row_has_its_mean_cost_and_its_greatest_gap(directory):
    run(directory, "case9", "batch.samples=2", "batch.noise=0.1", "plots=false", "tracking.experiment=batch")
    (batch,) = tracked_runs(directory, "batch")
    metrics = batch.data.metrics
    assert metrics["batch/least_cost"] < metrics["cost"] == metrics["batch/mean_cost"]
    assert metrics["gap_percent"] == pytest.approx(100 * metrics["batch/greatest_gap"], abs=1e-4)
    assert batch.info.end_time - batch.info.start_time == round(1000 * metrics["batch/seconds"])


def test_logging_leaves_the_callers_own_settings_of_mlflow(directory, typed):
    own = {"MLFLOW_HTTP_REQUEST_TIMEOUT": "77", "MLFLOW_DISABLE_TELEMETRY": "true"}
    environment = {key: value for key, value in os.environ.items() if "MLFLOW" not in key} | own
    options = {"cwd": directory, "env": environment, "capture_output": True, "timeout": PATIENCE}
    done = subprocess.run([sys.executable, "-c", CALLER], **options)
    assert (done.returncode, done.stderr) == (0, b"")
    first, last = map(json.loads, done.stdout.splitlines())
    assert first == [own, [logging.INFO, logging.WARNING, logging.NOTSET]]  # as `import mlflow` leaves them
    assert last == [own, [logging.WARNING, logging.WARNING, logging.NOTSET]]


def test_a_result_has_the_method(directory):
    result = noa_opf.solve(noa_opf.load_case("case9"), method="local")
    run_id = result.log(f"sqlite:///{directory}/mlflow.db", "method", tags={"study": "A"})
    assert client(directory).get_run(run_id).data.metrics["cost"] == result.cost


@pytest.mark.parametrize(
    ("value", "text"),
    [
        *((1e5, "1e5"), (100000, "1e5"), (2.5e7, "2.5e7"), (1e-5, "1e-5"), (1e10, "1e10"), (1000, "1000")),
        *((1.0899999999999999, "1.09"), (123456, "123456"), (0.0, "0"), (True, "true"), ("007", "007")),
    ],
)
def test_a_number_in_a_name_is_short_and_exact(value, text):
    assert brief(value) == text
