"""A batch as a job of the command: its files, its MLflow run, its launchers, and going on after a stop."""

import json
import os
import shutil
import signal

import pandas as pd
import psutil
import pytest
from commands import (
    UNTRACKED,
    client,
    contents,
    ending_of,
    has_ended,
    rows,
    run,
    started,
    tracked_runs,
    wait_for,
)
from processes import file_limit

import noa_opf
from noa_opf.reports.storage.batch_folder import StoredBatch
from noa_opf.reports.storage.folders import locked
from noa_opf.reports.verify import main as verify

SCALES = (0.8, 0.9, 1.0, 1.2, 0.7, 5.0)  # the last has no dispatch
DAY = ("case9", "batch.loads=a day (é).csv", "hydra.run.dir=day")
# While the file `hold` exists, the two samples with the most load never end.
HELD = """
import os, time

def method(problem):
    while os.path.exists("hold") and problem.case.bus[:, 2].sum() > 350:
        time.sleep(0.05)
    problem.relax()
    problem.polish()
"""


def with_loads(directory):
    lines = (f"hour {hour},{scale}\n" for hour, scale in enumerate(SCALES))
    (directory / "a day (é).csv").write_text("name,scale\n" + "".join(lines))
    return directory


def tables(folder):
    """All of them, but for the times."""
    found = {path.stem: pd.read_parquet(path) for path in folder.glob("*.parquet")}
    return found | {"samples": found["samples"].drop(columns="seconds")}


def assert_same(folder, other):
    assert tables(folder).keys() == tables(other).keys()
    for name, table in tables(folder).items():
        pd.testing.assert_frame_equal(table, tables(other)[name], check_exact=True)


def finished(folder):
    return len(SCALES) - len(StoredBatch(folder).missing()) if (folder / "batch.json").exists() else 0


@pytest.fixture(scope="module")
def day(tmp_path_factory):
    directory = with_loads(tmp_path_factory.mktemp("day"))
    return directory, run(directory, *DAY, "threads=1", "--json")


@pytest.fixture
def copy(day, tmp_path):
    return shutil.copytree(day[0] / "day", with_loads(tmp_path) / "day")


def test_each_sample_costs_what_a_single_solve_does_and_the_worst_gives_the_exit_code(day):
    directory, ending = day
    samples, printed = pd.read_parquet(directory / "day/samples.parquet"), json.loads(ending.out)
    assert list(samples["status"]) == [*["solved"] * 5, "infeasible"]
    assert samples["cost"][2] == pytest.approx(5296.69, abs=0.01)  # MATPOWER's optimum
    alone = noa_opf.solve(noa_opf.load_case("case9", load_scale=1.2), solver="clarabel")
    assert samples["cost"][3] == pytest.approx(alone.cost, rel=1e-8)
    stored = json.loads((directory / "day/batch.json").read_text())
    assert printed == {"status": "infeasible", "reason": "of 6 samples, 1 infeasible", **stored}
    assert ending.code == 1 and "6/6" in ending.err and "5 solved, 1 infeasible" in ending.err
    assert verify([str(directory / "day")]) == 0


def test_a_batch_is_one_mlflow_run(day):
    directory, store = day[0], client(day[0])
    (tracked,), samples = tracked_runs(directory), pd.read_parquet(directory / "day/samples.parquet")
    assert (tracked.info.status, tracked.data.params["batch.loads"]) == ("FINISHED", "a day (é).csv")
    assert {
        "batch/samples": 6,
        "batch/solved": 5,
        "batch/infeasible": 1,
    }.items() <= tracked.data.metrics.items()
    for key in ("cost", "gap"):
        series = store.get_metric_history(tracked.info.run_id, f"sample/{key}")
        assert {point.step: point.value for point in series} == samples[key].dropna().to_dict()
    files = {artifact.path for artifact in store.list_artifacts(tracked.info.run_id)}
    assert files == {"batch.json", "batch.png", "samples.parquet", "case.npz", "loads.json", "loads.npy"}
    logged = store.download_artifacts(tracked.info.run_id, "samples.parquet", str(directory))
    pd.testing.assert_frame_equal(pd.read_parquet(logged), samples)


@pytest.mark.parametrize(
    ("arguments", "code", "said"),
    [
        ((*DAY, "resume=true"), 1, "skipped"),
        ((*DAY, "resume=true", "launcher=joblib"), 1, "skipped"),
        ((*DAY, "resume=true", "gap_tol=0.1"), 2, "another gap_tol"),
        (("case9", DAY[2], "resume=true"), 2, "holds a batch"),
        (("case9", DAY[2], "batch.loads=absent.csv"), 2, "absent.csv"),
        (("case9", DAY[2], "batch.samples=1e9"), 2, "batch.samples must be"),
        (("case9", DAY[2], "batch.noise=0.1"), 2, "needs batch.samples"),
        (("case9", DAY[2], "batch.sample=3"), 2, "did you mean batch.samples?"),
        ((*DAY, "batch.parts=2"), 2, "needs a launcher"),
    ],
)
def test_a_skipped_or_refused_command_leaves_a_batch_alone(copy, arguments, code, said):
    before = contents(copy)
    ending = run(copy.parent, *arguments, UNTRACKED)
    assert ending.code == code and said in ending.out + ending.err and "Traceback" not in ending.err
    assert contents(copy) == before


def test_a_batch_is_left_alone_while_a_part_of_it_still_runs(copy):
    (copy / ".parts").mkdir()
    with locked(copy / ".parts", "earlier-0.lock"):
        ending = run(copy.parent, *DAY, UNTRACKED)
    assert ending.code == 2 and "another run is writing" in ending.err and not (copy / "previous").exists()


