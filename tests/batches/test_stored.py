"""Frozen batches of each format: they open, resume and verify, and no tampering with them passes."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from networks import CASES, figures

import noa_opf
from noa_opf.batches.batch import summary_lines
from noa_opf.batches.running import finish
from noa_opf.reports import verify
from noa_opf.reports.storage.batch_folder import StoredBatch

FROZEN = Path(__file__).parent / "format_1"  # dc_line.m, scaled by 0.9, 9 and 1
WAITING = Path(__file__).parent / "format_1_waiting"  # random samples of plain.m, killed before any table


@pytest.fixture
def folder(tmp_path):
    return Path(shutil.copytree(FROZEN, tmp_path / "batch"))


def rewrite(folder, name, change):
    """As one file, in place of the folder of parts."""
    table = change(pd.read_parquet(path := folder / f"{name}.parquet"))
    shutil.rmtree(path)
    table.to_parquet(path, index=False)


def edit_header(folder, change):
    change(header := json.loads((folder / "batch.json").read_text()))
    (folder / "batch.json").write_text(json.dumps(header))


def verdict(folder, capsys, *flags):
    return verify.main([str(folder), *flags]), " ".join("".join(capsys.readouterr()).split())


def test_it_opens_whole():
    batch = noa_opf.load_batch(FROZEN / "batch.json")
    assert batch.samples["name"].tolist() == ["007", "too much", "as it is"]
    assert batch.samples["status"].tolist() == ["solved", "infeasible", "solved"]
    assert batch.samples["cost"][2] == pytest.approx(figures(CASES / "expected.csv", "opf_cost")["dc_line"])
    assert batch.buses["pd"].to_numpy() == pytest.approx(np.outer([0.9, 9, 1], batch.case.bus[:, 2]).ravel())
    assert [table["sample"].unique().tolist() for table in (batch.branches, batch.dclines)] == [[0, 2]] * 2
    assert repr(batch) == "<Batch 'dc_line': 3 samples: 2 solved, 1 infeasible>"


def test_format_2_has_other_changes_and_the_shadow_prices(tmp_path, capsys):
    shutil.copytree(FROZEN.with_name("format_2"), folder := tmp_path / "batch")
    batch = noa_opf.load_batch(folder)
    assert batch.samples["cost"].tolist() == pytest.approx([5073.405, 5513.501])
    assert batch.samples["branch_out"].tolist() == ["", "1"] and verdict(folder, capsys)[0] == 0
    assert batch.shadow_prices["price"].tolist() == batch.binding_limits["price"].tolist() != []
    rewrite(folder, "generators", lambda table: table.assign(pmax=2 * table["pmax"]))
    assert verdict(folder, capsys)[0] == 1


def test_the_greatest_gap_is_rounded_up():
    header = StoredBatch(FROZEN).header
    assert "at most 0.0101%" in summary_lines(header["summary"] | {"greatest_gap": 1.004e-4}, header)["gap"]


def test_samples_that_were_waiting_need_no_second_solve(tmp_path, capsys):
    shutil.copytree(WAITING, folder := tmp_path / "batch")
    code, text = verdict(folder, capsys)
    assert code == 1 and "the batch is unfinished" in text
    assert (batch := StoredBatch(folder)).missing() == [] and finish(batch, plots=False)["optimal"] == 2
    assert verdict(folder, capsys)[0] == 0
    edit_header(folder, lambda header: header["loads"].update(seed=1))
    code, text = verdict(folder, capsys)
    assert code == 1 and "FAILED loads sample 0" in text


def test_it_verifies_also_with_its_parts_joined(folder, capsys):
    for name in ("samples", "buses", "certificates"):
        rewrite(folder, name, lambda table: table)
    code, text = verdict(folder, capsys)
    assert code == 0 and "ok lower bound in 2 samples" in text and "ok infeasibility in 1 sample" in text
    assert verdict(folder.parent, capsys)[0] == 0
    assert verdict(folder, capsys, "--case", str(CASES / "dc_line.m"))[0] == 0
    assert verdict(folder, capsys, "--case", "case9")[0] == 1


def adding(column, amount):
    return lambda table: table.assign(**{column: table[column] + amount * (table["sample"] == 2)})


def without(sample):
    return lambda table: table[table["sample"] != sample]


def doubled(table):
    return pd.concat([table, table[table["sample"] == 0]])


@pytest.mark.parametrize(
    ("name", "change", "failure"),
    [
        ("samples", adding("cost", -1), "cost sample 2"),
        ("samples", adding("lower_bound", 0.005), "lower bound sample 2"),
        ("samples", adding("gap", 1e-5), "gap sample 2"),
        ("samples", without(1), "samples 1 of 3 are missing, from sample 1"),
        ("samples", doubled, "samples sample 0 is there 2 times"),
        ("samples", lambda table: table.assign(status="infeasible"), "infeasibility sample 0"),
        ("samples", lambda table: table.assign(status="solved"), "tables sample 1"),
        (
            "samples",
            lambda table: table.replace({"status": {"infeasible": "bounded"}}),
            "lower bound sample 1",
        ),
        ("samples", lambda table: table.assign(name="7"), "loads sample 0"),
        ("buses", adding("vm", 1e-4), "point sample 2"),
        ("buses", adding("pd", 1e-6), "loads sample 2"),
        ("buses", without(1), "tables sample 1"),
        ("generators", adding("pg", 0.01), "point sample 2"),
        ("generators", doubled, "tables sample 0: generators.parquet has it twice"),
        ("branches", adding("loss", 0.01), "tables sample 2"),
        ("dclines", adding("pt", 0.01), "point sample 2"),
        ("certificates", without(1), "infeasibility sample 1: it has no certificate"),
        (
            "certificates",
            lambda table: table.assign(certificate=table["certificate"][0]),
            "lower bound sample 2",
        ),
        ("certificates", lambda table: table.assign(certificate=b"PK"), "lower bound sample 0"),
    ],
)
def test_tampering_is_rejected(folder, capsys, name, change, failure):
    rewrite(folder, name, change)
    edit_header(folder, lambda header: header.update(summary=None))  # or it would give the change away
    code, text = verdict(folder, capsys)
    assert code == 1 and f"FAILED {failure}" in text


def test_a_false_summary_and_other_loads_are_rejected(folder, capsys):
    edit_header(folder, lambda header: header["summary"].update(optimal=3))
    assert "differs from samples.parquet in optimal rejected" in verdict(folder, capsys)[1]
    np.save(folder / "loads.npy", [[0.9], [10], [1]])
    assert "stored loads are not those" in verdict(folder, capsys)[1]


def test_the_header_can_neither_widen_gap_tol_unseen_nor_claim_security(folder, capsys):
    edit_header(folder, lambda header: header["settings"].update(gap_tol=0.5))
    assert "ok optimal in 2 samples, to within gap_tol=0.5" in verdict(folder, capsys)[1]
    edit_header(folder, lambda header: header["settings"].update(secure={"outages": "all"}))
    code, text = verdict(folder, capsys)
    assert code == 2 and "secure.outages, which no batch has" in text


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("samples", doubled),
        ("samples", lambda table: table.assign(cost="much")),
        ("buses", without(1)),
        ("generators", without(0)),
        ("generators", lambda table: pd.concat([table, table])),
        ("branches", lambda table: table.drop(columns="sample")),
    ],
)
def test_a_table_with_lost_or_copied_rows_does_not_load(folder, name, change):
    rewrite(folder, name, change)
    with pytest.raises(noa_opf.InputError, match=f"{name}.parquet"):
        getattr(noa_opf.load_batch(folder), name)


def test_without_certificates_the_bounds_are_unchecked(folder, capsys):
    shutil.rmtree(folder / "certificates.parquet")
    assert verdict(folder, capsys)[0] == 2
    edit_header(folder, lambda header: header.update(certificates=False))
    code, text = verdict(folder, capsys)
    assert code == 0 and text.endswith("verified, but for the bounds, which are unchecked")
    assert "ok point" in text and "ok optimal" not in text and "ok lower bound" not in text


@pytest.mark.parametrize(
    "name", ["batch.json", "case.npz", "loads.npy", "loads.json", "samples.parquet", "buses.parquet"]
)
def test_a_damaged_file_is_named(folder, capsys, name):
    path = next((folder / name).iterdir()) if name.endswith("parquet") else folder / name
    path.write_bytes(path.read_bytes()[:-20])
    code, text = verdict(folder, capsys)
    assert code == 2 and name in text


def test_a_later_format_is_refused(folder):
    edit_header(folder, lambda header: header.update(format_version=3))
    with pytest.raises(noa_opf.InputError, match="needs a newer noa-opf"):
        noa_opf.load_batch(folder)
