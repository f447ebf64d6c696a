"""What is timed against what. Only public names are used, so that any release can be timed."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

from experiments.benchmark_solvers import POLISH

FIRST_RELEASE = "5ac6917"
LIBRARIES = "import numpy, scipy, numba, casadi, hydra, mlflow, matplotlib"
SOLVE = """
import json, sys, noa_opf
case, stage, settings = json.loads(sys.argv[1])
noa_opf.solve(noa_opf.load_case("case30"), **settings)  # loads or compiles the code
result = noa_opf.solve(noa_opf.load_case(case), **settings)
assert result.optimal if settings["method"] == "global" else result.status == "bounded", result.reason
print(result.seconds[stage])
"""


class Comparison(NamedTuple):
    above: Callable[[str], float]  # the seconds for a case
    below: Callable[[str], float]
    cases: Sequence[str]
    repeats: int


def proof(scratch: Path) -> Comparison:
    relaxation = partial(_solve, scratch, "relaxation", 1)
    return Comparison(partial(_solve, scratch, "global", 1), relaxation, ["polish2383wp"], 3)


def threads(scratch: Path) -> Comparison:
    one, two = (partial(_solve, scratch, "relaxation", count) for count in (1, 2))
    return Comparison(one, two, ["pglib_opf_case4020_goc"], 1)


def first_release(scratch: Path) -> Comparison:
    """Needs the git history. Python looks for the package in its working folder first."""
    archive = subprocess.run(["git", "archive", FIRST_RELEASE, "src"], stdout=subprocess.PIPE, check=True)
    subprocess.run(["tar", "-x", "-C", scratch], input=archive.stdout, check=True)
    then, now = (partial(_solve, folder, "relaxation", 1) for folder in (scratch / "src", scratch))
    return Comparison(then, now, POLISH, 3)


def start_up(scratch: Path) -> Comparison:
    def run(case: str) -> float:
        return _time(scratch, Path(sys.executable).with_name("noa-opf"), f"case={case}")

    def imports(_: str) -> float:
        return _time(scratch, sys.executable, "-c", LIBRARIES)

    run("case9"), imports("")  # the first run creates MLflow's store, and Python's caches
    return Comparison(run, imports, ["case9"], 5)


COMPARISONS = {make.__name__: make for make in (proof, threads, first_release, start_up)}


def _solve(folder: Path, method: str, threads: int, case: str) -> float:
    task = [case, "total" if method == "global" else "relaxation", {"method": method, "threads": threads}]
    return float(_run(folder, sys.executable, "-c", SOLVE, json.dumps(task)))


def _time(folder: Path, *command: str | Path) -> float:
    started = time.perf_counter()
    _run(folder, *command)
    return time.perf_counter() - started


def _run(folder: Path, *command: str | Path) -> bytes:
    usual = {key: value for key, value in os.environ.items() if key != "PYTHONDONTWRITEBYTECODE"}
    return subprocess.run(command, cwd=folder, env=usual, stdout=subprocess.PIPE, check=True).stdout
