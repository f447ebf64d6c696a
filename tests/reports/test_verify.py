import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from commands import CASES, UNTRACKED, rows, run
from commands import result as summary_of

import noa_opf
from noa_opf.reports.storage.disk import write_csv
from noa_opf.reports.storage.files import write_results
from noa_opf.reports.storage.result_json import FORMAT_VERSION
from noa_opf.reports.verify import main, verify


def solve(directory, case, **settings):
    write_results(directory, noa_opf.solve(noa_opf.load_case(case), solver="clarabel", **settings))
    return directory


def failures(folder, source=None):
    return {finding.claim for finding in verify(folder, source) if not finding.holds}


def alter_result(folder, **changes):
    (folder / "result.json").write_text(json.dumps({**summary_of(folder), **changes}))


def alter_table(path, column, change):
    table = rows(path)
    table[-1][column] = float(table[-1][column]) + change
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, table[0])
        writer.writeheader()
        writer.writerows(table)


def alter_certificate(folder, change):
    arrays = dict(np.load(folder / "certificate.npz"))
    changed = {key: change(array) if array.dtype.kind in "fc" else array for key, array in arrays.items()}
    np.savez(folder / "certificate.npz", **changed)


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    directory = tmp_path_factory.mktemp("original")
    run(directory, f"case.source={CASES / 'dc_line.m'}", UNTRACKED, "hydra.run.dir=run")
    return directory / "run"


@pytest.fixture
def folder(original, tmp_path):
    return shutil.copytree(original, tmp_path / "run")


def test_an_untouched_run_is_verified(folder, capsys):
    assert main([str(folder)]) == 0
    assert capsys.readouterr().out.endswith("verified\n")
    claims = ["case", "problem", "point", "cost", "flows", "lower bound", "gap", "optimal", "own point"]
    assert [finding.claim for finding in verify(folder)] == claims


def test_a_folder_in_format_1_is_verified_for_ever():
    stored = Path(__file__).parent / "format_1"
    findings = verify(stored, str(stored / "dc_line.m"))
    assert [finding.holds for finding in findings] == [True] * 6


@pytest.mark.parametrize(
    ("table", "column"), [("buses", "vm"), ("buses", "va"), ("generators", "qg"), ("dclines", "pt")]
)
def test_an_altered_point_is_rejected(folder, table, column):
    alter_table(folder / f"{table}.csv", column, 1e-3)
    assert "point" in failures(folder)
    assert main([str(folder)]) == 1


@pytest.mark.parametrize(
    ("key", "change", "claim"),
    [("cost", -0.01, "cost"), ("lower_bound", 0.01, "lower bound"), ("gap", -1e-6, "gap")],
)
def test_an_altered_figure_is_rejected(folder, key, change, claim):
    alter_result(folder, **{key: summary_of(folder)[key] + change})
    assert claim in failures(folder)


@pytest.mark.parametrize("factor", [1.01, 0.0])
def test_an_altered_certificate_is_rejected(folder, factor):
    alter_certificate(folder, lambda array: array * factor)
    assert failures(folder) == {"lower bound"}


def test_a_false_claim_of_infeasibility_is_rejected(folder):
    alter_result(
        folder, status="infeasible", cost=None, lower_bound=None, gap=None, max_violation=None, optimal=False
    )
    assert failures(folder) == {"infeasibility"}


def test_a_run_that_claims_nothing_is_not_verified(folder):
    alter_result(
        folder, status="unsolved", cost=None, lower_bound=None, gap=None, max_violation=None, optimal=False
    )
    assert failures(folder) == {"result"}


def test_infeasibility_is_rechecked(tmp_path):
    folder = solve(tmp_path, CASES / "too_much_load.m")
    assert [(f.claim, f.holds) for f in verify(folder)] == [
        ("case", True),
        ("problem", True),
        ("infeasibility", True),
        ("remedies", True),
    ]
    alter_certificate(folder, np.zeros_like)
    assert failures(folder) == {"infeasibility"}


def test_the_runs_own_formulation_is_used(tmp_path):
    folder = solve(tmp_path, CASES / "plain.m", objective="losses", flow_limit="current")
    assert summary_of(folder)["status"] == "solved" and failures(folder) == set()


def test_a_case_that_moved_can_be_named_and_must_be_the_same(folder, capsys):
    (folder / "case.npz").unlink()
    alter_result(folder, case={**summary_of(folder)["case"], "source": str(folder / "gone.m")})
    assert main([str(folder)]) == 2 and "--case" in capsys.readouterr().err
    assert main([str(folder), "--case", str(CASES / "dc_line.m")]) == 0
    assert failures(folder, str(CASES / "plain.m")) == {"case"}


