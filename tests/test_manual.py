"""The manual's first examples, as typed, and the build of its site."""

import re
import shlex
import shutil
import statistics
import subprocess
import sys

import pandas as pd
import pytest
import yaml
from commands import ROOT, UNTRACKED, run

import noa_opf
from noa_opf.reports import verify


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def test_the_first_run_prints_what_its_page_shows(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    page = "docs/getting-started.md"
    _, *solves, recheck = (shlex.split(command)[1:] for command in blocks(page, "sh"))
    *summaries, prices = blocks(page, "text")
    for arguments, summary in zip(solves, summaries, strict=True):
        ending = run(tmp_path, *arguments, "solver=native", UNTRACKED, "plots=false")
        assert set(summary.splitlines()) <= set(ending.out.splitlines())
    exec(*blocks(page, "python"), {})
    assert capsys.readouterr().out.replace("-0.00", "0.00").split() == prices.split()
    assert verify.main(recheck) == 0


def test_the_readmes_method_reaches_rank_one_and_matpowers_cost():
    names = {}
    exec(*blocks("README.md", "python"), names)
    assert names["result"].rank_one and names["result"].cost == pytest.approx(129660.69, abs=0.01)


def test_the_reference_has_every_public_name():
    listed = re.findall(r"^::: noa_opf\.(\w+)", (ROOT / "docs/api.md").read_text(), re.MULTILINE)
    assert sorted(listed) == sorted(noa_opf.__all__)


def test_the_citation_is_of_this_release():
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"] == noa_opf.__version__


def build(folder, page):
    """The project's own site, but with this one page, beside a folder of examples."""
    shutil.copytree(ROOT / "docs/hooks", folder / "docs/hooks")
    (folder / "examples").mkdir()
    files = {
        "mkdocs.yml": f"INHERIT: {ROOT / 'mkdocs.yml'}\nnav: [README.md]\nwatch: []\n",
        "README.md": "# Home\n",
        "docs/page.md": page,
        "examples/rule.py": "weight = 1\n",
    }
    for name, text in files.items():
        (folder / name).write_text(text)
    subprocess.run(["git", "init", "--quiet"], cwd=folder, check=True)
    return subprocess.run(
        [sys.executable, "-m", "mkdocs", "build"], cwd=folder, capture_output=True, text=True
    )


def test_the_site_follows_links_out_of_docs_and_tells_formulas_from_prices(tmp_path):
    done = build(
        tmp_path, "[a](../README.md#home) [b](../examples) $x^2$ ($/MWh) ($/h)\n\n```math\ny_k\n```\n"
    )
    assert done.returncode == 0, done.stderr
    page = (tmp_path / "site/docs/page.html").read_text()
    assert 'href="../index.html#home"' in page and 'href="../examples.html"' in page
    assert page.count("<math") == 2 and "<msup>" in page and "<msub>" in page and "($/MWh) ($/h)" in page
    assert "weight" in (tmp_path / "site/examples/rule.py.html").read_text()


def test_a_broken_link_or_formula_fails_the_build(tmp_path):
    links = "[a](gone.md) [b](../README.md#nowhere) [c](../examples/lost.py) [d](../absent)"
    done = build(tmp_path, links + r" $\nonsense$ $\operatorname{Tr}$")
    warnings = "".join(line for line in done.stderr.splitlines() if line.startswith("WARNING"))
    faults = ["gone.md", "#nowhere", "lost.py", "../absent", "nonsense", "operatorname"]
    assert done.returncode != 0 and [fault for fault in faults if fault not in warnings] == []


def test_the_readmes_headlines_are_those_of_the_results():
    def table(*paths):
        return pd.concat(
            pd.read_csv(path) for name in paths for path in (ROOT / "results").glob(f"{name}.csv")
        )

    paper, polish, pglib = table("section3/summary"), table("section3/proofs/*"), table("pglib/runs")
    same, (other,) = (
        paper.query("printed_same_iterations"),
        paper.query("~printed_same_iterations").itertuples(),
    )
    large = table("pegase/proofs/*").query("optimal").sort_values("buses")
    own = [(table(f"pglib/{name}/runs")["noa_violation"] <= 1e-6).sum() for name in ("lines", "paper")]
    seconds = table("benchmarks/solvers").pivot(index="case", columns="solver", values="seconds")
    (day,) = table("horizons/days").query("optimal and case == 'polish2383wp'").itertuples()
    proved = [(pglib["gap"] <= gap).sum() for gap in (1e-4, 1e-3, 1e-2)]
    (hardest,) = polish.query("case == 'polish2383wp'").itertuples()
    (whole,) = table("benchmarks/speed").query("comparison == 'clarabel'").itertuples()
    claims = [
        f"cost         {hardest.cost:,.2f} $/h",
        f"gap          {hardest.gap:.4%}",
        f"about {whole.seconds / 60:.0f} minutes",
        f"about {whole.over_seconds:.0f} seconds",
        f"takes {whole.ratio:.0f} times as long",
        f"rank one on {paper['printed_rank_one'].sum()} of 7",
        f"the paper's on {len(same)}, but {(same['paper_iterations'] == 1).sum()} of those take a single one",
        f"`{other.case}` takes {other.printed_iterations}, against {other.paper_iterations}",
        f"lower on {(paper['printed_noa_cost'] < paper['paper_cost']).sum()}",
        f"cost for `{paper.query('paper_cost_impossible')['case'].item()}` lies below",
        f"{polish['optimal'].sum()} of 7 are proved",
        f"in {polish['seconds'].min():.0f} to {polish['seconds'].max():.0f} s each",
        "{:,}, {:,} and {:,} buses are proved too, in {:.0f}, {:.0f} and {:.0f} s".format(
            *large["buses"], *large["seconds"]
        ),
        "{} of {} cases are proved to 0.01%, {} to 0.1% and {} to 1%".format(
            proved[0], len(pglib), *proved[1:]
        ),
        "feasible on {} of those cases. That of the paper's iteration is on {}".format(*own),
        f"{statistics.geometric_mean(seconds['clarabel'] / seconds['native']):.0f} times faster",
        f"proved to 0.01% in {day.seconds:.0f} s",
    ]
    assert [claim for claim in claims if claim not in (ROOT / "README.md").read_text()] == []
