"""The local solve of a horizon beside its periods' separate solves, on one thread.

python -m experiments.benchmark_horizon --case case118 --days 1 2
"""

import argparse
import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import noa_opf
from experiments import horizons
from experiments.markdown import render
from experiments.records import Row, write_rows
from experiments.solvers.timing import peak_megabytes
from noa_opf.resources import machine

LOCAL = {"method": "local", "threads": 1}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--case", default="pglib_opf_case1354_pegase", help="default: %(default)s")
    parser.add_argument("--days", nargs="+", type=int, default=[1, 3, 10], help="default: %(default)s")
    parser.add_argument("--batteries", type=int, default=10, help="default: %(default)s")
    parser.add_argument("--output", type=Path, default=Path("results/benchmarks"))
    arguments = parser.parse_args()
    try:
        case = noa_opf.load_case(arguments.case)
    except noa_opf.InputError as error:
        parser.error(str(error))
    runs = [(1, None), *((days, horizons.RAMP) for days in arguments.days)]
    # Each has a process of its own, as the peak of memory never falls.
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        rows = [pool.submit(measure, case, arguments.batteries, *run).result() for run in runs]
    write_rows(arguments.output / "horizon.csv", rows)
    about = {"case": case.name, "batteries": arguments.batteries, "machine": machine()}
    render("horizons/benchmark.md.jinja", arguments.output / "horizon.md", rows=rows, **about)


def measure(case: noa_opf.Case, batteries: int, days: int, ramp: float | None) -> Row:
    scales = horizons.day_scales() * days
    noa_opf.solve(case, **LOCAL)  # this loads or compiles the kernels
    started = time.perf_counter()
    for scale in scales:
        noa_opf.solve(noa_opf.load_case(case, load_scale=scale), **LOCAL)
    apart, before = time.perf_counter() - started, peak_megabytes()
    started = time.perf_counter()
    result = noa_opf.solve_horizon(
        horizons.with_batteries(case, batteries), {"scale": scales}, 1, ramp, **LOCAL
    )
    figures = {"seconds": time.perf_counter() - started, "megabytes": peak_megabytes() - before}
    return {"periods": len(scales), "ramp": ramp, "status": result.status, "apart_seconds": apart} | figures


if __name__ == "__main__":
    main()
