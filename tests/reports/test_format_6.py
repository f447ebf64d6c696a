"""Stored runs of a horizon, a generator's outage and a method's own bound, and tampering with the horizon.

A change that fails here needs a new format.
"""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import noa_opf
from noa_opf.reports.verify import main, verify

STORED = Path(__file__).parent / "format_6"
NAMES = ("horizon", "generator_outage", "method_bound")


@pytest.fixture
def folder(tmp_path):
    return Path(shutil.copytree(STORED / "horizon", tmp_path / "horizon"))


def failures(folder):
    return {finding.claim: finding.detail for finding in verify(folder) if finding.holds is False}


@pytest.mark.parametrize("name", NAMES)
def test_a_folder_in_format_6_loads_and_is_verified_for_ever(name, tmp_path):
    result = noa_opf.load_result(STORED / name)
    assert main([str(STORED / name)]) == 0 and result.optimal
    assert noa_opf.load_result(result.save(tmp_path, plots=False)) == result


def test_they_are_whole():
    day, secure, own = (noa_opf.load_result(STORED / name) for name in NAMES)
    assert day.cost == pytest.approx(11340.999) and day.periods["name"].tolist() == ["night", "noon", "dusk"]
    assert day.storage["energy"].tolist() == pytest.approx([19, 19 - 10 / 0.9, 10])
    assert secure.after_outage(2, "generator").point.pg[1] == 0
    assert own.method_bound_certified and own.method_bound == pytest.approx(5073.405)


def test_its_checkpoint_is_taken_up(folder):
    case = noa_opf.load_result(folder).case
    assert noa_opf.solve(case, method="global", threads=1, checkpoint=folder / "checkpoint.npz").optimal


@pytest.mark.parametrize(
    ("name", "edit", "claim", "detail"),
    [
        ("generators", lambda table: table[table.period != 1], "periods", "lacks period 1"),
        ("generators", lambda table: table.assign(pg=table.pg + (table.index == 4)), "ramps", "in period 1"),
        ("storage", lambda table: table.assign(energy=table.energy + 0.5), "storage", "stored energy"),
        (
            "storage",  # the bus sees no difference, and the energy adds up
            lambda table: table.assign(
                charge=table.charge + (table.period == 2),
                discharge=table.discharge + (table.period == 2),
                energy=table.energy + (table.period == 2) * (0.9 - 1 / 0.9),
            ),
            "storage",
            "both directions",
        ),
        ("periods", lambda table: table.assign(cost=0), "tables", "cost"),
    ],
)
def test_an_edited_schedule_fails(folder, name, edit, claim, detail):
    edit(pd.read_csv(path := folder / f"{name}.csv")).to_csv(path, index=False)
    assert detail in failures(folder)[claim]


@pytest.mark.parametrize(
    ("edit", "detail"),
    [
        (lambda arrays: arrays | {"0.multipliers": -arrays["0.multipliers"][:, ::-1]}, "the wrong sign"),
        (lambda arrays: arrays | {"0.multipliers": 2 * arrays["0.multipliers"]}, "certified"),
        (lambda arrays: {key: one for key, one in arrays.items() if key[:4] != "0.2."}, "period 2"),
        (lambda arrays: arrays | {"0.idle": np.array([[0, 0, 1]])}, "leaves out some directions"),
    ],
)
def test_an_edited_certificate_fails(folder, edit, detail):
    with np.load(path := folder / "certificate.npz") as stored:
        arrays = edit(dict(stored))
    np.savez(path, **arrays)
    assert detail in failures(folder)["lower bound"]
