import shutil
from collections import Counter
from dataclasses import replace

from matplotlib.cbook import is_math_text

from noa_opf.reports.plots.drawing import literal
from noa_opf.reports.plots.sweep_plots import bag_sizes_figure, histories_figure, write_sweep_plots
from noa_opf.reports.storage.folders import SWEEP_PLOTS


def test_a_sweep_draws_the_runs_that_have_files(saved, odd_name, tmp_path):
    shutil.copytree(saved, tmp_path / "killed")
    (tmp_path / "killed/history.csv").write_text("iteration,pha\n0,")
    runs = {"refused": tmp_path / "absent", "killed": tmp_path / "killed"}
    assert write_sweep_plots(tmp_path, runs) == []
    written = write_sweep_plots(tmp_path, runs | {odd_name * 9: saved})
    assert [path.name for path in written] == list(SWEEP_PLOTS)
    assert all(path.read_bytes().startswith(b"\x89PNG") for path in written)


def test_of_many_runs_all_are_drawn_and_the_longest_are_named(iterated):
    histories = {f"#{job}": iterated.history for job in range(40)}
    histories["_stuck"] = [replace(iterated.history[0], iteration=step) for step in range(30)]
    figure = histories_figure(histories, {}, 41)
    assert [len(axes.lines) for axes in figure.axes] == [41] * 3
    *named, rest = (text.get_text().strip() for text in figure.legends[0].get_texts())
    assert "_stuck" in named and rest.startswith(f"{41 - len(named)} more")


def test_bag_sizes_have_a_row_for_each_run_and_mark_those_not_measured():
    measured = {"all": Counter({1: 1, 3: 7}), "bad_start": Counter({3: 2}), "bad_end": Counter()}
    every, bad, *_ = bag_sizes_figure({"a": measured, "b": {"all": Counter({2: 4})}}).axes
    assert every.images[0].get_array().tolist() == [[1, 0, 7], [0, 4, 0]]
    assert bad.images[0].get_array().tolist() == [[0, 0, 2], [0, 0, 0]]
    assert (len(every.patches), len(bad.patches)) == (0, 1)


def test_no_name_becomes_mathematics():
    assert not any(is_math_text(literal(name)) for name in ("$x$", r"\$x\$", r"\\$x$", "a$b$c$"))
