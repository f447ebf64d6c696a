"""Run a sweep into results/NAME/runs.csv: python -m experiments.sweeps.run NAME [SETTING...]

Started again after an interruption, it skips the jobs that had finished.
"""

import shutil
import sys
from pathlib import Path

from omegaconf import OmegaConf

from experiments.records import Row, fallbacks, notes, read_rows, write_rows
from noa_opf.cli import main as cli
from noa_opf.reports.files import read_summary

SWEEPS = Path("multirun/experiments")
RESULT_KEYS = (
    *("cost", "lower_bound", "gap", "max_violation", "relaxation_cost"),
    *("noa_cost", "iterations", "rank_one", "restarted"),
)


def main(name: str, *settings: str) -> int:
    running, finished = SWEEPS / f"{name}.unfinished", SWEEPS / name
    code = cli.main([f"experiment={name}", *settings, "resume=true", f"hydra.sweep.dir={running}"])
    if code > 1:  # 1 only means that some job did not succeed, which the table shows
        return code
    jobs = read_rows(running / "sweep.csv")
    write_rows(
        Path("results", name, "runs.csv"), [describe(running / str(job["folder"]), job) for job in jobs]
    )
    # Moved aside, so that the next sweep solves anew and does not take these answers for its own.
    shutil.rmtree(finished, ignore_errors=True)
    running.rename(finished)
    return 0


def describe(folder: Path, job: Row) -> Row:
    """A job that was refused, or that broke, has a status and a reason but no files."""
    config = OmegaConf.load(folder / ".hydra" / "config.yaml")
    has_files = job["seconds"] is not None
    result = read_summary(folder) if has_files else {}
    history = read_rows(folder / "history.csv") if has_files else []
    return {
        "case": config.case.source,
        "solver": config.solver.backend,
        "method": config.method.name,
        "mu": config.mu if config.mu == "auto" else f"{config.mu:g}",
        "eps_tol": config.eps_tol,
        "status": job["status"],
        **{key: result.get(key) for key in RESULT_KEYS},
        "fallbacks": fallbacks(history, config.solver.backend),
        "seconds": job["seconds"],
        "reason": job["reason"],
        "notes": notes(result),
    }


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
