"""A horizon as a job of the command, and the manual's study of a battery."""

import runpy
import sys

import pytest
from commands import ROOT, client, result, rows, run, tracked_runs

from noa_opf.reports.verify import main as verify

PROFILE = "Uhrzeit;Last;Notiz\r\n0:00;0,8;x\r\n1:00;1,2;\r\n2:00;1,5;\r\n3:00;1,2;\r\n"
DAY = ("case=case9", "horizon.profile=day.csv", "horizon.ramp=0.16", "solver=native")


def test_a_horizon_is_one_tracked_run_that_is_proved_on_two_cores_and_can_be_rerun(tmp_path):
    (tmp_path / "day.csv").write_text(PROFILE)
    refused = run(tmp_path, *DAY)
    assert refused.code == 2 and "horizon.columns={Uhrzeit:null,Last:null,Notiz:null}" in refused.err

    columns = "horizon.columns={Uhrzeit:name,Last:scale,Notiz:null}"
    ending = run(tmp_path, *DAY, columns, "method=global", "threads=2", "hydra.run.dir=day")
    folder = tmp_path / "day"
    assert ending.code == 0 and result(folder)["optimal"] and verify([str(folder)]) == 0
    assert result(folder)["cost"] == pytest.approx(28028.6913) and (folder / "schedule.png").exists()
    (tracked,) = tracked_runs(tmp_path)
    for key in ("cost", "price_mean"):
        logged = client(tmp_path).get_metric_history(tracked.info.run_id, f"period/{key}")
        stored = [float(row[key]) for row in rows(folder / "periods.csv")]
        assert [one.value for one in sorted(logged, key=lambda one: one.step)] == pytest.approx(stored)

    (tmp_path / "day.csv").unlink()
    assert (
        run(
            tmp_path, "--rerun", "day", "solver=native", "threads=1", "plots=false", "hydra.run.dir=again"
        ).code
        == 0
    )
    assert result(tmp_path / "again")["cost"] == pytest.approx(28028.6913)


def test_the_manuals_study_of_a_battery_prints_what_the_manual_shows(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["battery_value.py", str(tmp_path)])
    runpy.run_path(str(ROOT / "examples" / "battery_value.py"), run_name="__main__")
    lines, manual = capsys.readouterr().out.splitlines(), (ROOT / "docs" / "horizons.md").read_text()
    assert len(lines) == 2 and all(line.partition(",")[0] in manual for line in lines)
    assert verify([str(tmp_path)]) == 0
