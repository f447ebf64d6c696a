import os
import subprocess
import sys
from contextlib import chdir
from importlib import metadata
from pathlib import Path

import pytest
from commands import run

from noa_opf.cli.arguments import parse
from noa_opf.cli.config.run_settings import all_settings
from noa_opf.cli.config.sources import case_files, is_collection


@pytest.fixture
def grids(tmp_path):
    for name in ("grid.m", "grid/a.m", "case9/b.MAT", "case9/deep/c.m", "load=1.m", "a,b.m", "x[1].m"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()
    with chdir(tmp_path):
        yield


@pytest.mark.parametrize(
    ("words", "overrides"),
    [
        (["mu=1", "case9"], ["case=case9", "mu=1"]),
        (["case9", "case14"], ["case=case9,case14"]),
        (["case9,case14"], ["case=case9,case14"]),
        (["grid.m", "~mu"], ["case.source='grid.m'", "~mu"]),
        (["grid"], ["case.source='grid'"]),
        (["~/mine.m"], ["case.source='~/mine.m'"]),
        (["load=1.m", "a,b.m", "case14"], ["case.source='load=1.m','a,b.m','case14'"]),
    ],
)
def test_a_bare_word_is_a_case(grids, words, overrides):
    assert parse(words).overrides == overrides


def test_a_file_or_a_name_comes_before_a_folder_or_a_glob(grids):
    assert not any(map(is_collection, ["grid", "case9", "x[1].m", "missing.m", None]))
    assert all(map(is_collection, ["grid/", "./case9", "*.m"]))
    assert case_files("case9/") == ["case9/b.MAT"]
    assert case_files("case9/**") == ["case9/b.MAT", "case9/deep/c.m"]


def test_help_explains_every_setting_on_one_page_and_runs_nothing(tmp_path):
    ending = run(tmp_path, "--help")
    lines = ending.out.splitlines()
    assert ending.code == 0 and len(lines) <= 80 and max(map(len, lines)) <= 110
    for key, declared in all_settings().items():
        (line,) = (line for line in lines if line.startswith(f"  {key}="))
        assert declared.meaning[1:] in line
    assert "polish3120sp" not in ending.out and list(tmp_path.iterdir()) == []


def test_the_flags_that_only_ask(tmp_path):
    assert run(tmp_path, "--version").out == f"noa-opf {metadata.version('noa-opf')}\n"
    assert {"case9", "polish3120sp"} <= set(run(tmp_path, "--list-cases").out.splitlines())
    assert "eps_tol: 1.0e-06" in run(tmp_path, "polish2383wp", "--cfg", "job").out
    assert "--config-dir" in run(tmp_path, "--hydra-help").out
    assert list(tmp_path.iterdir()) == []


def test_tab_completion_in_bash(tmp_path):
    script = """
        eval "$(noa-opf -sc install=bash)"
        COMP_LINE="noa-opf case9 --json -m mu=1,2 solver=cl" COMP_CWORD=5 hydra_bash_completion
        echo "${COMPREPLY[@]}"
    """
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    shell = subprocess.run(
        ["bash", "-c", script], cwd=tmp_path, env=os.environ | {"PATH": path}, capture_output=True, text=True
    )
    assert (shell.stdout, shell.stderr) == ("solver=clarabel\n", "")
