"""A plug-in's record stands for the code and the data that ran."""

import hashlib
import importlib
import json
import os
import sys
from functools import partial

import numpy as np
import pytest

from noa_opf import InputError, load_case, load_result, solve, solve_many
from noa_opf.record.settings import Settings
from noa_opf.reports.storage.result_json import summarise

CASE = load_case("case5")
# Each logs 10, and 20 once its 1 is edited to a 2.
METHOD = "def mine(problem{}):\n    problem.log(got={})\n"
SOURCES = {
    "body": METHOD.format("", "5 * 2 * 1"),
    "default": METHOD.format(", factor=1", "5 * 2 * factor"),
    "constant": "import numpy as np\nTABLE = np.array([1.0])\n" + METHOD.format("", "5 * 2 * TABLE[0]"),
    "class": "class Own:\n    FACTOR = 1\n" + METHOD.format("", "5 * 2 * Own.FACTOR"),
    "neighbour": "from edited_weights import FACTOR\n" + METHOD.format("", "5 * 2 * FACTOR"),
}


@pytest.fixture
def imported(tmp_path, monkeypatch):
    """Writes the module `edited`, and imports it as a script in its folder would."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", False)
    (tmp_path / "edited_weights.py").write_text("FACTOR = 1")

    def load(source):
        (tmp_path / "edited.py").write_text(source)
        return importlib.import_module("edited")

    yield load
    for name in ("edited", "edited_weights"):
        sys.modules.pop(name, None)


def edit(folder):
    """Within the same second, and to the same size, which Python's bytecode takes for no edit."""
    for path in folder.glob("*.py"):
        before = path.stat()
        path.write_text(path.read_text().replace(" 1", " 2").replace("=1)", "=2)").replace("[1.", "[2."))
        os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


def outcome(method):
    result = solve(CASE, method=method)
    return result.metrics["got"][0], result.settings.method.name.source_hash


@pytest.mark.parametrize("kind", SOURCES)
def test_a_module_that_is_edited_after_its_import_never_runs_under_the_new_hash(imported, tmp_path, kind):
    module = imported(SOURCES[kind])
    old = outcome("edited.mine")
    assert old == outcome(module.mine) and old[0] == 10
    edit(tmp_path)
    new, as_imported = outcome("edited.mine"), outcome(module.mine)
    assert (new[0], as_imported[0]) == (20, 10) and new[1] not in (old[1], as_imported[1])
    importlib.reload(sys.modules.get("edited_weights", module))
    assert outcome(importlib.reload(module).mine) == new


def test_a_batch_runs_the_function_that_it_is_given(imported, tmp_path):
    module = imported("FACTOR = 1\ndef mine(problem):\n    problem.stop(str([FACTOR, 1]))\n")
    edit(tmp_path)
    batch = solve_many(CASE, batch={"samples": 1}, method=module.mine)
    assert "[1, 1]" in batch.samples["reason"][0]


def test_what_a_module_keeps_as_it_runs_is_no_edit(imported):
    state = "CALLS, LAST = [], None\nSEEN = {'n': 0}\nCOUNT = 0\n"
    steps = "global COUNT; COUNT += 1; SEEN['n'] += 1; CALLS.append(1); problem.log(got=0)"
    module = imported(f"{state}def mine(problem):\n    {steps}\n")
    assert outcome(module.mine) == outcome(module.mine) == outcome("edited.mine")


def record_in_a_script(source):
    script = {"__name__": "__main__"}
    exec(f"import argparse, functools, numpy as np, pandas as pd, scipy.sparse as sp\n{source}", script)
    return Settings.from_mapping({"mu": script["rule"]}).plugin_records


@pytest.mark.parametrize(
    "source",
    [
        *(
            f"data = {data}\nrule = lambda it: [it for _ in 'a' if data]"
            for data in (
                "{'a': [X]}",
                "{'a', X}",
                "np.array([X])",
                "np.ones((X, 2 // X))",
                "np.int64(X)",
                "pd.DataFrame({'a': [X], 'b': ['c']})",
                "pd.Series([0], [X])",
                "sp.eye_array(3) * X",
                "{'a': lambda: X}",
                "functools.partial(max, X)",
                "functools.cache(lambda: X)",
                "lambda table=[X]: table",
            )
        ),
        "options = argparse.Namespace(mu=X)\nrule = lambda it: options.mu",
        "class Own:\n    TABLE = [X]\nclass rule(Own):\n    def __call__(self, it): return self.TABLE",
        "rule = functools.partial(lambda it, table: table, table=pd.Series([X]))",
    ],
)
def test_the_data_that_a_scripts_function_reads_tell_it_from_another(source):
    first, again, other = (record_in_a_script(source.replace("X", number)) for number in "112")
    assert first == again != other


def test_the_data_that_it_reads_from_a_users_module_tell_it_from_another(imported):
    module, source = imported("TABLE = [1]"), "import edited\nrule = lambda it: edited.TABLE[0]"
    first, module.TABLE = record_in_a_script(source), [2]
    assert record_in_a_script(source) != first


@pytest.mark.parametrize(
    "source",
    [
        "sizes = [X]\nrule = lambda it: it.sizes",
        "seen = [X]\nrule = lambda it: seen.append(it) or 5",
        "options = argparse.Namespace(mu=5, resume=X)\nrule = lambda it: options.mu",
    ],
)
def test_the_data_that_it_does_not_read_leave_its_record_alone(source):
    assert record_in_a_script(source.replace("X", "1")) == record_in_a_script(source.replace("X", "2"))


def test_a_modules_hash_is_that_of_its_files_as_stored_runs_have_it(imported):
    module = imported(source := "import edited_weights\n" + SOURCES["body"])
    assert outcome(module.mine)[1] == hashlib.sha256(f"{source}FACTOR = 1".encode()).hexdigest()


WITH_PARAMETERS = """
def rule(iterate, start=10.0, shape=(1, 2)): return start
def other(iterate, start=7.0): return start
class Mine:
    def __init__(self, penalty=1.0): self.penalty, self.twice = penalty, 2 * penalty
    def __call__(self, problem):
        problem.log(got=self.twice, mu=problem.mu_rule(None)(problem.relax()).max())
"""


def stored_settings(result):
    return json.loads(json.dumps(summarise(result)))["settings"]


def test_stored_settings_give_plugins_their_parameters(imported, tmp_path):
    module = imported(WITH_PARAMETERS)
    first = solve(CASE, mu={"_target_": "edited.rule", "start": 300}, method=module.Mine(4))
    settings = stored_settings(first)
    again = solve(CASE, **settings)
    assert again.metrics == first.metrics == {"got": {0: 8}, "mu": {0: 300}}
    assert again.settings.plugin_records == first.settings.plugin_records
    assert stored_settings(load_result(first.save(tmp_path / "run"))) == settings
    assert solve(CASE, **settings | {"mu": "edited.other"}).metrics["mu"] == {0: 7}


@pytest.mark.parametrize("shape", [np.ones(2), {4: 1}])
def test_stored_settings_that_lack_a_parameters_value_are_refused(imported, shape):
    result = solve(CASE, method="local", mu=partial(imported(WITH_PARAMETERS).rule, shape=shape))
    with pytest.raises(InputError, match="shape"):
        solve(CASE, **stored_settings(result))
