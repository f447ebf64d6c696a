import json
import os
import shutil
import socket
from collections import Counter

import pytest
from commands import CASES, PLAIN, UNTRACKED, client, contents, result, rows, run, tracked_runs

import noa_opf
from noa_opf import InputError
from noa_opf.cli.run.folder import RunFolder
from noa_opf.reports.storage.folders import RESULT_FILES, locked
from noa_opf.reports.storage.result_json import FORMAT_VERSION

CASE5 = ("case=case5", "method=paper", "hydra.run.dir=run")


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    """A tracked run of a case that needs the iteration: its directory, and what it printed."""
    directory = tmp_path_factory.mktemp("solved")
    return directory, run(directory, *CASE5)


@pytest.fixture
def copy(solved, tmp_path):
    return shutil.copytree(solved[0] / "run", tmp_path / "run")


def test_result_json_keeps_its_promises(solved):
    directory, ending = solved
    summary = result(directory / "run")
    assert (ending.code, ending.err) == (0, "")
    assert (summary["format_version"], summary["status"], summary["reason"]) == (
        FORMAT_VERSION,
        "solved",
        None,
    )
    assert summary["cost"] == pytest.approx(17551.89, rel=1e-5)  # MATPOWER's optimum
    assert summary["gap"] == pytest.approx(1 - summary["lower_bound"] / summary["cost"])
    assert summary["rank_one"] is True and summary["restarted"] is False and summary["iterations"] > 0
    assert summary["case"]["buses"] == 5 and summary["bags"]["complex_variables_dense"] == 15
    *stages, total = summary["seconds"].values()
    assert list(summary["seconds"]) == [
        *("read", "bags", "relaxation", "iterations", "polish"),
        *("cuts", "branching", "screening", "remedies", "total"),
    ]
    assert 0 < sum(filter(None, stages)) <= total


def test_the_tables_agree_with_the_result(solved):
    folder = solved[0] / "run"
    summary, history, bags = result(folder), rows(folder / "history.csv"), rows(folder / "bags.csv")
    assert [int(row["iteration"]) for row in history] == list(range(summary["iterations"] + 1))
    assert float(history[-1]["cost"]) == summary["noa_cost"]
    bad = sorted(int(bag["size"]) for bag in bags if float(bag["second_eigenvalue_start"]) > 1e-5)
    assert bad == [int(size) for size in history[0]["bad_bag_sizes"].split()]
    assert len(bad) == summary["bad_bags_initial"]
    sizes = {row["size"]: int(row["all"]) for row in rows(folder / "bag_sizes.csv")}
    assert sizes == Counter(bag["size"] for bag in bags)
    assert {"bus", "vm", "va", "price_p", "price_q"} <= set(rows(folder / "buses.csv")[0])
    assert {"row", "bus", "pg", "qg"} <= set(rows(folder / "generators.csv")[0])


def test_the_screen_has_each_iteration_and_a_summary(solved):
    directory, ending = solved
    summary = result(directory / "run")
    assert ending.out.count("clarabel: solved") == summary["iterations"] + 1
    for text in (f"{summary['cost']:,.2f}", f"{summary['gap']:.4%}", "violation", "with no restart"):
        assert text in ending.out


