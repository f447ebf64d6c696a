"""`compare`: who counts as which method on which problem, the statistics, and the report's files."""

import csv
import json
import math
import shutil
from dataclasses import replace
from html.parser import HTMLParser

import markdown
import pytest
from commands import ROOT, UNTRACKED, run

import noa_opf
from noa_opf.cli.main import main
from noa_opf.reports.comparing.statistics import distribution, ratios

AWKWARD = "=a<b>$x_1$ & _c_|50%"


def table(comparison):
    return comparison.table.set_index("method")


def test_the_figures_are_those_worked_out_by_hand():
    def row(method, problem, cost, seconds, **more):
        figures = {"cost": cost, "seconds": seconds, "sdps": 2, "status": "solved"}
        return {"method": method, "problem": problem, **figures, **more}

    comparison = noa_opf.Comparison(
        [
            row("a", "p", 100, 1, repeat_seconds=(0, 1, 3), lower_bound=90, method_bound=95),
            row("a", "q", 220, 7, method_bound=201),
            row("a", "r", None, 3, reason="time_limit ran out", time_limit=15),
            row("b", "p", 101, 3),
            row("b", "q", 200, 1),
        ]
    )
    a, b = table(comparison).to_dict("index").values()
    assert (a["feasible"], a["near_best"], a["worst_excess"]) == pytest.approx((2 / 3, 1 / 3, 0.1))
    assert (a["median_gap"], a["median_certified_gap"], a["bounded"]) == pytest.approx((0.05, 0.1, 1 / 3))
    assert (a["seconds"], a["seconds_to_feasible"]) == pytest.approx((3, 256 ** (1 / 3) - 1))
    assert (a["quickest_seconds"], a["slowest_seconds"]) == pytest.approx(
        (32 ** (1 / 3) - 1, 128 ** (1 / 3) - 1)
    )
    assert b["seconds"] == pytest.approx(128 ** (1 / 3) - 1) and math.isnan(b["slowest_seconds"])
    assert (a["timeouts"], b["missing"], b["runs"]) == (1, 1, 2)
    assert any("exceeds" in note and "on q" in note for note in comparison.notes)
    runs = comparison.runs
    x, share = distribution(ratios(runs, "seconds")[own := runs["method"] == "a"], runs["weight"][own])
    assert [*x, *share] == pytest.approx([1, 7, 1 / 3, 2 / 3])


def test_a_sweep_is_judged_by_own_points_and_its_failures_count(tmp_path):
    jobs = (
        "case.source=case5,gone.m",
        "method=paper,local",
        "mu=1,1e6,-1",
        "max_iterations=2",
        "solver=native",
    )
    ending = run(tmp_path, "-m", *jobs, UNTRACKED, "plots=false", "hydra.sweep.dir=s")
    header = next(line for line in ending.out.splitlines() if line.startswith("job"))
    assert header.index("feasible") < header.index("own seconds") < header.index("status")
    found = table(comparison := noa_opf.compare(tmp_path / "s", tmp_path / "s/0", tmp_path))
    assert list(found["runs"]) == [2] * 6 and comparison.runs["problem"].nunique() == 2
    columns = ["feasible", "solved", "failures"]
    assert found.loc[["paper mu=1", "paper mu=1e6", "paper mu=-1"], columns].to_numpy().tolist() == [
        *([0, 0.5, 1], [0.5, 0.5, 1], [0, 0, 2])
    ]


def test_versions_of_a_case_stay_apart_and_earlier_releases_join_in(tmp_path):
    case = noa_opf.load_case("case9")
    noa_opf.solve(case, method="local").save(tmp_path / "old", plots=False)
    case.bus[4, 2] += 20
    noa_opf.solve(case, method="local").save(tmp_path / "new", plots=False)
    shutil.copytree(tmp_path / "new", tmp_path / "again")
    runs = noa_opf.compare(tmp_path).runs
    assert runs["problem"].nunique() == 2 and list(runs["excess"]) == [0] * 3 and runs["weight"].sum() == 2
    earlier = noa_opf.compare(*(ROOT / "tests/reports").glob("format_*"))
    assert earlier.runs["seconds"].count() >= 5 and any("machine" in note for note in earlier.notes)


class Texts(HTMLParser):
    def __init__(self, page):
        super().__init__()
        self.texts = []
        self.feed(page)

    def handle_data(self, data):
        self.texts.append(data)


def test_a_name_stays_text_in_every_file(tmp_path):
    result = noa_opf.solve(replace(noa_opf.load_case("case5"), name=AWKWARD), method=lambda p: p.relax())
    folder = result.save(tmp_path / "run", plots=False)
    summary = json.loads((folder / "result.json").read_text())
    summary["plugins"]["method"]["name"] = AWKWARD
    (folder / "result.json").write_text(json.dumps(summary))
    (report := tmp_path / "report").mkdir()
    (report / "runs.csv").write_text("mine")
    assert main(["--compare", str(folder), f"hydra.run.dir={report}"]) == 0
    assert (report / "previous/runs.csv").read_text() == "mine"
    assert Texts((report / "comparison.html").read_text()).texts.count(AWKWARD) == 5
    page = markdown.markdown((report / "comparison.md").read_text(), extensions=["tables"])
    assert Texts(page).texts.count(AWKWARD) == 5
    latex = r"=a\textless{}b\textgreater{}\$x\_1\$ \& \_c\_\textbar{}50\% & "
    assert latex in (report / "quality.tex").read_text()
    assert next(csv.DictReader((report / "quality.csv").read_text().splitlines()))["method"] == f"'{AWKWARD}"
    assert "#DejaVuSans-24" in (report / "convergence.svg").read_text()  # a dollar sign, and so no formula
    assert (report / "convergence.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize(
    ("words", "cause"), [((), "needs the folder"), (("nowhere",), "no run"), ((".", "mu=1"), "not mu=1")]
)
def test_bad_input_is_named(tmp_path, capsys, monkeypatch, words, cause):
    monkeypatch.chdir(tmp_path)
    assert main(["--compare", *words]) == 2 and cause in capsys.readouterr().err
    assert list(tmp_path.iterdir()) == []
