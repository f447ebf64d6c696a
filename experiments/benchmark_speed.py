"""Four ratios of times: a run's with Clarabel, a proof's, two threads', and the start-up's.

    python -m experiments.benchmark_speed --only proof start_up

The two sides of each ratio are measured in turn, each in a fresh process, and the median of each is taken.
"""

import argparse
from pathlib import Path
from statistics import geometric_mean, median
from tempfile import TemporaryDirectory

from experiments.markdown import render
from experiments.records import Row, write_rows
from experiments.speed.comparisons import COMPARISONS, Comparison
from noa_opf.resources import machine


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--only", nargs="+", default=list(COMPARISONS), choices=list(COMPARISONS))
    parser.add_argument("--cases", nargs="+", help="in place of each comparison's own")
    parser.add_argument("--output", type=Path, default=Path("results/benchmarks"))
    arguments = parser.parse_args()
    rows = []
    for name in arguments.only:
        with TemporaryDirectory() as scratch:
            comparison = COMPARISONS[name](Path(scratch))
            for case in arguments.cases or comparison.cases:
                rows.append({"comparison": name, "case": case} | measured(comparison, case))
                print(f"{name}, {case}: {rows[-1]['ratio']:.2f}", flush=True)
    write_rows(arguments.output / "speed.csv", rows)
    values = {"machine": machine(), "geometric_mean": geometric_mean}
    render("speed/speed.md.jinja", arguments.output / "speed.md", rows=rows, **values)


def measured(comparison: Comparison, case: str) -> Row:
    pairs = [(comparison.above(case), comparison.below(case)) for _ in range(comparison.repeats)]
    above, below = map(median, zip(*pairs, strict=True))
    return {"repeats": len(pairs), "seconds": above, "over_seconds": below, "ratio": above / below}


if __name__ == "__main__":
    main()
