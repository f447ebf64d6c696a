"""How time and memory grow with the network, stage by stage, with Ipopt alone beside them.

    python -m experiments.benchmark_scaling --cases case118 case300

Each case gets one relaxation and no iteration. The files are rewritten after each case. Linux only.
"""

import argparse
import multiprocessing
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from experiments.records import Row
from experiments.scaling.measure import WARM_UP, ipopt_alone, stage_by_stage
from noa_opf.formats import catalogue

CASES = (
    *("case118", "case300", "case1354pegase", "case2869pegase"),
    *("case6470rte", "case9241pegase", "case13659pegase", "case_ACTIVSg25k"),
)


def main() -> None:
    # Imported here, or every measured process would load pandas and Matplotlib too.
    from experiments.scaling.growth import write_report

    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--cases", nargs="+", default=CASES, help=f"default: {' '.join(CASES)}")
    parser.add_argument("--threads", type=int, default=1, help="of the native solver; default: 1")
    parser.add_argument("--output", type=Path, default=Path("results/benchmarks"))
    arguments = parser.parse_args()
    if unknown := set(arguments.cases) - set(catalogue.names()):
        parser.error(f"not in the catalogue: {', '.join(sorted(unknown))}")

    # The first solve ever compiles the kernels, and its process would keep the compiler's memory.
    in_own_process(stage_by_stage, WARM_UP, arguments.threads, failure="status")
    rows = []
    for case in arguments.cases:
        ours = in_own_process(stage_by_stage, case, arguments.threads, failure="status")
        peer = in_own_process(ipopt_alone, case, failure="ipopt_status")
        rows.append({"case": case, "threads": arguments.threads} | ours | peer)
        write_report(rows, arguments.output)
        print(f"{case}: {ours['status']}; Ipopt alone: {peer['ipopt_status']}", flush=True)


def in_own_process(measure: Callable[..., Row], *arguments: object, failure: str) -> Row:
    """So that memory is the case's own, and a crash loses one row. Its cause goes in the column `failure`."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        try:
            return process.submit(measure, *arguments).result()
        except Exception as error:
            return {failure: f"{type(error).__name__}: {error}"}


if __name__ == "__main__":
    main()
