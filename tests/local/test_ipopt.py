"""Ipopt as the local solver."""

import pytest
from samples import small, solution


@pytest.mark.parametrize("options", ["max_iter 2", "tol 1e3\nprint_level 5", "no_such_option 1"])
def test_an_options_file_in_the_working_directory_changes_nothing(options, tmp_path, monkeypatch, capfd):
    usual = solution(small(), local_solver="ipopt")
    (tmp_path / "ipopt.opt").write_text(f"{options}\n")
    monkeypatch.chdir(tmp_path)
    assert solution(small(), local_solver="ipopt").cost == usual.cost
    assert capfd.readouterr() == ("", "")
