"""A stored proof by branching. Once released, a change that fails these tests needs a new format."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from matplotlib import pyplot

import noa_opf
from noa_opf.reports.plots.sweep_plots import histories_figure, write_sweep_plots
from noa_opf.reports.storage.disk import read_arrays, write_arrays
from noa_opf.reports.storage.files import write_results
from noa_opf.reports.verify import main

STORED = Path(__file__).parent / "format_2"


def without_the_last_leaf(tree):
    return {name: array[:-1] for name, array in tree.items() if name.startswith("tree_")}


def with_narrower_boxes(tree):
    return {"tree_lower": tree["tree_lower"] + 1e-3}


def with_no_multipliers(tree):
    return {
        name: 0 * array for name, array in tree.items() if array.dtype.kind in "fc" and "tree" not in name
    }


def test_a_folder_in_format_2_loads_and_is_verified_for_ever(tmp_path, capsys):
    result = noa_opf.load_result(STORED)
    assert result.optimal and result.nodes == len(result.certificate["tree_parent"]) > 2
    assert result.cost == pytest.approx(12037.6299, abs=1e-3)  # the best of many starts of another model
    assert result.history[-1].phase == "branching" and result.history[-1].lower_bound == result.lower_bound
    assert main([str(STORED)]) == 0 and "weak_tie_q0 with rating_scale=1.1" in capsys.readouterr().out
    write_results(tmp_path, result)
    assert noa_opf.load_result(tmp_path) == result


@pytest.mark.parametrize("change", [without_the_last_leaf, with_narrower_boxes, with_no_multipliers])
def test_an_altered_tree_is_a_failed_claim(tmp_path, capsys, change):
    path = shutil.copytree(STORED, tmp_path / "run") / "certificate.npz"
    write_arrays(path, (tree := read_arrays(path)) | change(tree))
    assert main([str(path.parent)]) == 1 and "FAILED lower bound" in capsys.readouterr().out


def test_the_figures_of_a_search_show_its_gap_closing(tmp_path):
    assert len(write_sweep_plots(tmp_path, {"run": STORED})) == 2
    result = noa_opf.load_result(STORED)
    unpolished = replace(result, history=result.history[:1])  # its only row has no best cost yet
    curves = [
        result.plot("gap").axes[1].lines[0].get_ydata(),
        histories_figure({}, {"run": result.history}, 1).axes[0].lines[0].get_ydata(),
    ]
    assert [curve[-1] for curve in curves] == pytest.approx([100 * result.gap] * 2)
    assert np.isfinite(unpolished.plot("gap").axes[1].lines[0].get_ydata()).all()
    pyplot.close("all")
