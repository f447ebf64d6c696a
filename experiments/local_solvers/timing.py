"""One local solver on one case."""

import noa_opf
from experiments.records import Row
from experiments.solvers.timing import WARM_UP_CASE, peak_megabytes


def measure(name: str, solver: str, limit: float) -> Row:
    """`method=local` on one thread. Its polish holds the solver's set-up, the AC check and the prices."""
    settings = {"method": "local", "local_solver": solver, "threads": 1}
    noa_opf.solve(noa_opf.load_case(WARM_UP_CASE), **settings)
    case = noa_opf.load_case(name)
    result = noa_opf.solve(case, time_limit=limit, **settings)
    return {
        "buses": len(case.bus),
        f"{solver}_status": _ending(result, solver, limit),
        f"{solver}_seconds": result.seconds["polish"],
        f"{solver}_megabytes": peak_megabytes(),
        f"{solver}_cost": result.cost,
    }


def _ending(result: noa_opf.Result, solver: str, limit: float) -> str:
    if result.point is not None and result.point.mu_vm is not None:  # only a solver that converged has prices
        return "solved" if result.local_solver == solver else "handed over"
    return "time_limit" if result.seconds["total"] >= limit else "failed"
