"""Full and read-only disks: real mounts, which only the command under test sees."""

import json
import shlex
import subprocess
from functools import partial

import pytest
from commands import UNTRACKED, contents, ending_of, run, started
from processes import mount_privately

COMMAND = ("case9", "solver=clarabel", UNTRACKED)


def run_after(mount, directory, *arguments, stderr=None):
    trial = shlex.join(["unshare", "--map-root-user", "--mount", "sh", "-c", mount])
    if subprocess.run(trial, shell=True, cwd=directory).returncode:
        pytest.skip("this system allows no private mounts")
    with started(directory, *COMMAND, *arguments, before=partial(mount_privately, mount, stderr)) as process:
        return ending_of(process)


@pytest.mark.parametrize(
    ("room", "stderr", "status"),
    [("size=100k", None, "solved"), ("size=100k", "/dev/full", "solved"), ("nr_inodes=1", None, "failed")],
)
def test_json_is_printed_on_a_full_disk(tmp_path, room, stderr, status):
    (tmp_path / "disk").mkdir()
    mount = f"mount -t tmpfs -o {room} tmpfs disk"
    ending = run_after(mount, tmp_path, "--json", "hydra.run.dir=disk/run", stderr=stderr)
    printed = json.loads(ending.out)
    assert (ending.code, printed["status"]) == (1, status)
    assert stderr or "No space left" in ending.err
    assert status == "failed" or printed["cost"] == pytest.approx(5296.69, abs=0.01)


@pytest.mark.parametrize("where", [("hydra.run.dir=disk",), ("-m", "mu=1,2", "hydra.sweep.dir=disk")])
def test_a_finished_run_on_a_read_only_mount_is_skipped(tmp_path, where):
    where = (*where, "plots=false")
    assert run(tmp_path, *COMMAND, "method=local", *where).code == 0
    before, mount = contents(tmp_path), "mount --bind -o ro disk disk"
    ending = run_after(mount, tmp_path, "method=local", "resume=true", *where)
    assert (ending.code, ending.err) == (0, "") and "skipped" in ending.out
    ending = run_after(mount, tmp_path, "method=local", *where)
    assert ending.code and "Read-only" in ending.err and "Traceback" not in ending.err
    assert contents(tmp_path) == before


@pytest.mark.parametrize("folder", ["disk", "disk/new"])
def test_a_batch_names_the_folder_that_is_read_only(tmp_path, folder):
    (tmp_path / "disk").mkdir()
    ending = run_after("mount --bind -o ro disk disk", tmp_path, "batch.samples=2", f"hydra.run.dir={folder}")
    assert ending.code and folder in ending.err and "Read-only" in ending.err
    assert "Errno" not in ending.err and "Traceback" not in ending.err
