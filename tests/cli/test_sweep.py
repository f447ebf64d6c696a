import json
import shutil

import pytest
from commands import (
    CASES,
    PLAIN,
    UNTRACKED,
    assert_two_parallel_jobs_are_tracked,
    contents,
    ending_of,
    result,
    rows,
    run,
    started,
    tracked_runs,
)

from noa_opf.reports.verify import main as verify

QUICK = ("method=local", "plots=false", UNTRACKED)
GRID = ("case=case5,case9", "method=paper")


def answers(folder):
    return {(row["run"], row["status"]): float(row["cost"]) for row in rows(folder / "sweep.csv")}


@pytest.fixture(scope="module")
def serial(tmp_path_factory):
    directory = tmp_path_factory.mktemp("serial")
    assert run(directory, "-m", *GRID, UNTRACKED, "hydra.sweep.dir=sweep").code == 0
    return directory / "sweep"


def test_parallel_jobs_share_a_new_database_and_agree_with_serial_ones(serial, tmp_path):
    with started(tmp_path, *GRID, "launcher=joblib", "hydra.sweep.dir=sweep", "plots=false") as process:
        ending = ending_of(process)
    assert ending.code == 0
    assert answers(tmp_path / "sweep") == pytest.approx(answers(serial), rel=1e-9)
    assert_two_parallel_jobs_are_tracked(tmp_path, ending)


def test_a_resumed_sweep_runs_only_its_unfinished_jobs(serial, tmp_path):
    sweep = shutil.copytree(serial, tmp_path / "sweep")
    shutil.rmtree(sweep / "1")
    ending = run(tmp_path, "-m", *GRID, UNTRACKED, "hydra.sweep.dir=sweep", "resume=true")
    assert ending.code == 0 and "2 of 2 runs succeeded (1 had finished before)" in ending.out
    assert result(sweep / "0") == result(serial / "0")  # times and all
    assert answers(sweep) == answers(serial)
    assert (sweep / ".tag").read_text() == (serial / ".tag").read_text()


def test_the_table_keeps_its_columns_and_has_one_for_what_varies(serial):
    table = rows(serial / "sweep.csv")
    assert list(table[0])[:19] == [
        *("job", "run", "status", "cost", "lower_bound", "gap", "max_violation", "iterations", "rank_one"),
        *("restarted", "seconds", "reason", "folder", "noa_cost", "optimal", "case"),
        *("noa_violation", "best_cost", "gap_to_best"),
    ]
    assert [(row["case"], row["optimal"]) for row in table] == [("case5", "False"), ("case9", "True")]
    assert float(table[0]["noa_cost"]) == result(serial / "0")["noa_cost"]
    assert (serial / "histories.png").exists() and (serial / "bag_sizes.png").exists()


def test_outages_can_be_swept_and_lead_the_runs_names(tmp_path):
    outages = "case.branch_out=[2,8],99,3"
    ending = run(
        tmp_path, "-m", "case9", outages, "method=local", "plots=false", "hydra.sweep.dir=sweep", "--json"
    )
    printed, table = list(map(json.loads, ending.out.splitlines())), rows(tmp_path / "sweep/sweep.csv")
    assert [row["case.branch_out"] for row in table] == ["[2,8]", "99", "3"]
    assert printed[::2] == [result(tmp_path / "sweep/0"), result(tmp_path / "sweep/2")]
    assert printed[1] == {"status": "refused", "reason": table[1]["reason"]}
    *ran, refused = tracked_runs(tmp_path)
    assert [job.info.run_name for job in ran] == ["branch_out=[2,8] case9 #0", "branch_out=3 case9 #2"]
    assert refused.info.run_name == "branch_out=99 case9 #1"
    assert refused.data.params == {"case": "case9", "case.branch_out": "99"}
    assert printed[1].items() <= refused.data.tags.items()


def test_a_smaller_sweep_moves_the_older_jobs_aside(serial, tmp_path):
    sweep = shutil.copytree(serial, tmp_path / "sweep")
    (sweep / "notes").mkdir()
    assert run(tmp_path, "-m", PLAIN, *QUICK, "hydra.sweep.dir=sweep").code == 0
    assert {path.name for path in sweep.glob("[!.]*/")} == {"0", "notes", "previous"}
    assert contents(sweep / "0/previous") == contents(serial / "0")
    assert contents(sweep / "previous") == {
        name: data for name, data in contents(serial).items() if not name.startswith("0/")
    }


def test_a_third_sweep_deletes_nothing_of_the_first(serial, tmp_path):
    sweep = shutil.copytree(serial, tmp_path / "sweep")
    for name in ("previous", "0/previous"):
        shutil.copytree(serial, sweep / name)
    assert run(tmp_path, "-m", PLAIN, *QUICK, "hydra.sweep.dir=sweep").code == 0
    assert contents(sweep / "previous") == contents(sweep / "0/previous") == contents(serial)
    assert contents(sweep / "0/previous-2") == contents(serial / "0")
    assert contents(sweep / "previous-2/1") == contents(serial / "1")
    assert rows(sweep / "previous-2/sweep.csv") == rows(serial / "sweep.csv")