def test_runs_and_batches_set_each_other_aside(copy):
    batch, quick = contents(copy), ("case9", "method=local", DAY[2], UNTRACKED, "plots=false")
    with pytest.raises(noa_opf.InputError, match="holds a batch"):
        noa_opf.Result("unsolved", case=noa_opf.load_case("case9")).save(copy)
    assert run(copy.parent, *quick).code == 0 and contents(copy / "previous") == batch
    single = {name: data for name, data in contents(copy).items() if not name.startswith("previous")}
    assert "holds a single run" in run(copy.parent, *quick, "batch.samples=1", "resume=true").err
    assert run(copy.parent, *quick, "batch.samples=1").code == 0 and contents(copy / "previous-2") == single
    assert not (copy / "batch.png").exists()


@pytest.mark.parametrize("launcher", ["joblib", "submitit_local"])
def test_a_launchers_parts_make_the_same_data_set(day, tmp_path, launcher):
    if launcher == "submitit_local":
        pytest.importorskip("submitit")
    in_parts = f"launcher={launcher}", "batch.parts=2", UNTRACKED, "plots=false"
    with started(with_loads(tmp_path), *DAY, *in_parts) as process:
        assert "5 solved, 1 infeasible" in ending_of(process).out
    assert_same(tmp_path / "day", day[0] / "day")
    assert not (tmp_path / "day/.parts").exists() and not (tmp_path / "multirun").exists()


@pytest.mark.parametrize(
    ("number", "more"), [(signal.SIGINT, ()), (signal.SIGKILL, ()), (signal.SIGTERM, ("launcher=joblib",))]
)
def test_a_stopped_batch_goes_on_with_no_sample_lost_or_doubled(day, tmp_path, number, more):
    (with_loads(tmp_path) / "held.py").write_text(HELD)
    (tmp_path / "hold").touch()
    folder, batch = tmp_path / "day", (*DAY, "method=held.method", UNTRACKED, "plots=false")
    with started(tmp_path, *batch, "threads=1", *more, *["batch.parts=1"] * len(more)) as process:
        wait_for(lambda: (folder / "samples.parquet").exists() and finished(folder) == 3)
        descendants = psutil.Process(process.pid).children(recursive=True)
        (os.killpg if number == signal.SIGINT else os.kill)(process.pid, number)
        ending = ending_of(process)
        wait_for(lambda: all(map(has_ended, descendants)))
    if number != signal.SIGKILL:
        assert ending.code == 128 + number and "3 solved, 3 missing" in ending.out
        assert "add resume=true hydra.run.dir=day" in ending.out and "Traceback" not in ending.err
    before = pd.read_parquet(folder / "samples.parquet")
    (tmp_path / "hold").unlink()
    assert "3 of 6 samples finished" in run(tmp_path, *batch, "resume=true", "threads=1").out
    samples = pd.read_parquet(folder / "samples.parquet")
    assert list(samples["sample"]) == list(range(6))
    assert list(samples["seconds"][: len(before)]) == list(before["seconds"])  # not solved again
    assert list(samples["cost"][:5]) == pytest.approx(list(tables(day[0] / "day")["samples"]["cost"][:5]))


def test_with_no_room_a_batch_says_how_to_go_on(day, tmp_path):
    with started(with_loads(tmp_path), *DAY, UNTRACKED, "--json", before=file_limit(12_000)) as process:
        ending = ending_of(process)
    assert (ending.code, json.loads(ending.out)["status"]) == (1, "failed")
    assert "add resume=true" in ending.err and "Traceback" not in ending.err
    assert "resuming" in run(tmp_path, *DAY, UNTRACKED, "resume=true", "threads=1", "plots=false").out
    assert_same(tmp_path / "day", day[0] / "day")


def test_a_sweep_has_a_row_for_each_batch(tmp_path, capsys):
    sweep = ("-m", "case9", "method=local", "batch.samples=null,2", UNTRACKED, "hydra.sweep.dir=sweep")
    assert run(tmp_path, *sweep, "threads=1", "plots=false").code == 0
    single, batch = rows(tmp_path / "sweep/sweep.csv")
    assert (single["samples"], batch["samples"], batch["cost"], batch["best_cost"]) == ("", "2", "", "")
    assert float(batch["mean_cost"]) == pytest.approx(float(single["cost"]))
    loaded = noa_opf.load_sweep(tmp_path / "sweep")
    assert list(loaded["status"]) == ["solved"] * 2 and loaded["mean_cost"][1] == float(batch["mean_cost"])
    assert verify([str(tmp_path / "sweep")]) == 0
    assert "(2 had finished before)" in run(tmp_path, *sweep, "resume=true").out
    table = pd.read_csv(tmp_path / "sweep/sweep.csv", dtype=str)
    table.loc[1, ["optimal", "mean_cost", "batch.samples"]] = "true", "1", "20"
    table.to_csv(tmp_path / "sweep/sweep.csv", index=False)
    assert verify([str(tmp_path / "sweep")]) == 1
    assert "differs from batch.json in optimal, mean_cost, batch.samples" in capsys.readouterr().out


def test_a_broken_plugin_gets_its_cause_and_one_traceback(tmp_path):
    (tmp_path / "broken.py").write_text("def method(problem):\n    return {}['absent']\n")
    ending = run(
        tmp_path, "case9", "batch.samples=2", "method=broken.method", "threads=1", "plots=false", UNTRACKED
    )
    assert ending.code == 1 and "KeyError: 'absent'" in ending.out
    assert ending.err.count('broken.py", line 2') == 1 and "noa_opf" not in ending.err