def test_mlflow_holds_the_whole_run(solved):
    directory, _ = solved
    summary, store = result(directory / "run"), client(directory)
    (tracked,) = tracked_runs(directory)
    assert tracked.info.status == "FINISHED"
    assert {"case": "case5", "solver": "clarabel", "mu": "auto"}.items() <= tracked.data.params.items()
    assert tracked.data.tags["case.fingerprint"] == summary["case"]["fingerprint"]
    assert "version.clarabel" in tracked.data.tags
    assert tracked.data.metrics["cost"] == summary["cost"]

    def series(key):
        return {point.step: point.value for point in store.get_metric_history(tracked.info.run_id, key)}

    history, sizes = rows(directory / "run/history.csv"), rows(directory / "run/bag_sizes.csv")
    assert series("history/cost") == {int(row["iteration"]): float(row["cost"]) for row in history}
    assert series("bag_sizes/bad_start") == {int(row["size"]): int(row["bad_start"]) for row in sizes}
    written = {path.name for path in (directory / "run").glob("[!.]*")}
    assert written == set(RESULT_FILES) - {
        "remedies.csv",
        "remedy_points.npz",
        "dclines.csv",
        "auxiliary_buses.csv",
        "metrics.csv",
        "solver.log",
        "gap.png",
        *("limits.csv", "outages.csv", "outage_states.npz", "outage_proofs.npz"),
        *("periods.csv", "storage.csv", "schedule.png", "plugin_code", "method_certificate.npz"),
    }
    assert {artifact.path for artifact in store.list_artifacts(tracked.info.run_id)} == written


def test_the_summary_credits_a_restart(tmp_path):
    ending = run(tmp_path, "case=case5", "method.restart_after=0", UNTRACKED, "plots=false")
    assert "by a restart from the local solver's point" in ending.out
    assert not (tmp_path / "mlflow.db").exists()


def test_the_summary_credits_the_local_solver(tmp_path):
    ending = run(tmp_path, "case=case5", "method=paper", "max_iterations=0", UNTRACKED, "plots=false")
    assert "not reached; the point is the local solver's" in ending.out


def test_a_new_run_never_mixes_with_the_files_of_an_old_one(copy):
    before = contents(copy)
    assert run(copy.parent, PLAIN, "method=relaxation", "hydra.run.dir=run", UNTRACKED).code == 0
    assert result(copy)["status"] == "bounded" and result(copy)["cost"] is None
    assert not (copy / "buses.csv").exists()
    assert contents(copy / "previous") == before and ".hydra/config.yaml" in before
    assert "name: relaxation" in (copy / ".hydra/config.yaml").read_text()


@pytest.mark.parametrize(
    ("argument", "cause"),
    [
        ("mu=-1", "mu must be"),
        ("case.source=run/solved.m", "its own case file"),
        ("mu=1e5", "differs in mu"),
        ("case=case9", "differs in case;"),
    ],
)
def test_a_refused_run_leaves_the_old_result_alone(copy, argument, cause):
    before = contents(copy)
    ending = run(copy.parent, *CASE5, argument, f"resume={'solved.m' not in argument}", UNTRACKED)
    assert ending.code == 2 and cause in ending.err
    assert contents(copy) == before


def test_a_refusal_as_late_as_the_solve_changes_nothing(copy):
    shutil.copytree(copy, copy / "previous")
    (copy / ".unfinished").touch()
    (copy / "checkpoint.npz").write_text("damaged")
    before = contents(copy)
    ending = run(copy.parent, *CASE5, "resume=true", UNTRACKED)
    assert ending.code == 2 and "checkpoint" in ending.err
    for resume in (True, False):
        with pytest.raises(InputError), RunFolder(copy).taken_over("attempt", resume):
            (copy / "history.csv").write_text("begun")
            raise InputError("the solver needs more memory")
        assert contents(copy) == before


def test_a_killed_attempt_does_not_displace_the_run_before_it(copy):
    before, folder = contents(copy), RunFolder(copy)
    for resume in (False, True):
        with folder.taken_over("attempt", resume):
            (copy / "history.csv").write_text("begun")
            folder.checkpoint.touch()
    assert contents(copy / "previous") == before


def test_the_command_line_and_save_both_keep_every_earlier_run(copy):
    first, stored = contents(copy), noa_opf.load_result(copy)
    with pytest.warns(UserWarning, match="previous$"):
        stored.save(copy)
    ending = run(copy.parent, "run/previous/solved.m", "method=local", "hydra.run.dir=run", UNTRACKED)
    assert ending.code == 0 and "`previous-2`" in ending.out
    assert contents(copy / "previous") == first and noa_opf.load_result(copy / "previous-2") == stored


