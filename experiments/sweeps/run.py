"""Run a sweep into results/NAME/runs.csv: python -m experiments.sweeps.run NAME [SETTING...]

NAME is that of an experiment, or EXPERIMENT/LABEL for one that the settings vary.
Started again after an interruption, it skips the jobs that had finished.
"""

import shutil
import sys
from pathlib import Path

from omegaconf import OmegaConf

from experiments.records import Row, read_rows, write_rows
from experiments.stored_runs import figures
from noa_opf.cli import main as cli

SWEEPS = Path("multirun/experiments")


def main(name: str, *settings: str) -> int:
    experiment, folder = name.split("/")[0], SWEEPS / name.replace("/", "_")
    if (code := sweep(folder, f"experiment={experiment}", *settings)) > 1:
        return code
    jobs = read_rows(folder / "sweep.csv")
    write_rows(
        Path("results", name, "runs.csv"), [describe(folder / str(job["folder"]), job) for job in jobs]
    )
    return 0


def sweep(finished: Path, *settings: str) -> int:
    """Run or resume a sweep, which ends up in that folder. Exit code 1 only means that some job failed."""
    running = finished.with_suffix(".unfinished")
    if (code := cli.main([*settings, "resume=true", f"hydra.sweep.dir={running}"])) > 1:
        return code
    for checkpoint in list(running.rglob("checkpoint.npz")):  # large, and nothing will go on from them
        checkpoint.unlink()
    # Moved aside, so that the next sweep solves anew and does not take these answers for its own.
    shutil.rmtree(finished, ignore_errors=True)
    running.rename(finished)
    return code


def describe(folder: Path, job: Row) -> Row:
    """A job that was refused, or that broke, has a status and a reason but no files."""
    config = OmegaConf.load(folder / ".hydra" / "config.yaml")
    return {
        "case": config.case.source,
        "solver": config.solver.backend,
        "method": config.method.name,
        "mu": config.mu if config.mu == "auto" else f"{config.mu:g}",
        "eps_tol": config.eps_tol,
        "status": job["status"],
        **figures(folder if job["seconds"] is not None else None),
        "reason": job["reason"],
    }


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
