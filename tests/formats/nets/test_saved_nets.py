"""Nets saved with to_json, from Python and from the command line."""

import json
import sys
from pathlib import Path

import commands
import pytest
from pandapower_nets import LIMITS, QUIET, add_dc_line, add_three_windings, feeder, pp, runopp

import noa_opf
from noa_opf.grid.fingerprint import fingerprint
from noa_opf.reports.verify import main as verify

pytestmark = QUIET


@pytest.fixture(scope="module")
def net():
    """With a star point, an open end, fused buses and a DC line."""
    net = feeder()
    add_three_windings(net)
    pp.create_switch(net, 40, 1, "l", closed=False)
    pp.create_switch(net, 20, pp.create_bus(net, 20, index=5, **LIMITS), "b")
    add_dc_line(net, 5, 30, 1, percent=2)
    return net


@pytest.mark.parametrize(
    "saved",
    [
        str.encode,
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: json.dumps(dict(reversed(json.loads(text).items()))).encode(),
    ],
)
def test_a_saved_net_is_the_same_case(net, read, saved):
    case, direct = read(saved(pp.to_json(net)), "Grid.JSON"), noa_opf.load_case(net)
    assert (fingerprint(case), case.notes, case.name) == (fingerprint(direct), direct.notes, "Grid")


def test_a_net_in_an_older_format_is_converted():
    path = Path(pp.__file__).parent / "networks" / "power_system_test_case_jsons" / "case30.json"
    assert fingerprint(noa_opf.load_case(path)) == fingerprint(noa_opf.load_case(pp.from_json(str(path))))


def test_a_folder_of_nets_is_swept_and_verifies(net, tmp_path):
    (folder := tmp_path / "nets").mkdir()
    pp.to_json(net, str(folder / "a.json"))
    pp.to_json(feeder(), str(folder / "b.json"))
    (folder / "result.json").write_text('{"status": "solved"}')
    ending = commands.run(tmp_path, "nets", "flow_limit=current", commands.UNTRACKED)
    assert ending.code == 0, ending.err
    (sweep,) = (path.parent for path in tmp_path.rglob("sweep.csv"))
    first, second = commands.rows(sweep / "sweep.csv")
    costs = [runopp(net).res_cost, runopp(feeder()).res_cost]
    assert [float(first["cost"]), float(second["cost"])] == pytest.approx(costs, rel=1e-5)
    run = sweep / first["folder"]
    assert [int(row["bus"]) for row in commands.rows(run / "buses.csv")] == net.bus.index.tolist()
    assert verify([str(sweep)]) == verify([str(run), "--case", str(folder / "a.json")]) == 0
    stars = run / "auxiliary_buses.csv"
    stars.write_text(stars.read_text().replace(commands.rows(stars)[0]["vm"], "0.97"))
    assert verify([str(run)]) == 1


def test_nothing_that_a_file_names_is_imported(net, read, tmp_path, monkeypatch):
    (tmp_path / "my_controllers.py").write_text("class Mine: pass")
    monkeypatch.syspath_prepend(tmp_path)
    mine = {"_module": "my_controllers", "_class": "Mine", "_object": "{}"}
    whole = json.loads(pp.to_json(net))
    controllers = {"columns": ["object", "in_service"], "index": [0], "data": [[mine, True]]}
    whole["_object"]["controller"]["_object"] = json.dumps(controllers)
    whole["_object"]["my_data"] = mine
    case = read(json.dumps(whole), "grid.json")
    assert "my_controllers" not in sys.modules
    assert "the net's controllers are ignored, as in runopp" in case.notes


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[:5000], "damaged or cut short"),
        (lambda text: text.replace('\\"data\\"', '\\"rows\\"', 1), r"net\.bus is not a table"),
        (lambda text: text.replace('"f_hz": 50.0', '"f_hz": "fifty"'), "f_hz must be a number"),
    ],
)
def test_a_damaged_file_is_refused(net, read, damage, message):
    with pytest.raises(noa_opf.InputError, match=message):
        read(damage(pp.to_json(net)), "grid.json")
