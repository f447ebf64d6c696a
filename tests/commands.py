"""Running the command line as a user does, and reading what it leaves."""

import csv
import json
import os
import signal
import subprocess
import sys
import time
from contextlib import chdir, contextmanager, redirect_stderr, redirect_stdout, suppress
from dataclasses import dataclass
from io import StringIO
from pathlib import Path
from urllib.parse import quote

from noa_opf.cli import main as cli

ROOT = Path(__file__).parents[1]
CASES = ROOT / "tests" / "cases"
PLAIN = f"case.source={CASES / 'plain.m'}"
UNTRACKED = "tracking.enabled=false"
PATIENCE = 180  # seconds, after which a test is taken to hang


@dataclass
class Ending:
    code: int
    out: str
    err: str


def run(directory, *arguments):
    """In this process, which spares the imports. The solver is Clarabel unless the arguments name one."""
    out, err = StringIO(), StringIO()
    with chdir(directory), redirect_stdout(out), redirect_stderr(err):
        code = cli.main(_with_solver(arguments))
    return Ending(code, out.getvalue(), err.getvalue())


@contextmanager
def started(directory, *arguments):
    """`python run.py` in a process group of its own, as a shell starts it."""
    command = [sys.executable, str(ROOT / "run.py"), *_with_solver(arguments)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, cwd=directory, start_new_session=True, **pipes) as process:
        try:
            yield process
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def ending_of(process):
    out, err = process.communicate(timeout=PATIENCE)
    return Ending(process.returncode, out, err)


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.1)


def rows(path):
    return list(csv.DictReader(path.read_text().splitlines())) if path.exists() else []


def result(folder):
    return json.loads((folder / "result.json").read_text())


def client(directory):
    from mlflow import MlflowClient

    with chdir(directory):  # MLflow makes a folder for artifacts in the working directory
        return MlflowClient(f"sqlite:///{quote(str(directory / 'mlflow.db'))}")


def tracked_runs(directory, experiment="noa-opf"):
    """Oldest first."""
    store = client(directory)
    identifier = store.get_experiment_by_name(experiment).experiment_id
    return store.search_runs([identifier], order_by=["attributes.start_time"])


def _with_solver(arguments):
    named = any(argument.startswith("solver=") for argument in arguments)
    return [*arguments] if named else [*arguments, "solver=clarabel"]
