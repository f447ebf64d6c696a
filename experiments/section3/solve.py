"""Solve a case and keep its run's small files: python -m experiments.section3.solve results/X SETTING...

The whole run stays in outputs/X.
"""

import shutil
import sys
from pathlib import Path

from experiments.records import read_rows, write_rows
from noa_opf.cli import main as cli

KEPT = ("result.json", "history.csv", "bag_sizes.csv")
TOLERANCES = (1e-4, 1e-5, 1e-6, 1e-7)


def main(folder: str, *settings: str) -> int:
    target = Path(folder)
    run = "outputs" / target.relative_to("results")
    shutil.rmtree(run, ignore_errors=True)
    code = cli.main([*settings, f"hydra.run.dir={run}"])
    # A run that ends unsolved (1) belongs in the report; one that was refused, stopped or broken does not.
    if code > 1 or not all((run / name).exists() for name in KEPT):
        return code or 1
    target.mkdir(parents=True, exist_ok=True)
    for name in KEPT:
        shutil.copyfile(run / name, target / name)
    count_bad_bags(run / "bags.csv", target / "bad_bags_by_tolerance.csv")
    return 0


def count_bad_bags(bags: Path, target: Path) -> None:
    """After the relaxation, under several tests of rank one. bags.csv itself is too large to keep."""
    measured = [value for bag in read_rows(bags) if (value := bag["second_eigenvalue_start"]) is not None]
    counts = [sum(value > tolerance for value in measured) if measured else None for tolerance in TOLERANCES]
    write_rows(target, [{"tolerance": t, "bad_bags": n} for t, n in zip(TOLERANCES, counts, strict=True)])


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
