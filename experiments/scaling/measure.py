"""The measurements of one case. Each is meant for a fresh process."""

import math
import re
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from threadpoolctl import threadpool_limits

import noa_opf
from experiments.records import Row, gap
from noa_opf.conic.bound import DualBound
from noa_opf.conic.memory import needed_bytes
from noa_opf.conic.native.backend import NativeBackend
from noa_opf.grid.per_unit import build_network
from noa_opf.methods.candidates import Candidates
from noa_opf.methods.clock import Clock
from noa_opf.methods.iterate import recover
from noa_opf.methods.preflight import require_memory
from noa_opf.methods.spectra import measure
from noa_opf.record.settings import Settings
from noa_opf.relaxation.cheaper_bags import plain_bags
from noa_opf.relaxation.model import Relaxation
from noa_opf.relaxation.multipliers import to_certificate, to_multipliers

RELAXATION = ("read", "bags", "assembly", "analysis", "solve", "bound")
STAGES = (*RELAXATION, "eigenvalues", "polish", "check")
WARM_UP = "case30"  # solved first, so that no stage pays for loading or compiling code
IPOPT_SECONDS = 900  # for the polish, and for Ipopt alone: with no point to find, it runs for hours


def stage_by_stage(name: str, threads: int, ipopt_limit: float = IPOPT_SECONDS) -> Row:
    with threadpool_limits(threads):
        _run_stages(WARM_UP, Settings(threads=threads), IPOPT_SECONDS)
        row = _run_stages(name, Settings(threads=threads), ipopt_limit)
    return row | {
        "solver_step_seconds": row["solve_seconds"] / max(row["solver_steps"], 1),
        "relaxation_seconds": sum(row.get(f"{stage}_seconds", 0) for stage in RELAXATION),
        "total_seconds": sum(row.get(f"{stage}_seconds", 0) for stage in STAGES),
        "total_megabytes": max(row.get(f"{stage}_megabytes", 0) for stage in STAGES),
    }


def ipopt_alone(name: str, limit: float = IPOPT_SECONDS) -> Row:
    noa_opf.solve(noa_opf.load_case(WARM_UP), method="local", local_solver="ipopt")
    row: Row = {}
    with _measured("ipopt", row):
        result = noa_opf.solve(
            noa_opf.load_case(name), method="local", local_solver="ipopt", time_limit=limit
        )
    return row | {"ipopt_status": result.status, "ipopt_cost": result.cost}


def _run_stages(name: str, settings: Settings, ipopt_limit: float) -> Row:
    row: Row = {}
    with _measured("read", row):
        case = noa_opf.load_case(name)
        network = build_network(case, settings.formulation)
    with _measured("bags", row):
        bags = plain_bags(network.size, network.branches.from_bus, network.branches.to_bus)
    with _measured("assembly", row):
        model = Relaxation(network, bags=bags)
    require_memory(model, settings)
    with _measured("analysis", row):
        solver = NativeBackend(model.problem, settings.solver, settings.thread_count, print)
    with _measured("solve", row):
        solution = solver.solve(None, math.inf)
    row |= {
        "buses": network.size,
        "cliques": len(model.pattern.cliques),
        "largest_bag": int(model.pattern.sizes.max()),
        "complex_variables": model.pattern.order + len(model.pattern.pairs),
        "estimated_megabytes": needed_bytes(model.pattern, "native") / 1e6,
        "status": solution.status,
        "solver_steps": solution.steps,
    }
    if solution.x is None or solution.multipliers is None:
        return row

    with _measured("bound", row):
        certificate = to_certificate(model, solution.multipliers)
        bound = DualBound(model.problem).value(to_multipliers(model, certificate))
    with _measured("eigenvalues", row):
        spectra = measure(model.pattern, solution.x)
    with _measured("polish", row):
        candidates = Candidates(case, network, Clock(ipopt_limit, noa_opf.Progress()))
        candidates.polish(recover(model, solution.x))
    row |= {
        "relaxation_cost": model.cost(solution.x) if solution.status == "solved" else None,
        "lower_bound": bound if math.isfinite(bound) else None,
        "bad_bags": int((spectra.second > settings.eps_tol).sum()),
    }
    if candidates.incumbent is None:
        return row

    with _measured("check", row):
        point = candidates.checked(candidates.incumbent.dispatch)
    return row | {"cost": point.cost, "gap": gap(point.cost, row["lower_bound"])}


@contextmanager
def _measured(stage: str, row: Row) -> Iterator[None]:
    """Add the stage's seconds, and the most memory that the process held during it."""
    Path("/proc/self/clear_refs").write_text("5")  # Linux's code for resetting the peak
    started = time.perf_counter()
    yield
    row[f"{stage}_seconds"] = time.perf_counter() - started
    [kibibytes] = re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())
    row[f"{stage}_megabytes"] = int(kibibytes) * 1024 / 1e6