@pytest.mark.parametrize("name", ["result.json", "buses.csv", "certificate.npz"])
@pytest.mark.parametrize("damage", ["remove", "cut"])
def test_a_damaged_folder_gets_a_message(folder, capsys, name, damage):
    content = (folder / name).read_bytes()
    (folder / name).unlink()
    if damage == "cut":
        (folder / name).write_bytes(content[: len(content) // 2])
    assert main([str(folder)]) == 2
    assert name in capsys.readouterr().err


def test_a_later_format_asks_for_a_later_release(folder, capsys):
    alter_result(folder, format_version=FORMAT_VERSION + 1)
    assert main([str(folder)]) == 2 and "newer noa-opf" in capsys.readouterr().err


def test_it_says_which_problem_was_proved_infeasible(tmp_path, capsys):
    case = noa_opf.load_case("case9", load_scale=1.1, branch_out=5)
    assert main([str(solve(tmp_path, case, max_voltage_difference=0.01))]) == 0
    out = capsys.readouterr().out
    problem = "load_scale=1.1 branch_out=5 objective=cost flow_limit=apparent max_voltage_difference=0.01"
    assert f"case9 with {problem}" in out and "agrees with case9" in out and "infeasibility" in out
    assert failures(tmp_path, "case9") == set() and failures(tmp_path, "case14") == {"case"}


def test_edited_tables_do_not_pass_for_their_source(tmp_path, capsys):
    case = noa_opf.load_case("case9")
    case.bus[:, 2] *= 9
    assert main([str(solve(tmp_path, case))]) == 0
    assert "DIFFERS from case9" in (out := capsys.readouterr().out) and "a variant of case9" in out


def test_the_folder_is_enough(tmp_path):
    source = Path(shutil.copy(CASES / "plain.m", tmp_path))
    solve(tmp_path, source)
    source.unlink()
    assert failures(tmp_path) == set()
    alter_result(tmp_path, case=summary_of(tmp_path)["case"] | {"source": "case9"})
    assert failures(tmp_path) == set() and "DIFFERS from case9" in verify(tmp_path)[0].detail


@pytest.mark.parametrize(
    "change", [{"scenario": {"load_scale": 2}}, {"name": "case9"}, {"fingerprint": "0"}, {"buses": 9}]
)
def test_result_json_must_describe_the_folders_case(folder, change):
    alter_result(folder, case=summary_of(folder)["case"] | change)
    assert failures(folder) == {"case"}


@pytest.mark.parametrize("status", ["bounded", "unsolved"])
@pytest.mark.parametrize(
    ("key", "value", "claim"),
    [("cost", 1.0, "cost"), ("max_violation", 0, "point"), ("gap", 0, "gap"), ("optimal", True, "optimal")],
)
def test_a_run_with_no_point_may_claim_only_its_bound(folder, status, key, value, claim):
    alter_result(folder, status=status, cost=None, max_violation=None, gap=None, optimal=False)
    assert failures(folder) == set()
    alter_result(folder, **{key: value})
    assert failures(folder) == {claim} and main([str(folder)]) == 1


def test_optimal_needs_a_gap_within_the_tolerance(iterated, tmp_path):
    write_results(tmp_path, iterated)
    alter_result(tmp_path, optimal=True)
    assert failures(tmp_path) == {"optimal"}
    alter_result(tmp_path, lower_bound=None, gap=None)
    assert failures(tmp_path) == {"optimal"}


def test_altered_flows_are_rejected(folder):
    alter_table(folder / "branches.csv", "qt", 0.01)
    assert failures(folder) == {"flows"}


def test_a_certificate_that_does_not_fit_is_a_failed_claim(folder):
    alter_certificate(folder, lambda array: array[1:])
    assert failures(folder) == {"lower bound"} and main([str(folder)]) == 1


@pytest.mark.parametrize(
    "change",
    [
        *({"cost": value} for value in ("1", True, float("nan"), 10**400)),
        *({key: "proved"} for key in ("status", "optimal", "settings", "case", "format_version")),
        {"lower_bound": -float("inf")},
    ],
)
def test_a_malformed_entry_gets_a_message(folder, capsys, change):
    alter_result(folder, **change)
    assert main([str(folder)]) == 2 and "result.json" in capsys.readouterr().err


def test_a_sweep_is_verified_run_by_run_and_against_its_table(original, tmp_path, capsys):
    columns = ("folder", "status", "cost", "lower_bound", "gap", "max_violation")
    jobs = [[name, *map(summary_of(original).get, columns[1:])] for name in ("0", "=a/b")]
    for name in ("0", "=a/b", "previous/0", "0/previous"):
        shutil.copytree(original, tmp_path / name)
    write_csv(tmp_path / "sweep.csv", columns, jobs)
    assert main([str(tmp_path), str(original)]) == 0
    assert capsys.readouterr().out.endswith("3 of 3 runs verified\n")

    jobs[0][2] -= 1
    write_csv(tmp_path / "sweep.csv", columns, [*jobs, ["2", "refused", *[None] * 4]])
    assert main([str(tmp_path)]) == 1
    out = capsys.readouterr().out
    assert "differs from result.json in cost" in out and "has none: refused" in out and "only 1 of 3" in out

    (tmp_path / "=a/b/result.json").unlink()
    assert main([str(tmp_path)]) == 2 and "=a/b" in capsys.readouterr().err


def test_a_folder_with_no_run_is_not_verified(tmp_path, capsys):
    assert main([str(tmp_path)]) == 2 and "result.json" in capsys.readouterr().err


def rewrite(path, change):
    table = rows(path)
    with path.open("w", newline="") as file:
        csv.writer(file).writerows([table[0], *(row.values() for row in change(table))])


@pytest.mark.parametrize(
    ("table", "column", "value"),
    [
        *(("branches", column, 0) for column in ("loading", "loss", "rating", "from_bus", "to_bus")),
        ("branches", "loading", ""),
        ("branches", "in_service", False),
        ("generators", "bus", 3),
        ("dclines", "to_bus", 3),
        *(("binding_limits", column, 99) for column in ("value", "limit", "buses")),
        ("binding_limits", "side", "fixed"),
    ],
)
def test_an_altered_column_is_rejected(folder, capsys, table, column, value):
    rewrite(folder / f"{table}.csv", lambda table: [row | {column: value} for row in table])
    assert main([str(folder)]) == 1
    assert f"{table}.csv differs from the case and the point in {column}\n" in capsys.readouterr().out


def test_the_binding_limits_may_be_sorted_but_not_left_out(folder):
    for name in ("binding_limits", "branches"):
        rewrite(folder / f"{name}.csv", reversed)
    assert failures(folder) == set()
    rewrite(folder / "binding_limits.csv", lambda table: table[1:])
    assert failures(folder) == {"tables"}


def test_the_brief_form_keeps_the_tolerance_and_the_doubt_about_the_case(original, tmp_path, capsys):
    case = noa_opf.load_case("case9")
    case.bus[:, 2] *= 1.01
    assert main([str(solve(tmp_path, case, gap_tol=10)), str(original)]) == 0
    edited, caveat, untouched, _ = capsys.readouterr().out.splitlines()
    assert "gap_tol=10)" in edited and "DIFFERS from case9" in caveat and "gap_tol=0.0001)" in untouched


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    directory = tmp_path_factory.mktemp("swept")
    run(directory, "-m", "case9", "case.load_scale=1,1.1", UNTRACKED, "hydra.sweep.dir=sweep")
    assert main([str(directory / "sweep")]) == 0
    return directory / "sweep"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda table: [], "has 0 rows for this job"),
        (lambda table: table[:1], "has 0 rows for this job"),
        (lambda table: [table[0] | {"cost": 1}, *table], "has 2 rows for this job"),
        *(
            (lambda table, cell={key: value}: [row | cell for row in table], f"result.json in {key}\n")
            for key, value in (("cost", ""), ("gap", ""), ("iterations", 99), ("case.load_scale", 1))
        ),
    ],
)
def test_a_sweeps_table_must_state_every_job(swept, tmp_path, capsys, change, message):
    sweep = shutil.copytree(swept, tmp_path / "sweep")
    rewrite(sweep / "sweep.csv", change)
    assert main([str(sweep), str(sweep / "1")]) == 1 and message in capsys.readouterr().out


def test_a_sweeps_table_may_not_hide_a_job_without_a_result(swept, tmp_path, capsys):
    sweep = shutil.copytree(swept, tmp_path / "sweep")
    (sweep / "2/.hydra").mkdir(parents=True)
    assert main([str(sweep)]) == 1 and "only 2 of 3" in capsys.readouterr().out