@pytest.mark.parametrize("arguments", [["mu=-1"], ["mu=1e5", "resume=true"], ["solver=native,none"]])
def test_a_refused_sweep_changes_nothing(serial, tmp_path, arguments):
    sweep = shutil.copytree(serial, tmp_path / "sweep")
    assert run(tmp_path, "-m", *GRID, *arguments, UNTRACKED, "hydra.sweep.dir=sweep").code != 0
    assert contents(sweep) == contents(serial)


@pytest.mark.parametrize("cases", ["case5,case14,case9", "case9,case5", "case5,case30"])
def test_a_sweep_resumed_in_another_order_is_refused_whole(serial, tmp_path, cases):
    sweep = shutil.copytree(serial, tmp_path / "sweep")
    ending = run(tmp_path, "-m", f"case={cases}", GRID[1], UNTRACKED, "hydra.sweep.dir=sweep", "resume=true")
    assert ending.code == 2 and "in the same order" in ending.err
    assert contents(sweep) == contents(serial)


def test_a_resumed_sweep_that_is_stopped_keeps_the_rows_of_its_finished_jobs(serial, tmp_path, monkeypatch):
    sweep = shutil.copytree(serial, tmp_path / "sweep")
    monkeypatch.setattr("noa_opf.cli.stop.requested", lambda stop_file: True)
    run(tmp_path, "-m", *GRID, UNTRACKED, "hydra.sweep.dir=sweep", "resume=true")
    assert rows(sweep / "sweep.csv") == rows(serial / "sweep.csv")


def test_a_folder_of_cases_is_a_sweep(tmp_path):
    grids = tmp_path / "my [grids]"
    grids.mkdir()
    for name in ("a10.m", "a9, ${x}.m", ".hidden.m", "README.txt"):
        shutil.copy(CASES / "plain.m", grids / name)
    assert run(tmp_path, "my [grids]", *QUICK, "hydra.run.dir=sweep").code == 0
    table = rows(tmp_path / "sweep/sweep.csv")
    assert [row["case.source"] for row in table] == ["my [grids]/a9, ${x}.m", "my [grids]/a10.m"]


def test_failed_jobs_do_not_end_a_sweep_but_fail_it(tmp_path):
    shutil.copy(CASES / "plain.m", tmp_path / "=1+1.m")
    sources = f"case.source=missing.m,{CASES / 'too_much_load.m'},=1+1.m"
    ending = run(tmp_path, "-m", sources, UNTRACKED, "hydra.sweep.dir=sweep")
    table = rows(tmp_path / "sweep/sweep.csv")
    assert [row["status"] for row in table] == ["refused", "infeasible", "solved"]
    assert ending.code == 1 and "1 of 3 runs succeeded" in ending.out
    assert table[2]["run"].startswith("'=1+1")  # text to a spreadsheet, not a formula


def test_a_users_own_experiment_is_a_sweep_without_the_flag(tmp_path):
    (tmp_path / "mine/experiment").mkdir(parents=True)
    (tmp_path / "mine/experiment/two.yaml").write_text(
        "# @package _global_\nhydra: {mode: MULTIRUN, sweeper: {params: {method: 'local,relaxation'}}}"
    )
    assert run(tmp_path, "--config-dir=mine", "experiment=two", PLAIN, UNTRACKED, "plots=false").code == 0
    (table,) = tmp_path.glob("multirun/*/*/sweep.csv")
    assert [row["status"] for row in rows(table)] == ["solved", "bounded"]
    assert result(table.parent / "1")["status"] == "bounded"


def test_a_swept_entry_of_a_map_is_shown_under_its_own_key(tmp_path):
    cap, key = "case.limits={co2: {pg: {1: 0.4, 2: 0.9, 3: 0.7}, upper: 200}}", "case.limits.co2.upper"
    sweep = ("-m", "case9", "method=local", cap, f"{key}=190,200", "plots=false", "hydra.sweep.dir=sweep")
    assert f"job  {key}  status" in run(tmp_path, *sweep).out
    table = rows(tmp_path / "sweep/sweep.csv")
    assert [row[key] for row in table] == ["190", "200"] and "case.limits" not in table[0]
    assert float(table[0]["cost"]) > float(table[1]["cost"]) and verify([str(tmp_path / "sweep")]) == 0
    first = tracked_runs(tmp_path)[0]
    assert (first.info.run_name, first.data.params[key]) == ("limits.co2.upper=190 case9 #0", "190")
