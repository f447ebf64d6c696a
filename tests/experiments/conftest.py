"""A copy of the project, in which the pipelines run as a user runs them."""

import csv
import os
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
COPIED = (
    *("run.py", "dvc.yaml", "params.yaml", "constraints.txt", ".dvcignore", ".dvc/config"),
    *("conf", "experiments", "src/noa_opf", "examples/windy_day.csv"),
)
PATIENCE = 600  # seconds, after which a command is taken to hang


@dataclass
class Project:
    root: Path

    def run(self, *command: str, code: int = 0) -> str:
        environment = os.environ | {
            "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
            "DVC_SITE_CACHE_DIR": str(self.root / ".dvc" / "tmp" / "site"),
        }
        done = subprocess.run(
            command, cwd=self.root, env=environment, capture_output=True, text=True, timeout=PATIENCE
        )
        assert done.returncode == code, done.stdout + done.stderr
        return done.stdout + done.stderr

    def text(self, path: str) -> str:
        return (self.root / path).read_text()

    def rows(self, path: str) -> list[dict[str, str]]:
        return list(csv.DictReader(self.text(path).splitlines()))

    def append(self, path: str, *lines: str) -> None:
        (self.root / path).parent.mkdir(parents=True, exist_ok=True)
        with (self.root / path).open("a") as file:
            file.writelines(f"{line}\n" for line in lines)


def pytest_itemcollected(item):
    if "project" in item.fixturenames:
        item.add_marker(pytest.mark.pipeline)


@pytest.fixture
def project(tmp_path: Path) -> Project:
    for name in COPIED:
        if (ROOT / name).is_dir():
            # With each __pycache__, or every copy would compile its kernels again.
            shutil.copytree(ROOT / name, tmp_path / name, ignore=shutil.ignore_patterns("*.lock", "*.tmp"))
        else:
            (tmp_path / name).parent.mkdir(exist_ok=True)
            shutil.copyfile(ROOT / name, tmp_path / name)
    copy = Project(tmp_path)
    copy.run("git", "init", "--quiet")
    return copy
