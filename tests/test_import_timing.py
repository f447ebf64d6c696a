"""Loading code does not count as solving. Nothing here is timed."""

import subprocess
import sys
from types import SimpleNamespace

from commands import CASES

import noa_opf
from noa_opf import timing

# Prints each library that a solve loads while its time runs.
WATCHED = """
import sys, noa_opf
from noa_opf import timing

class Watcher(noa_opf.Progress):
    is_solving = False

    def stage(self, name):
        self.is_solving = True

def hear(event, details):
    if event == "import" and watcher.is_solving and not timing._depth:
        if not details[0].startswith(("scs.", "cvxpy.")):  # each picks one compiled part on first use
            print(details[0])

watcher = Watcher()
sys.addaudithook(hear)
for case, settings in [
    (sys.argv[1], {"method": "global", "time_limit": 5}),
    ("case9", {"solver": "clarabel", "local_solver": "ipopt"}),
    ("case9", {"solver": "scs", "secure": [5]}),
    ("case9", {"solver": "cvxpy", "method": "dense"}),
]:
    watcher = Watcher()
    noa_opf.solve(noa_opf.load_case(case), progress=watcher, **settings)
    print("solved")
"""


def test_a_solve_loads_no_library_while_its_time_runs():
    bent = CASES.parent / "methods" / "cases" / "cubic_cost.m"
    done = subprocess.run([sys.executable, "-c", WATCHED, bent], capture_output=True, text=True, check=True)
    assert done.stdout.split() == ["solved"] * 4


def test_loading_a_plugin_is_not_counted(monkeypatch, tmp_path):
    clock = SimpleNamespace(seconds=0.0)
    monkeypatch.setattr(timing, "time", SimpleNamespace(monotonic=lambda: clock.seconds, process_time=float))
    monkeypatch.setattr(timing, "_paused_for", [0.0, 0.0])
    monkeypatch.setitem(sys.modules, "the_clock", clock)
    monkeypatch.chdir(tmp_path)
    code = "import the_clock\nthe_clock.seconds += 3600\ndef method(problem): the_clock.seconds += 2"
    (tmp_path / "slow.py").write_text(code)
    result = noa_opf.solve(noa_opf.load_case("case5"), method="slow.method")
    assert clock.seconds > 2 * 3600 and result.seconds["total"] == 2
