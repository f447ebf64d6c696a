"""Run a CVXPY problem on the solver that the settings name, and say how it ended."""

import math
import warnings
from typing import Any

import cvxpy as cp
from cvxpy.reductions.solvers.defines import INSTALLED_CONIC_SOLVERS, SOLVER_MAP_CONIC

from noa_opf.conic.problem import Solution, Status
from noa_opf.conic.solver_settings import SolverSettings, as_int32
from noa_opf.errors import InputError

# Each solver's names for the time limit, the step limit, the threads and its tolerances.
_OPTION_NAMES = {
    "CLARABEL": ("time_limit", "max_iter", "max_threads", ("tol_feas", "tol_gap_abs", "tol_gap_rel")),
    "SCS": ("time_limit_secs", "max_iters", None, ("eps_abs", "eps_rel")),
    "MOSEK": (
        "MSK_DPAR_OPTIMIZER_MAX_TIME",
        "MSK_IPAR_INTPNT_MAX_ITERATIONS",
        "MSK_IPAR_NUM_THREADS",
        ("eps",),
    ),
}
_DEFAULTS: dict[str, dict[str, Any]] = {
    "CLARABEL": {"chordal_decomposition_enable": False},
    "SCS": {"eps_abs": 1e-7, "eps_rel": 1e-7},  # CVXPY's 1e-5 is too coarse for a rank test
}


def solver_name(settings: SolverSettings) -> str:
    name = (settings.name or ("SCS" if settings.backend == "scs" else "CLARABEL")).upper()
    able = sorted(
        solver
        for solver in INSTALLED_CONIC_SOLVERS
        if any("PSD" in cone.__name__ for cone in SOLVER_MAP_CONIC[solver].SUPPORTED_CONSTRAINTS)
    )
    if name not in able:
        raise InputError(f"CVXPY finds no SDP solver named {settings.name!r}; it finds {', '.join(able)}")
    if name not in _OPTION_NAMES and (settings.tolerance or settings.max_steps):
        raise InputError(f"solver.tolerance and solver.max_steps apply to {', '.join(_OPTION_NAMES)} only")
    return name


def run(
    problem: cp.Problem, settings: SolverSettings, threads: int, seconds: float, is_dual: bool = False
) -> Solution:
    """Solve, and return how it ended. The caller reads x and the multipliers from its own variables."""
    name = solver_name(settings)
    label = f"cvxpy/{name}"
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # an inaccurate solve is reported by its status
            problem.solve(solver=name, **_options(name, settings, threads, seconds))
    except cp.SolverError as error:
        return Solution("failed", None, None, 0, label, str(error).split(".")[0])
    steps = problem.solver_stats.num_iters or 0
    status: Status = "failed"
    if problem.status == cp.OPTIMAL:
        status = "solved"
    elif problem.status.startswith(cp.UNBOUNDED if is_dual else cp.INFEASIBLE):
        status = "infeasible"
    elif (problem.solver_stats.solve_time or 0) >= seconds:
        status = "time_limit"
    elif problem.status == cp.USER_LIMIT or steps == settings.max_steps:
        status = "iteration_limit"
    elif problem.status == cp.OPTIMAL_INACCURATE:
        status = "inaccurate"
    return Solution(status, None, None, steps, label, problem.status)


def _options(name: str, settings: SolverSettings, threads: int, seconds: float) -> dict[str, Any]:
    if name not in _OPTION_NAMES:
        return {}
    time_limit, max_steps, max_threads, tolerances = _OPTION_NAMES[name]
    limits = {
        time_limit: seconds if math.isfinite(seconds) else None,
        max_steps: settings.max_steps and as_int32(settings.max_steps),
        max_threads: as_int32(threads),
    }
    options: dict[str, Any] = {key: value for key, value in limits.items() if key and value is not None}
    if name == "MOSEK":
        options = {"mosek_params": options}
    if settings.tolerance is not None:
        options |= dict.fromkeys(tolerances, settings.tolerance)
    return _DEFAULTS.get(name, {}) | options
