"""A stored run of plug-ins. Once released, a change that fails these tests needs a new format."""

import shutil
from pathlib import Path

import pytest

import noa_opf
from noa_opf.reports.storage.files import write_results
from noa_opf.reports.verify import main

STORED = Path(__file__).parent / "format_3"


def test_a_folder_in_format_3_loads_and_is_verified_for_ever(tmp_path, capsys):
    result = noa_opf.load_result(STORED)
    assert result.cost == pytest.approx(12037.6299, abs=1e-3)  # the problem of format 2's sample
    assert (result.rank_one, result.iterations, result.local_solver) == (True, 4, "native")
    assert result.metrics["price"] == {1: 16, 2: 64, 3: 256, 4: 1024}
    assert {key: (plugin, plugin.parameters) for key, plugin in result.settings.plugins.items()} == {
        "bags": ("my_rules.by_degree", {"seed": 1}),
        "method": ("my_method.ReactivePrice", {"eps": 16}),
    }
    assert main([str(STORED)]) == 0 and "ok     lower bound" in capsys.readouterr().out
    write_results(tmp_path, result)
    assert noa_opf.load_result(tmp_path) == result


def test_a_plugins_run_with_a_raised_bound_is_rejected(tmp_path, capsys):
    path = shutil.copytree(STORED, tmp_path / "run") / "result.json"
    path.write_text(path.read_text().replace('"lower_bound": 9419.', '"lower_bound": 9420.'))
    assert main([str(path)]) == 1 and "FAILED lower bound" in capsys.readouterr().out
