"""Refuse what cannot work before any time is spent on it."""

import numpy as np

from noa_opf.conic.memory import available_bytes, needed_bytes
from noa_opf.errors import InputError
from noa_opf.grid.case import Case
from noa_opf.grid.network import Network
from noa_opf.grid.per_unit import build_network
from noa_opf.methods.settings import Settings
from noa_opf.relaxation.model import Relaxation

# An interior-point step on one n x n block costs n^6, and a step of SCS n^3.
_DENSE_BUSES = 60
_DENSE_BUSES_WITH_SCS = 300


def preflight(case: Case, settings: Settings) -> Network:
    """The case's network, if these settings suit it."""
    network = build_network(case, settings.formulation)
    solver, method = settings.solver, settings.method
    if solver.backend == "cvxpy":
        from noa_opf.conic.cvxpy_solvers import solver_name  # CVXPY is slow to import

        solver_name(solver)
    limit = _DENSE_BUSES_WITH_SCS if _family(settings) == "scs" else _DENSE_BUSES
    if method.name == "dense" and network.size > limit:
        raise InputError(
            f"method=dense takes at most {_DENSE_BUSES} buses ({_DENSE_BUSES_WITH_SCS} with solver=scs), "
            f"and {case.name} has {network.size}: use method=paper"
        )
    if method.name == "dense" and method.multipliers:
        raise InputError("method.multipliers weighs bags, and method=dense has none")
    if len(unknown := np.setdiff1d(list(method.multipliers), network.buses.numbers)):
        raise InputError(f"method.multipliers names bus {unknown[0]}, which is not in service in {case.name}")
    return network


def fits_in_memory(model: Relaxation, settings: Settings) -> bool:
    return needed_bytes(model.pattern, _family(settings)) <= available_bytes()


def require_memory(model: Relaxation, settings: Settings) -> None:
    needed, available = needed_bytes(model.pattern, _family(settings)), available_bytes()
    if needed > available:
        advice = "method=local" if settings.solver.backend == "native" else "solver=native"
        raise InputError(
            f"with bags of up to {model.pattern.sizes.max()} buses, solver={settings.solver.backend} "
            f"needs about {needed / 1e9:.1f} GB, and {available / 1e9:.1f} GB are free; {advice} needs less"
        )


def _family(settings: Settings) -> str:
    return (settings.solver.name or settings.solver.backend).lower()
