"""The two recipes of docs/batches.md do what the page says."""

import runpy
import sys
from pathlib import Path

import numpy as np
import pytest

import noa_opf

ROOT = Path(__file__).parents[2]
DAY = (ROOT / "docs/batches.md").read_text().split("```text")[1].split("```")[0]


def run(monkeypatch, script, *arguments):
    monkeypatch.setattr(sys, "argv", [script, *map(str, arguments)])
    runpy.run_path(str(ROOT / "examples" / script), run_name="__main__")


def test_the_days_profile(tmp_path, monkeypatch, capsys):
    run(monkeypatch, "day_profile.py", tmp_path)
    assert capsys.readouterr().out.split() == DAY.split()
    costs = noa_opf.load_batch(tmp_path).samples.set_index("name")["cost"]
    assert costs["17:00"] == pytest.approx(576.8923, abs=1e-3)  # MATPOWER's, for case30 as it is
    assert (tmp_path / "day.png").stat().st_size > 0


def test_the_training_set(tmp_path, monkeypatch, capsys):
    run(monkeypatch, "training_set.py", tmp_path, 50)
    out, err = capsys.readouterr()
    assert "vm (50, 14)" in out and "pg (50, 5)" in out and "50/50" in err
    case = noa_opf.load_case("case14")
    with np.load(tmp_path / "training_set.npz") as data:
        case.bus[:, 2], case.bus[:, 3] = data["pd"][37], data["qd"][37]
        checked = noa_opf.check(case, **{key: data[key][37] for key in ("vm", "va", "pg", "qg")})
        assert checked.feasible and checked.cost == pytest.approx(data["cost"][37])
