"""A run's git tags, against real repositories."""

import shutil
import subprocess

import pytest
from commands import CASES, ROOT, run, tracked_runs

from noa_opf.tracking.provenance import provenance

COMMIT, DIRTY = "mlflow.source.git.commit", "git.dirty"


def git(directory, *arguments):
    identity = ("-c", "user.name=me", "-c", "user.email=me@example.org", "-c", "commit.gpgsign=false")
    return subprocess.check_output(["git", *identity, *arguments], cwd=directory, text=True).strip()


@pytest.fixture
def study(tmp_path):
    study = tmp_path / "a study é"
    (study / "inner").mkdir(parents=True)
    (study / "notes.txt").write_text("first")
    (study / ".gitignore").write_text("ignored*")
    git(study, "init", "-q")
    git(study, "add", ".")
    git(study, "commit", "-qm", "Begin")
    return study


def test_a_run_has_the_commit_of_the_directory_that_it_was_started_in(study, tmp_path):
    shutil.copy(CASES / "plain.m", study / "inner")
    elsewhere = (
        f"hydra.run.dir={tmp_path}/run",
        "hydra.job.chdir=true",
        f"tracking.uri=sqlite:///{tmp_path}/mlflow.db",
    )
    commits = [git(study, "rev-parse", "HEAD")]
    run(study / "inner", "plain.m", "method=local", "plots=false", *elsewhere)
    git(study, "add", ".")
    git(study, "commit", "-qm", "Add the case")
    commits.append(git(study, "rev-parse", "HEAD"))
    run(study / "inner", "plain.m", "method=local", "plots=false", *elsewhere)
    tags = [tracked.data.tags for tracked in tracked_runs(tmp_path)]
    assert [(one[COMMIT], one[DIRTY]) for one in tags] == list(zip(commits, ("True", "False"), strict=True))
    if (ROOT / ".git").exists():
        assert tags[0]["version.noa-opf.commit"] == git(ROOT, "rev-parse", "HEAD")


@pytest.mark.parametrize(
    ("written", "is_dirty"),
    [
        *(("notes.txt", True), ("my_rules.py", True), ("inner/loads[1].csv", True)),
        *(("inner/loads1.csv", False), ("inner/mlflow.db", False), ("ignored.py", False)),
    ],
)
def test_an_edit_or_uncommitted_code_or_input_makes_it_dirty(study, written, is_dirty):
    (study / written).write_text("new")
    inputs = ["loads[1].csv", str(CASES / "plain.m"), "", "case9"]
    assert provenance(study / "inner", inputs)[DIRTY] == str(is_dirty)


def test_there_is_no_commit_outside_a_repository_or_in_a_new_one(tmp_path):
    assert not {COMMIT, DIRTY} & set(provenance(tmp_path, []))
    git(tmp_path, "init", "-q")
    (tmp_path / "study.py").touch()
    tags = provenance(tmp_path, [])
    assert COMMIT not in tags and tags[DIRTY] == "True"
