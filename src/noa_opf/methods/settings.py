"""Every setting of a solve, with its meaning and its check."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any, Literal, Self

from noa_opf.conic.settings import SolverSettings
from noa_opf.errors import InputError
from noa_opf.grid.case import Formulation
from noa_opf.validation import require_choice, require_count, require_flag, require_positive

METHODS = ("hybrid", "paper", "dense", "relaxation", "local")


@dataclass(frozen=True)
class MethodSettings:
    name: str = "hybrid"
    restart_after: int = 3  # `hybrid` restarts from a polished point after this many iterations
    penalty: str = "bad_bags"  # (9a) and (9b); or `all_bags`, the penalty (10a) with no (9b)
    multipliers: Mapping[int, float] = field(default_factory=dict)  # bus number -> factor on its bag's mu

    def __post_init__(self) -> None:
        require_choice("method", self.name, METHODS)
        require_count("method.restart_after", self.restart_after, least=0)
        require_choice("method.penalty", self.penalty, ("bad_bags", "all_bags"))
        if not isinstance(self.multipliers, Mapping):
            raise InputError("method.multipliers must map bus numbers to factors, as in {711: 4}")
        for bus, factor in self.multipliers.items():
            require_count("a bus in method.multipliers", bus, least=0)
            require_positive(f"method.multipliers[{bus}]", factor)


@dataclass(frozen=True)
class Settings:
    solver: SolverSettings = field(default_factory=SolverSettings)
    method: MethodSettings = field(default_factory=MethodSettings)
    mu: float | Literal["auto"] = "auto"  # the penalty's weight, $/h; a number stays as given
    eps_tol: float = 1e-5  # of (9b) and of the rank test
    max_iterations: int = 50  # subproblems after the relaxation
    time_limit: float | None = None  # seconds
    threads: int | None = None  # BLAS included; None is every core
    objective: Literal["cost", "losses"] = "cost"
    flow_limit: Literal["apparent", "real", "current"] = "apparent"
    max_voltage_difference: float | None = None  # (3g), p.u.
    cuts: bool = False  # valid inequalities that tighten the relaxation where angles are limited

    def __post_init__(self) -> None:
        if self.mu != "auto":
            require_positive("mu", self.mu, " or auto")
        require_positive("eps_tol", self.eps_tol)
        require_count("max_iterations", self.max_iterations, least=0)
        if self.time_limit is not None:
            require_positive("time_limit", self.time_limit)
        if self.threads is not None:
            require_count("threads", self.threads, least=1)
        require_choice("objective", self.objective, ("cost", "losses"))
        require_choice("flow_limit", self.flow_limit, ("apparent", "real", "current"))
        if self.max_voltage_difference is not None:
            require_positive("max_voltage_difference", self.max_voltage_difference)
        require_flag("cuts", self.cuts)

    @property
    def formulation(self) -> Formulation:
        return Formulation(self.objective, self.flow_limit, self.max_voltage_difference)

    @property
    def thread_count(self) -> int:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        return self.threads or cores or 1

    @property
    def uses_textbook_model(self) -> bool:
        """`method=dense` goes through CVXPY, but for the native solver, which gets it as one bag."""
        return self.method.name == "dense" and self.solver.backend != "native"

    @classmethod
    def from_mapping(cls, values: Mapping[str, Any]) -> Self:
        """`solver` and `method` may each be a name, or a mapping of their own settings."""
        groups = {}
        for key, group in (("solver", SolverSettings), ("method", MethodSettings)):
            value = values.get(key, {})
            groups[key] = _build(group, value, f"{key}.") if isinstance(value, Mapping) else group(value)
        settings: Self = _build(cls, {**values, **groups}, "")
        return settings


def _build(group: Any, values: Mapping[str, Any], prefix: str) -> Any:
    known = [entry.name for entry in fields(group)]
    for key in values:
        if key not in known:
            raise InputError(f"there is no setting {prefix}{key}; there are {', '.join(known)}")
    return group(**values)
