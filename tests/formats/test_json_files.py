"""What is said of a JSON file where pandapower is not needed, or not there."""

import sys

import pytest

from noa_opf.cli.config.sources import case_files
from noa_opf.errors import InputError

NET = '{"_module": "pandapower.auxiliary", "_class": "pandapowerNet", "_object": {"bus": 0, "version": "3"}}'


def test_a_net_without_pandapower_names_the_extra(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandapower", None)
    with pytest.raises(InputError, match=r"grid\.json: a pandapower net needs pandapower: pip install"):
        read(NET, "grid.json")


@pytest.mark.parametrize("text", ['{"status": "solved"}', "[1, 2]", "{}", '{"_class": "DataFrame"}'])
def test_other_json_is_no_net(read, text):
    with pytest.raises(InputError, match="it holds no net"):
        read(text, "grid.json")


@pytest.mark.parametrize("pattern", ["", "*", "*.[jJ]*"])
def test_a_sweep_takes_the_nets_and_no_other_json(tmp_path, pattern):
    files = {"a.json": NET, "b.JSON": "\ufeff" + NET, "result.json": f'{{"note": {NET}}}', "c.json": ""}
    for name, text in files.items():
        (tmp_path / name).write_text(text, encoding="utf-8")
    assert case_files(str(tmp_path / pattern)) == [str(tmp_path / name) for name in ("a.json", "b.JSON")]