def test_json_is_result_json_alone_and_a_skipped_run_changes_nothing(copy):
    before = contents(copy)
    ending = run(copy.parent, *CASE5, "resume=true", "--json", UNTRACKED)
    assert (ending.code, ending.out) == (0, (copy / "result.json").read_text())
    assert "skipped" in ending.err and contents(copy) == before


def test_a_scenario_is_recorded_and_resume_respects_it(tmp_path):
    command = ("case9", "method=local", "hydra.run.dir=run", "resume=true", UNTRACKED, "case.load_scale=0.9")
    summary = json.loads(run(tmp_path, *command, "case.branch_out=[2]", "--json").out)
    assert summary["case"]["scenario"]["load_scale"] == 0.9 and summary["case"]["scenario"]["branch_out"] == [
        2
    ]
    generated = sum(float(row["pg"]) for row in rows(tmp_path / "run/generators.csv"))
    assert generated == pytest.approx(0.9 * 315, rel=0.03)
    assert "skipped" in run(tmp_path, *command, "case.branch_out=2").out
    assert "differs in case.branch_out;" in run(tmp_path, *command, "case.branch_out=3").err


def test_two_runs_cannot_share_a_folder(copy):
    with locked(copy):
        before = contents(copy)
        error = run(copy.parent, *CASE5, "mu=1e5", UNTRACKED).err
        assert "another run is writing" in error and f"process {os.getpid()} on" in error
        assert contents(copy) == before


def test_odd_names_stay_text_everywhere(tmp_path):
    name, experiment = "réseau (${x}), $\\frac$ 网", "l'essai ${x} 100%"
    directory = tmp_path / "a folder é"
    directory.mkdir()
    shutil.copy(CASES / "plain.m", directory / f"{name}.m")
    ending = run(
        directory, f"case.source={name}.m", "hydra.run.dir=é (1)", f"tracking.experiment={experiment}"
    )
    assert (ending.code, ending.err) == (0, "")
    assert result(directory / "é (1)")["case"]["name"] == name
    assert tracked_runs(directory, experiment)[0].data.params["case"] == name


def test_a_deleted_experiment_gets_a_successor(solved, tmp_path):
    shutil.copy(solved[0] / "mlflow.db", tmp_path)
    client(tmp_path).delete_experiment(tracked_runs(tmp_path)[0].info.experiment_id)
    assert "using noa-opf-2" in run(tmp_path, PLAIN, "method=local", "plots=false").err
    assert [tracked.info.status for tracked in tracked_runs(tmp_path, "noa-opf-2")] == ["FINISHED"]


def test_an_unreachable_server_costs_a_warning_and_the_run_can_be_logged_later(solved, tmp_path):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))  # ours, and not listening
        address = f"127.0.0.1:{closed.getsockname()[1]}"
        ending = run(tmp_path, *CASE5, f"tracking.uri=http://me:secret@{address}")
    (warning,) = ending.err.splitlines()
    assert f"cannot log to MLflow at http://{address}" in warning and "secret" not in warning
    assert ending.code == 0 and result(tmp_path / "run")["status"] == "solved"
    assert (tmp_path / "run/solved.m").exists()

    shutil.copy(solved[0] / "mlflow.db", tmp_path)
    assert run(tmp_path, *CASE5, "resume=true", "tracking.experiment=later").code == 0
    assert tracked_runs(tmp_path, "later")[0].data.metrics["cost"] == result(tmp_path / "run")["cost"]


def test_a_sweep_into_a_runs_folder_moves_that_run_aside(copy):
    before = contents(copy)
    assert run(copy.parent, "-m", PLAIN, "method=local", "hydra.sweep.dir=run", UNTRACKED).code == 0
    assert contents(copy / "previous") == before
