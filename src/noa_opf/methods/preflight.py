"""Refuse what cannot work before any time is spent on it."""

from collections.abc import Callable

import numpy as np

from noa_opf.conic.memory import needed_bytes
from noa_opf.errors import InputError
from noa_opf.grid.case import Case
from noa_opf.grid.network import Network
from noa_opf.grid.per_unit import build_network
from noa_opf.grid.periods import Periods
from noa_opf.record.settings import Settings
from noa_opf.relaxation.model import Relaxation
from noa_opf.resources import available_bytes

# An interior-point step on one n x n block costs n^6, and a step of SCS n^3.
_DENSE_BUSES = 60
_DENSE_BUSES_WITH_SCS = 300
_SLOW_STEP = 3e9  # the cubes of the real blocks' entries: a general solver's step then takes seconds


def preflight(case: Case, settings: Settings, note: Callable[[str], None] = lambda text: None) -> Network:
    """The case's network, if these settings suit it. `note` hears what the user should know beforehand."""
    network = build_network(case, settings.formulation)
    if case.periods and settings.secure:
        raise InputError(
            "secure does not go with a horizon or with storage: the states after outages have no time"
        )
    if case.periods:
        Periods(case, settings.formulation)
    if settings.secure:
        settings.secure.keys(case)
    solver, method = settings.solver, settings.method
    if solver.backend == "cvxpy":
        from noa_opf.conic.cvxpy_solvers import solver_name  # CVXPY is slow to import

        solver_name(solver)
    limit = _DENSE_BUSES_WITH_SCS if solver_family(settings) == "scs" else _DENSE_BUSES
    # The textbook model has one matrix for all islands.
    size = network.size if settings.uses_textbook_model else np.bincount(network.buses.island).max()
    if method.traits.dense and size > limit:
        raise InputError(
            f"method={method.name} takes at most {_DENSE_BUSES} buses "
            f"({_DENSE_BUSES_WITH_SCS} with solver=scs), and {case.name} has {size}: use method=paper"
        )
    if method.traits.dense and method.multipliers:
        raise InputError(f"method.multipliers weighs bags, and method={method.name} has none")
    if len(unknown := np.setdiff1d(list(method.multipliers), network.buses.numbers)):
        raise InputError(f"method.multipliers names bus {unknown[0]}, which is not in service in {case.name}")
    for text in (*case.notes, *network.notes, *(settings.secure.notes(case) if settings.secure else ())):
        note(text)
    if settings.time_limit is None and (seconds := method.traits.time_limit):
        note(f"With no time_limit, method={method.name} takes at most {seconds:.0f} s.")
    return network


def fits_in_memory(model: Relaxation, settings: Settings, copies: int = 1) -> bool:
    return copies * needed_bytes(model.pattern, solver_family(settings)) <= available_bytes()


def require_memory(model: Relaxation, settings: Settings) -> None:
    needed, available = needed_bytes(model.pattern, solver_family(settings)), available_bytes()
    if needed > available:
        advice = "method=local" if settings.solver.backend == "native" else "solver=native"
        raise InputError(
            f"with bags of up to {model.pattern.sizes.max()} buses, solver={settings.solver.backend} "
            f"needs about {needed / 1e9:.1f} GB, and {available / 1e9:.1f} GB are free; {advice} needs less"
        )


def solver_warning(model: Relaxation, settings: Settings) -> str | None:
    """What a user who chose another solver should hear before the wait."""
    family = solver_family(settings)
    if settings.conic_solver.backend != settings.solver.backend:
        return "Clarabel solves the second-order cone relaxation: the native solver needs a chordal pattern."
    is_unlimited = settings.time_limit is None and settings.solver.max_steps is None
    if family == "scs" and is_unlimited and not settings.penalises_lines:
        return (
            "SCS often falls short of the accuracy that rank one needs. It is then stopped, and the run ends "
            "with a checked point and a bound. solver=native has no such trouble."
        )
    orders = np.array([len(clique) for clique in model.pattern.cliques], float)
    if family not in ("native", "scs") and ((orders * (2 * orders + 1)) ** 3).sum() > _SLOW_STEP:
        backend = settings.solver.backend
        return f"On bags this large, solver={backend} needs minutes; the default, solver=native, seconds."
    return None


def solver_family(settings: Settings) -> str:
    return (settings.solver.name or settings.conic_solver.backend).lower()
