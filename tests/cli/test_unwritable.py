"""Full and read-only disks: real mounts, which only the command under test sees."""

import json
import shlex
import subprocess
import sys

import pytest
from commands import PATIENCE, ROOT, UNTRACKED, contents, run

COMMAND = ("case9", "solver=clarabel", UNTRACKED)


def run_after(mount, directory, *arguments, redirect=""):
    alone = ("unshare", "--map-root-user", "--mount", "sh", "-c")
    if subprocess.run(shlex.join([*alone, mount]), shell=True, cwd=directory).returncode:
        pytest.skip("this system allows no private mounts")
    command = shlex.join([sys.executable, str(ROOT / "run.py"), *COMMAND, *arguments])
    script = f"{mount} && {command} {redirect}"
    return subprocess.run([*alone, script], cwd=directory, capture_output=True, text=True, timeout=PATIENCE)


@pytest.mark.parametrize(
    ("room", "redirect", "status"),
    [("size=100k", "", "solved"), ("size=100k", "2>/dev/full", "solved"), ("nr_inodes=1", "", "failed")],
)
def test_json_is_printed_on_a_full_disk(tmp_path, room, redirect, status):
    (tmp_path / "disk").mkdir()
    mount = f"mount -t tmpfs -o {room} tmpfs disk"
    done = run_after(mount, tmp_path, "--json", "hydra.run.dir=disk/run", redirect=redirect)
    printed = json.loads(done.stdout)
    assert (done.returncode, printed["status"]) == (1, status)
    assert redirect or "No space left" in done.stderr
    assert status == "failed" or printed["cost"] == pytest.approx(5296.69, abs=0.01)


@pytest.mark.parametrize("where", [("hydra.run.dir=disk",), ("-m", "mu=1,2", "hydra.sweep.dir=disk")])
def test_a_finished_run_on_a_read_only_mount_is_skipped(tmp_path, where):
    where = (*where, "plots=false")
    assert run(tmp_path, *COMMAND, "method=local", *where).code == 0
    before, mount = contents(tmp_path), "mount --bind -o ro disk disk"
    done = run_after(mount, tmp_path, "method=local", "resume=true", *where)
    assert (done.returncode, done.stderr) == (0, "") and "skipped" in done.stdout
    done = run_after(mount, tmp_path, "method=local", *where)
    assert done.returncode and "Read-only" in done.stderr and "Traceback" not in done.stderr
    assert contents(tmp_path) == before


@pytest.mark.parametrize("folder", ["disk", "disk/new"])
def test_a_batch_names_the_folder_that_is_read_only(tmp_path, folder):
    (tmp_path / "disk").mkdir()
    done = run_after("mount --bind -o ro disk disk", tmp_path, "batch.samples=2", f"hydra.run.dir={folder}")
    assert done.returncode and folder in done.stderr and "Read-only" in done.stderr
    assert "Errno" not in done.stderr and "Traceback" not in done.stderr
