"""Use an installed noa-opf, away from the checkout: python tests/installation.py SOLVERS [--lowest]

`make test-wheel` and `make test-lowest` run this in environments of their own.
"""

import csv
import os
import shutil
import subprocess
import sys
from contextlib import chdir
from importlib import metadata
from pathlib import Path
from tempfile import TemporaryDirectory

from packaging.requirements import Requirement
from packaging.version import Version

import noa_opf

CASE9_COST = 5296.6865  # MATPOWER's
PLUGINS = Path(__file__).resolve().parents[1] / "examples" / "plugins"


def check_floors():
    for requirement in map(Requirement, metadata.requires("noa-opf")):
        if requirement.marker is None:
            [floor] = [bound.version for bound in requirement.specifier if bound.operator == ">="]
            installed = metadata.version(requirement.name)
            assert Version(installed) == Version(floor), f"{requirement} was tried at {installed}"


def command(name, *arguments):
    done = subprocess.run(
        [Path(sys.executable).with_name(name), *arguments], stderr=subprocess.PIPE, text=True
    )
    assert (done.returncode, done.stderr) == (0, ""), done.stderr


def check_sweep(solvers):
    command("noa-opf", "-m", "case=case9", f"solver={solvers}", "hydra.sweep.dir=sweep")
    command("noa-opf-verify", "sweep")
    costs = [float(row["cost"]) for row in csv.DictReader(Path("sweep/sweep.csv").read_text().splitlines())]
    assert len(costs) == len(solvers.split(",")) and all(abs(cost - CASE9_COST) < 0.01 for cost in costs)


def check_proof():
    """Through a launcher, with the parts of SciPy that only the cuts and the search use."""
    command("noa-opf", "case=case5", "method=global", "launcher=joblib", "tracking.experiment=proof")
    command("noa-opf-verify", "multirun")


def check_plugins():
    """In a folder that holds only the user's files. A small case and few iterations keep it quick."""
    common = ("-m", "case5", "max_iterations=2", "tracking.enabled=false")
    orders = ("method=paper", "mu=auto,my_rules.doubling", "bags=min_fill,my_rules.by_degree")
    methods = ("--config-dir", "mine", "method=paper,mine", "method.eps=1,2")
    command("noa-opf", *common, *orders, "tracking.tags.study=A", "hydra.sweep.dir=sweeps/orders")
    command("noa-opf", *common, *methods, "launcher=joblib", "hydra.sweep.dir=sweeps/methods")
    command("noa-opf-verify", "sweeps")
    assert "my_rules.by_degree" in Path("sweeps/orders/3/result.json").read_text()
    assert "1,price,2.0" in Path("sweeps/methods/3/metrics.csv").read_text()


def check_tracking(solvers):
    from mlflow import MlflowClient

    client = MlflowClient("sqlite:///mlflow.db")
    runs = client.search_runs([client.get_experiment_by_name("noa-opf").experiment_id])
    assert sorted(run.data.params["solver"] for run in runs) == sorted(solvers.split(","))
    for run in runs:
        assert run.info.status == "FINISHED" and abs(run.data.metrics["cost"] - CASE9_COST) < 0.01
        assert "result.json" in [file.path for file in client.list_artifacts(run.info.run_id)]


def main(solvers, *flags):
    assert Path(noa_opf.__file__).is_relative_to(sys.prefix), "this is the checkout's code"
    os.environ.pop("MLFLOW_TRACKING_URI", None)
    os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"
    with TemporaryDirectory(prefix="a folder é ") as folder, chdir(folder):
        check_sweep(solvers)
        check_tracking(solvers)
        if "--lowest" in flags:
            check_floors()
            check_proof()
    with TemporaryDirectory() as folder, chdir(shutil.copytree(PLUGINS, Path(folder, "user"))):
        check_plugins()
    print(f"noa-opf solves, verifies and tracks with {solvers}")


if __name__ == "__main__":
    main(*sys.argv[1:])
