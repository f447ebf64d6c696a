"""Time every SDP solver on the same relaxations, with Ipopt's local solve beside them.

    python -m experiments.benchmark_solvers --cases case118 case300 --solvers native clarabel ipopt

Each (case, solver) runs in a process of its own. solvers.csv and solvers.md are rewritten after each one.
"""

import argparse
import os
import sys
from dataclasses import asdict
from importlib.util import find_spec
from pathlib import Path

if not __package__:  # started by its path, which the first release documented
    sys.path[0] = str(Path(__file__).parents[1])

import noa_opf
from experiments.records import read_rows
from experiments.solvers.timing import GRACE_SECONDS, WARM_UP_CASE, Run, in_own_process

POLISH = [
    f"polish{name}" for name in ("2383wp", "2736sp", "2737sop", "2746wop", "2746wp", "3012wp", "3120sp")
]
SOLVERS = ["native", "clarabel", "scs", "sdpa", "ipopt"]


def main() -> None:
    # Imported here, or every measured process would load Jinja too.
    from experiments.markdown import show
    from experiments.solvers.comparison import write_comparison

    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--cases", nargs="+", default=POLISH, help="default: the seven Polish cases")
    parser.add_argument("--solvers", nargs="+", default=SOLVERS, choices=SOLVERS)
    parser.add_argument("--threads", type=int, default=1, help="for every solver; default: 1")
    parser.add_argument("--time-limit", type=float, default=300, help="seconds per solve; default: 300")
    parser.add_argument("--output", type=Path, default=Path(__file__).parents[1] / "results" / "benchmarks")
    parser.add_argument("--update", action="store_true", help="keep the rows that are not measured again")
    options = parser.parse_args()
    if options.update and not (options.output / "solvers.csv").exists():
        parser.error(f"{options.output} has no solvers.csv to update")
    if options.threads < 1 or not 0 < options.time_limit < 1e6:
        parser.error("--threads must be positive, and --time-limit between 0 and 1e6")
    try:
        for case in options.cases:
            noa_opf.load_case(case)
    except noa_opf.InputError as error:
        parser.error(str(error))
    solvers = list(options.solvers)
    if "sdpa" in solvers and find_spec("sdpap") is None:
        print("Skipping SDPA. To include it: pip install sdpa-python")
        solvers.remove("sdpa")

    options.output.mkdir(parents=True, exist_ok=True)
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[variable] = str(options.threads)
    if "native" in solvers:  # compile now, or the compiler's memory would count against the first case
        in_own_process(Run(WARM_UP_CASE, "native", options.threads), GRACE_SECONDS)
    earlier = read_rows(options.output / "solvers.csv") if options.update else []
    runs = {(run["case"], run["solver"]): run for run in earlier}
    for case in options.cases:
        for solver in solvers:
            run = in_own_process(Run(case, solver, options.threads), options.time_limit)
            print(f"{case:20} {solver:10} {run.status:16} {show(run.seconds, '.2f'):>8} s", flush=True)
            runs[case, solver] = asdict(run)
            write_comparison(list(runs.values()), options.output)


if __name__ == "__main__":
    main()
