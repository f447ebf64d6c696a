"""Time every SDP solver on the same relaxations, with Ipopt's local solve beside them.

    python experiments/benchmark_solvers.py --cases case118 case300 --solvers native clarabel ipopt

Each (case, solver) runs in a process of its own. solvers.csv and solvers.md are rewritten after each one.
"""

import argparse
import csv
import json
import multiprocessing
import os
import platform
import resource
import sys
import time
from dataclasses import asdict, dataclass, fields, replace
from importlib.util import find_spec
from multiprocessing.connection import Connection
from pathlib import Path
from statistics import geometric_mean
from typing import Any

from threadpoolctl import threadpool_limits

import noa_opf
from noa_opf.conic.backends import open_backend
from noa_opf.conic.bound import DualBound
from noa_opf.conic.problem import ConicProblem, Solution
from noa_opf.conic.solver_settings import SolverSettings
from noa_opf.grid.per_unit import build_network
from noa_opf.relaxation.model import Relaxation

POLISH = [
    f"polish{name}" for name in ("2383wp", "2736sp", "2737sop", "2746wop", "2746wp", "3012wp", "3120sp")
]
SOLVERS = ["native", "clarabel", "scs", "sdpa", "ipopt"]
WARM_UP_CASE = "case9"
GRACE_SECONDS = 60  # beyond the time limit, for imports, assembly and a solver's last step


@dataclass(frozen=True)
class Run:
    """One row of solvers.csv."""

    case: str
    solver: str
    threads: int
    status: str = "not run"
    steps: int | None = None
    seconds: float | None = None
    peak_megabytes: float | None = None
    value: float | None = None  # the relaxation's, or Ipopt's local optimum
    lower_bound: float | None = None  # certified from the solver's multipliers
    violation: float | None = None  # of the equalities, or of the AC equations for Ipopt; p.u.


def solve_relaxation(problem: ConicProblem, run: Run, time_limit: float) -> Solution:
    if run.solver == "sdpa":
        from sdpa_backend import solve_with_sdpa

        return solve_with_sdpa(problem, run.threads)
    return open_backend(problem, SolverSettings(run.solver), run.threads, print).solve(None, time_limit)


def measure(run: Run, time_limit: float) -> Run:
    case = noa_opf.load_case(run.case)
    if run.solver == "ipopt":
        result = noa_opf.solve(case, method="local", threads=run.threads, time_limit=time_limit)
        return replace(
            run,
            status=result.status,
            seconds=result.seconds["polish"],
            peak_megabytes=peak_megabytes(),
            value=result.cost,
            violation=result.max_violation,
        )
    problem = Relaxation(build_network(case)).problem
    with threadpool_limits(run.threads):
        began = time.perf_counter()
        solution = solve_relaxation(problem, run, time_limit)
        seconds = time.perf_counter() - began
    status = solution.status if solution.solver == run.solver else f"fell back to {solution.solver}"
    run = replace(run, status=status, steps=solution.steps, seconds=seconds, peak_megabytes=peak_megabytes())
    if solution.x is not None:
        violation = abs(problem.equalities @ solution.x - problem.targets).max()
        run = replace(run, value=problem.objective(solution.x), violation=float(violation))
    if solution.multipliers is not None:
        run = replace(run, lower_bound=DualBound(problem).value(solution.multipliers))
    return run


def peak_megabytes() -> float:
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def warm_up_and_measure(run: Run, time_limit: float, answer: Connection) -> None:
    measure(replace(run, case=WARM_UP_CASE), time_limit)
    answer.send(measure(run, time_limit))


def in_own_process(run: Run, time_limit: float) -> Run:
    context = multiprocessing.get_context("spawn")
    receiver, sender = context.Pipe(duplex=False)
    process = context.Process(target=warm_up_and_measure, args=(run, time_limit, sender))
    process.start()
    sender.close()
    try:
        return receiver.recv() if receiver.poll(time_limit + GRACE_SECONDS) else replace(run, status="killed")
    except EOFError:
        return replace(run, status="crashed")
    finally:
        process.kill()
        process.join()


