"""What the first release stored lacks the later settings, which were then at their defaults."""

import shutil

from commands import CASES, ROOT, UNTRACKED, contents, result, run

RESUME = ("hydra.run.dir=run", "resume=true", UNTRACKED)


def test_its_finished_run_is_skipped_unless_a_later_setting_differs(tmp_path):
    before = contents(shutil.copytree(ROOT / "tests/reports/format_1", tmp_path / "run"))
    command = (str(CASES / "dc_line.m"), *RESUME)
    assert "skipped, already solved" in run(tmp_path, *command).out
    assert "differs in tighten;" in run(tmp_path, *command, "tighten=true").err
    assert "differs in case.load_scale;" in run(tmp_path, *command, "case.load_scale=0.9").err
    assert contents(tmp_path / "run") == before


def test_its_interrupted_run_goes_on(tmp_path):
    (tmp_path / "run").mkdir()
    (tmp_path / "run/.unfinished").touch()
    shutil.copy(ROOT / "tests/methods/format_1_checkpoint.npz", tmp_path / "run/checkpoint.npz")
    command = ("case5", "method=paper", "mu=5e3", "max_iterations=2", *RESUME)
    assert "another tighten" in run(tmp_path, *command, "tighten=true").err
    assert run(tmp_path, *command).code == 0
    summary = result(tmp_path / "run")
    assert summary["iterations"] == 2 and summary["seconds"]["relaxation"] is None  # not solved again
