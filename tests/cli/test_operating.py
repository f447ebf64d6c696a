"""Limits, shedding and outages on the command line."""

import pytest
from commands import UNTRACKED, result, rows, run, tracked_runs

from noa_opf import load_sweep
from noa_opf.reports.verify import main as verify

CO2 = "case.limits={co2: {pg: {1: 0.4, 2: 0.9, 3: 0.7}, upper: 200}}"
QUICK = ("solver=native", "plots=false")


def test_they_are_shown_stored_and_logged(tmp_path):
    secure = ("secure.outages=[2,3]", "secure.redispatch=0.01", "secure.rating=0.5")
    asked = ("case9", CO2, "case.shed_cost=60", *secure, *QUICK, "hydra.run.dir=a")
    ending, summary = run(tmp_path, *asked), result(tmp_path / "a")
    assert ending.code == 0 and verify([str(tmp_path / "a")]) == 0
    for text in (
        "screening 2 outages",
        "2 secure",
        "cost set by  branch",
        "MW at bus",
        "generation alone costs",
    ):
        assert text in ending.out
    assert sum(float(row["shed"]) for row in rows(tmp_path / "a/buses.csv")) == pytest.approx(summary["shed"])
    (logged,) = tracked_runs(tmp_path)
    assert logged.data.params["case.limits"] == "{co2:{pg:{1:0.4,2:0.9,3:0.7},upper:200}}"
    assert (logged.data.params["secure.outages"], logged.data.params["case.shed_cost"]) == ("[2,3]", "60")
    assert (logged.data.metrics["shed"], logged.data.metrics["outages/secure"]) == (summary["shed"], 2)
    assert "skipped" in run(tmp_path, *asked, "resume=true").out
    for change, key in (("secure.rating=0.6", "secure.rating"), ("case.limits.co2.upper=190", "case.limits")):
        refusal = run(tmp_path, *asked, "resume=true", change)
        assert refusal.code == 2 and key in refusal.err


def test_an_infeasible_run_suggests_shedding(tmp_path):
    ending = run(tmp_path, "case9", "case.load_scale=2.2", UNTRACKED, *QUICK)
    assert ending.code == 1 and "case.shed_cost=1000 lets load be shed" in ending.out


def test_a_sweep_compares_only_runs_with_the_same_outages(tmp_path):
    swept = (
        "secure.outages=null,all",
        "method=local,relaxation",
        "secure.redispatch=0.05",
        "secure.rating=1.2",
    )
    assert (
        run(tmp_path, "-m", "pglib_opf_case5_pjm", *swept, UNTRACKED, *QUICK, "hydra.sweep.dir=s").code == 0
    )
    table = load_sweep(tmp_path / "s")
    assert table["best_cost"].tolist() == pytest.approx([17551.89, 17551.89, 20528.75, 20528.75], abs=0.01)
    assert table["outages.secure"].tolist()[2:] == [6, 6] and verify([str(tmp_path / "s")]) == 0


@pytest.mark.parametrize(
    ("setting", "cause"),
    [
        ("case.limits={a: {pg: {7: 1}, upper: 1}}", "the limit 'a' has pg of row 7"),
        ("case.limits={a: {pg: {1: 1}, lower: 2, upper: 1}}", "the limit 'a' has a lower limit of 2"),
        ("case.limits=3", "case.limits must be limits by name"),
        ("case.shed_cost=-1", "case.shed_cost must be a number from 0"),
        ("secure.redispatch=-1", "secure.redispatch must be a number from 0"),
        ("secure.outages=4", "branch row 4 (3-6) islands the network"),
        ("secure.outage=4", "did you mean secure.outages?"),
    ],
)
def test_a_bad_one_is_refused_by_name(tmp_path, setting, cause):
    ending = run(tmp_path, "case9", setting, UNTRACKED)
    assert ending.code == 2 and cause in ending.err and "Traceback" not in ending.err