def table(header: list[str], rows: list[list[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *rows])


def shown(value: float | None, style: str) -> str:
    return "" if value is None else format(value, style)


def speed_table(runs: list[Run]) -> str:
    """Seconds, and each solver's time over the native solver's."""
    cases, solvers = (list(dict.fromkeys(getattr(run, key) for run in runs)) for key in ("case", "solver"))
    native = {run.case: run.seconds for run in runs if run.solver == "native" and run.status == "solved"}
    cells: dict[tuple[str, str], str] = {}
    ratios: dict[str, list[float]] = {solver: [] for solver in solvers}
    for run in runs:
        cell = shown(run.seconds, ".2f")
        if run.status != "solved":
            cell += f" ({run.status})"
        elif run.solver != "native" and run.seconds and (baseline := native.get(run.case)):
            ratios[run.solver].append(run.seconds / baseline)
            cell += f" ({run.seconds / baseline:.1f}x)"
        cells[run.case, run.solver] = cell
    rows = [[case, *(cells.get((case, solver), "") for solver in solvers)] for case in cases]
    means = [f"{geometric_mean(r):.1f}x ({len(r)} of {len(cases)})" if r else "" for r in ratios.values()]
    return table(["Case", *solvers], [*rows, ["Geometric mean, over the cases solved", *means]])


def accuracy_table(runs: list[Run]) -> str:
    native = {run.case: run.value for run in runs if run.solver == "native"}

    def relative(value: float | None, reference: float | None) -> float | None:
        return (value - reference) / abs(reference) if value is not None and reference else None

    header = ["Case", "Solver", "Status", "Steps", "Peak MB", "Value", "From native", "Bound", "Violation"]
    rows = [
        [
            run.case,
            run.solver,
            run.status,
            shown(run.steps, "d"),
            shown(run.peak_megabytes, ".0f"),
            shown(run.value, ",.2f"),
            shown(None if run.solver == "native" else relative(run.value, native.get(run.case)), ".1e"),
            shown(relative(run.lower_bound, run.value), ".1e"),
            shown(run.violation, ".1e"),
        ]
        for run in runs
    ]
    return table(header, rows)


def processor() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    return f"{names[0] if names else platform.machine()}, {os.cpu_count()} cores"


def read(folder: Path) -> list[Run]:
    def typed(column: str, text: str) -> Any:
        return text if column in ("case", "solver", "status") else json.loads(text or "null")

    with open(folder / "solvers.csv", newline="") as file:
        return [Run(**{key: typed(key, text) for key, text in row.items()}) for row in csv.DictReader(file)]


def write(runs: list[Run], folder: Path) -> None:
    with open(folder / "solvers.csv", "w", newline="") as file:
        writer = csv.DictWriter(file, [field.name for field in fields(Run)], lineterminator="\n")
        writer.writeheader()
        writer.writerows(map(asdict, runs))
    (folder / "solvers.md").write_text(f"""# Solvers compared

Generated by `experiments/benchmark_solvers.py` on {processor()}.
Threads per solver: {runs[0].threads}. A solve marked `time_limit` was stopped at the time shown.

## Seconds for the relaxation

Wall-clock time from the assembled problem to its solution, each solver's own set-up included. Imports and
Numba's compilation are excluded: each process first solves {WARM_UP_CASE}. In brackets is the ratio to the
native solver's time. Ipopt solves the AC problem locally instead, and proves no bound.

{speed_table(runs)}

## Memory and accuracy

Peak memory is the whole process's. "From native" is the value's relative difference from the native
solver's, and "Bound" is the certified lower bound's from the solver's own value. "Violation" is the largest
error in the power balance, in p.u.

{accuracy_table(runs)}
""")


def main() -> None:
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
    runs = {(run.case, run.solver): run for run in (read(options.output) if options.update else [])}
    for case in options.cases:
        for solver in solvers:
            runs[case, solver] = run = in_own_process(Run(case, solver, options.threads), options.time_limit)
            print(f"{case:20} {solver:10} {run.status:16} {shown(run.seconds, '8.2f')} s", flush=True)
            write(list(runs.values()), options.output)


if __name__ == "__main__":
    main()
