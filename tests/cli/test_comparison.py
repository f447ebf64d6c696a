"""What a sweep says of its runs together: its table, its heat map, and `load_sweep`."""

import re
import shlex
import shutil
from contextlib import chdir

import pytest
from commands import ROOT, UNTRACKED, result, rows, run

import noa_opf
from noa_opf.reports.plots.heat_map import Cell, heat_map_figure
from noa_opf.reports.storage.disk import write_csv
from noa_opf.reports.storage.sweeps import against_best
from noa_opf.reports.verify import main as verify

RECIPE = (ROOT / "docs/sweeps.md").read_text().partition("## A table for a paper")[2]
COMMAND, SCRIPT = re.findall(r"```\w+\n(.*?)```", RECIPE, re.DOTALL)[:2]
CASE5_GAP = 1 - 16635.78 / 17551.89  # its SDP relaxation and its optimum, as published


@pytest.fixture(scope="module")
def methods(tmp_path_factory):
    directory = tmp_path_factory.mktemp("methods")
    return directory / "multirun/table", run(directory, *shlex.split(COMMAND)[1:], UNTRACKED)


@pytest.fixture(scope="module")
def grid(tmp_path_factory):
    directory = tmp_path_factory.mktemp("grid")
    sweep = ("-m", "case5", "method=paper", "mu=1e5,-1", "max_iterations=1,2", "tracking.tags.Trial=007")
    return directory / "sweep", run(directory, *sweep, UNTRACKED, "hydra.sweep.dir=sweep")


def test_a_bound_has_its_gap_to_the_best_cost_of_its_own_case(methods):
    folder, ending = methods
    paper, relaxed, _, exact = rows(folder / "sweep.csv")
    assert (relaxed["gap"], relaxed["best_cost"]) == ("", paper["cost"])
    assert float(relaxed["gap_to_best"]) == pytest.approx(CASE5_GAP, abs=1e-5)
    assert float(exact["gap_to_best"]) < 1e-5
    assert re.search(r"#1 +case5 +relaxation +no .* 16,635.\d\d .* bounded +- +- +5.2\d+%", ending.out)
    assert not (folder / "heat_map.png").exists()


@pytest.mark.parametrize(
    "change", [{"objective": "losses"}, {"flow_limit": "real"}, {"max_voltage_difference": 0.1}]
)
def test_a_run_of_another_formulation_is_no_rival(methods, change):
    solved, bounded = (result(methods[0] / job) for job in "01")
    cheaper = solved | {"cost": 1.0, "settings": solved["settings"] | change}
    compared = against_best([solved | {"cost": 2e4}, solved, bounded, cheaper, {"status": "refused"}])
    assert [row["best_cost"] for row in compared] == [*[solved["cost"]] * 3, 1.0, None]


def test_a_false_best_cost_is_rejected(methods, tmp_path, capsys):
    assert verify([str(methods[0])]) == 0
    table = rows(path := shutil.copytree(methods[0], tmp_path / "sweep") / "sweep.csv")
    write_csv(path, list(table[0]), [(row | {"best_cost": 1, "gap_to_best": 0}).values() for row in table])
    assert verify([str(path.parent)]) == 1 and "in best_cost, gap_to_best" in capsys.readouterr().out


def test_the_manuals_recipe_makes_its_table(methods):
    with chdir(directory := methods[0].parents[1]):
        exec(SCRIPT, {})
    latex = (directory / "table.tex").read_text()
    assert "case5 & paper & 17551.89 & 16635.7" in latex and "case5 & relaxation & - & 16635.7" in latex


def test_a_sweep_of_the_papers_method_shows_its_own_figures(grid):
    folder, ending = grid
    for job in "01":
        own = result(folder / job)
        assert re.search(
            f"{own['noa_cost']:,.2f} +{own['noa_violation']:.1e} +{own['iterations']} ", ending.out
        )
        assert float(rows(folder / "sweep.csv")[int(job)]["noa_violation"]) == own["noa_violation"]
    assert "gap_to_best" not in ending.out and (folder / "heat_map.png").exists()


def test_a_heat_map_has_each_run_at_its_settings(grid):
    first = result(grid[0] / "0")
    second = first | {"iterations": 2, "rank_one": False, "noa_cost": 1.0}
    places = {(1e6, 1): first, (1e4, 2): second, ("auto", 1): {"status": "refused"}}
    cells = [Cell({"mu": mu, "eps": eps}, summary) for (mu, eps), summary in places.items()]
    iterations, cost, _ = heat_map_figure([*cells, Cell({"mu": 1e4}, first)]).axes
    assert [label.get_text() for label in cost.get_xticklabels()] == ["1e4", "1e6", "auto"]
    assert cost.images[0].get_array().tolist() == [
        [None, round(first["noa_cost"], 2), None],
        [second["noa_cost"], None, None],
    ]
    assert [text.get_text() for text in iterations.texts] == ["1", "2*", "refused"]
    assert heat_map_figure([Cell({"mu": mu, "cuts": mu > 1}, first) for mu in (1, 2)]) is None


def test_a_loaded_sweep_has_every_setting_and_figure_and_its_refused_jobs(grid):
    table, stored = noa_opf.load_sweep(grid[0]), result(grid[0] / "1")
    assert table.status.tolist() == ["solved"] * 2 + ["refused"] * 2 and table.job.tolist() == [0, 1, 2, 3]
    assert table.mu.tolist() == [1e5, 1e5, -1, -1] and table.max_iterations.tolist() == [1, 2, 1, 2]
    assert table.cost.isna().tolist() == [False, False, True, True] and "mu must be" in table.reason[2]
    row = table.iloc[1]
    assert (row["case"], row["method"], row["solver"], row["eps_tol"]) == ("case5", "paper", "clarabel", 1e-5)
    assert row["seconds.polish"] == stored["seconds"]["polish"] and row["bags.largest"] == 3
    numbers = {key: value for key, value in stored.items() if isinstance(value, int | float)}
    assert row[list(numbers)].to_dict() == numbers


def test_a_sweep_of_an_earlier_release_loads(tmp_path):
    for job, name in enumerate(("format_1_whole", "format_2")):
        shutil.copytree(ROOT / "tests/reports" / name, tmp_path / str(job))
    (tmp_path / "multirun.yaml").touch()
    assert noa_opf.load_sweep(tmp_path).format_version.tolist() == [1, 2]  # as if it were killed
    (tmp_path / "sweep.csv").write_text(
        "job,run,status,cost,lower_bound,gap,max_violation,iterations,rank_one,restarted,seconds,reason,folder\n"
        "0,a,solved,,,,,,,,,,0\n1,b,solved,,,,,,,,,,1\n2,'=c,refused,,,,,,,,,no such case,2\n"
    )
    table = noa_opf.load_sweep(tmp_path / "sweep.csv")
    assert table.cost[:2].tolist() == [result(tmp_path / job)["cost"] for job in "01"]
    assert table["case.rating_scale"][:2].tolist() == [1, 1.1] and table.run[2] == "=c"


def test_a_folder_that_is_no_sweep_gets_a_message(grid, tmp_path):
    for folder, cause in ((tmp_path, "no sweep.csv"), (grid[0] / "0", "load_result")):
        with pytest.raises(noa_opf.InputError, match=cause):
            noa_opf.load_sweep(folder)
