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
    experiment, finished = name.split("/")[0], SWEEPS / name.replace("/", "_")
    running = finished.with_suffix(".unfinished")
    code = cli.main([f"experiment={experiment}", *settings, "resume=true", f"hydra.sweep.dir={running}"])
    if code > 1:  # 1 only means that some job did not succeed, which the table shows
        return code
    jobs = read_rows(running / "sweep.csv")
    write_rows(
        Path("results", name, "runs.csv"), [describe(running / str(job["folder"]), job) for job in jobs]
    )
    for checkpoint in list(running.rglob("checkpoint.npz")):  # large, and nothing will go on from them
        checkpoint.unlink()
    # Moved aside, so that the next sweep solves anew and does not take these answers for its own.
    shutil.rmtree(finished, ignore_errors=True)
    running.rename(finished)
    return 0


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
