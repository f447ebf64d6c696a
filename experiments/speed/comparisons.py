"""What is timed against what."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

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


def clarabel(scratch: Path) -> Comparison:
    other, default = partial(_command, scratch, "solver=clarabel"), partial(_command, scratch)
    other("case9"), default("case9")  # the first runs create MLflow's store, and compile
    return Comparison(other, default, ["polish2383wp"], 1)


def proof(scratch: Path) -> Comparison:
    relaxation = partial(_solve, scratch, "relaxation", 1)
    return Comparison(partial(_solve, scratch, "global", 1), relaxation, ["polish2383wp"], 3)


def threads(scratch: Path) -> Comparison:
    one, two = (partial(_solve, scratch, "relaxation", count) for count in (1, 2))
    return Comparison(one, two, ["pglib_opf_case4020_goc"], 1)


def start_up(scratch: Path) -> Comparison:
    run = partial(_command, scratch)

    def imports(_: str) -> float:
        return _time(scratch, sys.executable, "-c", LIBRARIES)

    run("case9"), imports("")  # the first run creates MLflow's store, and Python's caches
    return Comparison(run, imports, ["case9"], 5)


COMPARISONS = {make.__name__: make for make in (clarabel, proof, threads, start_up)}


def _solve(folder: Path, method: str, threads: int, case: str) -> float:
    task = [case, "total" if method == "global" else "relaxation", {"method": method, "threads": threads}]
    return float(_run(folder, sys.executable, "-c", SOLVE, json.dumps(task)))


def _command(folder: Path, *arguments: str) -> float:
    return _time(folder, Path(sys.executable).with_name("noa-opf"), *arguments)


def _time(folder: Path, *command: str | Path) -> float:
    started = time.perf_counter()
    _run(folder, *command)
    return time.perf_counter() - started


def _run(folder: Path, *command: str | Path) -> bytes:
    usual = {key: value for key, value in os.environ.items() if key != "PYTHONDONTWRITEBYTECODE"}
    return subprocess.run(command, cwd=folder, env=usual, stdout=subprocess.PIPE, check=True).stdout
