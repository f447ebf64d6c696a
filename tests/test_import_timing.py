"""On a clock that only the test moves, so that nothing is timed."""

import builtins
import sys
from types import SimpleNamespace

import pytest

import noa_opf
from noa_opf import timing


@pytest.fixture
def clock(monkeypatch, tmp_path):
    """The module `slow` takes an hour to import."""
    clock = SimpleNamespace(seconds=0.0)
    monkeypatch.setattr(timing, "time", SimpleNamespace(monotonic=lambda: clock.seconds))
    monkeypatch.setattr(timing, "_paused_for", 0.0)
    monkeypatch.setitem(sys.modules, "the_clock", clock)
    (tmp_path / "slow.py").write_text("import the_clock\nthe_clock.seconds += 3600")
    monkeypatch.syspath_prepend(tmp_path)
    yield clock
    del sys.modules["slow"]


def test_an_import_in_the_midst_of_a_solve_is_not_counted(clock):
    def method(problem):
        import slow  # noqa: F401

        clock.seconds += 2

    plain = builtins.__import__
    result = noa_opf.solve(noa_opf.load_case("case5"), method=method)
    assert (clock.seconds, result.seconds["total"]) == (3602, 2)
    assert builtins.__import__ is plain
