"""One solver on one case, in a process of its own."""

import multiprocessing
import resource
import sys
import time
from dataclasses import dataclass, replace
from multiprocessing.connection import Connection

from threadpoolctl import threadpool_limits

import noa_opf
from noa_opf.conic.backends import open_backend
from noa_opf.conic.bound import DualBound
from noa_opf.conic.problem import ConicProblem, Solution
from noa_opf.conic.solver_settings import SolverSettings
from noa_opf.grid.per_unit import build_network
from noa_opf.relaxation.model import Relaxation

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
        from experiments.solvers.sdpa_backend import solve_with_sdpa

        return solve_with_sdpa(problem, run.threads)
    return open_backend(problem, SolverSettings(run.solver), run.threads, print).solve(None, time_limit)


def measure(run: Run, time_limit: float) -> Run:
    case = noa_opf.load_case(run.case)
    if run.solver == "ipopt":
        result = noa_opf.solve(
            case, method="local", local_solver="ipopt", threads=run.threads, time_limit=time_limit
        )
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
