import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from commands import CASES, UNTRACKED, result, rows, run

from noa_opf.reports.files import FORMAT_VERSION
from noa_opf.reports.verify import main, verify


def solve(directory, case, *arguments):
    run(directory, f"case.source={CASES / case}", UNTRACKED, "hydra.run.dir=run", *arguments)
    return directory / "run"


def failures(folder, source=None):
    return {finding.claim for finding in verify(folder, source) if not finding.holds}


def alter_result(folder, **changes):
    (folder / "result.json").write_text(json.dumps({**result(folder), **changes}))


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
    return solve(tmp_path_factory.mktemp("original"), "dc_line.m")


@pytest.fixture
def folder(original, tmp_path):
    return shutil.copytree(original, tmp_path / "run")


def test_an_untouched_run_is_verified(folder, capsys):
    assert main([str(folder)]) == 0
    assert capsys.readouterr().out.endswith("verified\n")
    claims = ["case", "problem", "point", "cost", "flows", "lower bound", "gap", "optimal"]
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
    alter_result(folder, **{key: result(folder)[key] + change})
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
    folder = solve(tmp_path, "too_much_load.m")
    assert [(f.claim, f.holds) for f in verify(folder)] == [
        ("case", True),
        ("problem", True),
        ("infeasibility", True),
    ]
    alter_certificate(folder, np.zeros_like)
    assert failures(folder) == {"infeasibility"}


def test_the_runs_own_formulation_is_used(tmp_path):
    folder = solve(tmp_path, "plain.m", "objective=losses", "flow_limit=current")
    assert result(folder)["status"] == "solved" and failures(folder) == set()


def test_a_case_that_moved_can_be_named_and_must_be_the_same(folder, capsys):
    (folder / "case.npz").unlink()
    alter_result(folder, case={**result(folder)["case"], "source": str(folder / "gone.m")})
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
