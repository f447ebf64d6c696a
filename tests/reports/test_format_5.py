"""Stored runs with splits of an output, and with remedies. A change that fails here needs a new format."""

import shutil
from pathlib import Path

import pytest

import noa_opf
from noa_opf.reports.verify import main

STORED = Path(__file__).parent / "format_5"


@pytest.mark.parametrize("name", ["splits", "remedies"])
def test_a_folder_in_format_5_loads_and_is_verified_for_ever(name, tmp_path):
    result = noa_opf.load_result(STORED / name)
    assert main([str(STORED / name)]) == 0
    assert noa_opf.load_result(result.save(tmp_path, plots=False)) == result


def test_its_proof_and_its_remedies_are_whole():
    proved, infeasible = (noa_opf.load_result(STORED / name) for name in ("splits", "remedies"))
    assert proved.optimal and proved.nodes > 1 and proved.cost == pytest.approx(3711.817)
    assert infeasible.status == "infeasible"
    assert infeasible.remedies[["kind", "amount"]].values.tolist() == [["ratings", 1.717], ["load", 0.6213]]


def test_its_checkpoint_is_taken_up(tmp_path):
    stored = noa_opf.load_result(STORED / "splits")
    checkpoint = shutil.copy(STORED / "splits" / "checkpoint.npz", tmp_path)
    again = noa_opf.solve(stored.case, method="global", checkpoint=checkpoint)
    assert again.history[0].seconds == stored.history[0].seconds and again.optimal
