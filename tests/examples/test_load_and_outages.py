import runpy
import sys
from pathlib import Path

import pandas as pd
import pytest

from noa_opf.reports import verify

ROOT = Path(__file__).parents[2]


def test_the_study_gives_the_manuals_table_and_its_runs_verify(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["load_and_outages.py", str(tmp_path)])
    runpy.run_path(str(ROOT / "examples/load_and_outages.py"), run_name="__main__")
    manual = (ROOT / "docs/study.md").read_text()
    assert capsys.readouterr().out.split() == manual.split("```text")[1].split("```")[0].split()
    table = pd.read_csv(tmp_path / "study.csv")
    assert table["cost"][0] == pytest.approx(5296.6865, abs=1e-3)  # MATPOWER's, for the intact case9
    assert table["gap"].max() < 1e-6 and (tmp_path / "study.png").stat().st_size > 0
    assert verify.main([str(tmp_path)]) == 0
    assert capsys.readouterr().out.endswith(f"{len(table)} of {len(table)} runs verified\n")
