"""Running the command line as a user does, and reading what it leaves."""

import csv
import json
import re
import socket
import subprocess
import time
from contextlib import chdir, contextmanager, redirect_stderr, redirect_stdout
from dataclasses import dataclass
from io import StringIO
from pathlib import Path
from urllib.parse import quote

import psutil
import pytest
from processes import script

from noa_opf.cli import main as cli
from noa_opf.tracking.store import Destination, open_experiment

ROOT = Path(__file__).parents[1]
CASES = ROOT / "tests" / "cases"
PLAIN = f"case.source={CASES / 'plain.m'}"
UNTRACKED = "tracking.enabled=false"
# So small a mu never reaches rank one, and the run lasts as many iterations as it is allowed.
SLOW = ("case=case39", "method=paper", "mu=1", "plots=false")
ENDLESS = (*SLOW, "max_iterations=2000")
PATIENCE = 180  # seconds, after which a test is taken to hang


@dataclass
class Ending:
    code: int
    out: str
    err: str


def run(directory, *arguments):
    """In this process, which spares the imports. The solver is Clarabel unless the arguments name one.

    For the same reason the solver's process is kept for the next run, as a sweep keeps it for its next job.
    """
    out, err = StringIO(), StringIO()
    with chdir(directory), redirect_stdout(out), redirect_stderr(err), pytest.MonkeyPatch.context() as patch:
        patch.setattr(cli, "dismiss_worker", lambda: None)
        patch.delenv("PYTEST_CURRENT_TEST", raising=False)  # another environment would need another process
        code = cli.main(_with_solver(arguments))
    return Ending(code, out.getvalue(), err.getvalue())


def started(directory, *arguments, fresh=False, before=None):
    """`python run.py`, as a shell starts it."""
    fresh = fresh or "launcher=joblib" in arguments  # a copy would wait for joblib's workers as it ends
    return script(directory, ROOT / "run.py", *_with_solver(arguments), fresh=fresh, before=before)


def ending_of(process):
    out, err = (text.result(PATIENCE) for text in process.output)
    process.join()
    return Ending(process.exitcode, out, err)


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.1)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as spare:
        return spare.getsockname()[1]


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextmanager
def serving(directory, port, *command, **options):
    with subprocess.Popen(command, cwd=directory, stdout=subprocess.PIPE, text=True, **options) as server:
        try:
            wait_for(lambda: server.poll() is not None or is_listening(port))
            yield server
        finally:
            server.terminate()
    wait_for(lambda: not is_listening(port))


def wait_for_iterations(folder, count=2):
    wait_for(lambda: len(rows(folder / "history.csv")) >= count)


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def process_of(folder):
    """The one that the folder's lock names."""
    return psutil.Process(int(re.match(r"process (\d+)", (folder / ".lock.owner").read_text())[1]))


def solver_of(process):
    """The process in which a job's process solves. It may also have multiprocessing's resource tracker."""
    children = psutil.Process(process.pid).children()
    (solver,) = [child for child in children if "resource_tracker" not in str(child.cmdline())]
    return solver


def contents(folder):
    """Every file under it, hidden ones too, but for the empty ones that serve as locks."""
    paths = (path for path in folder.rglob("*") if path.is_file() and path.suffix != ".lock")
    return {str(path.relative_to(folder)): path.read_bytes() for path in paths if path.name != ".lock"}


def rows(path):
    return list(csv.DictReader(path.read_text().splitlines())) if path.exists() else []


def result(folder):
    return json.loads((folder / "result.json").read_text())


def create_store(directory):
    """With the default experiment. It is quicker here than in a command's own process."""
    open_experiment(Destination("sqlite:///mlflow.db", "noa-opf", directory))


def client(directory):
    from mlflow import MlflowClient

    with chdir(directory):  # MLflow makes a folder for artifacts in the working directory
        return MlflowClient(f"sqlite:///{quote(str(directory / 'mlflow.db'))}")


def tracked_runs(directory, experiment="noa-opf"):
    """Oldest first."""
    store = client(directory)
    identifier = store.get_experiment_by_name(experiment).experiment_id
    return store.search_runs([identifier], order_by=["attributes.start_time"])


def assert_two_parallel_jobs_are_tracked(directory, ending):
    tracked = tracked_runs(directory)
    assert [(job.info.status, job.data.params["threads"]) for job in tracked] == [("FINISHED", "1")] * 2
    assert len({job.info.run_name for job in tracked}) == 2
    (tag,) = {job.data.tags["sweep"] for job in tracked}
    assert f"tags.sweep = '{tag}'" in ending.out and "noa-opf --ui" in ending.out


def _with_solver(arguments):
    named = any(argument.startswith("solver=") for argument in arguments)
    return [*arguments] if named else [*arguments, "solver=clarabel"]
