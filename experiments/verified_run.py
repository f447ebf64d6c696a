"""Solve a case, recheck the run, and keep a row: python -m experiments.verified_run results/X.csv SETTING...

The whole run stays in outputs/X. If noa-opf-verify rejects it, there is no row and the exit code is not 0.
"""

import shutil
import sys
import time
from pathlib import Path

from experiments.records import write_rows
from experiments.stored_runs import figures
from noa_opf.cli import main as cli
from noa_opf.reports import verify
from noa_opf.reports.storage.result_json import read_summary


def main(target: str, *settings: str) -> int:
    run = "outputs" / Path(target).relative_to("results").with_suffix("")
    shutil.rmtree(run, ignore_errors=True)
    code = cli.main([*settings, f"hydra.run.dir={run}"])
    if code > 1:  # refused or stopped; a run that ends unsolved (1) may still have a bound
        return code
    started = time.perf_counter()
    if code := verify.main([str(run)]):
        return code
    verify_seconds, result = time.perf_counter() - started, read_summary(run)
    about = {"case": result["case"]["name"], "buses": result["case"]["buses"], "status": result["status"]}
    write_rows(Path(target), [about | figures(run) | {"verify_seconds": verify_seconds}])
    return 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
