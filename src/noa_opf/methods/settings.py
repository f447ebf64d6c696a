"""Every setting of a solve, with its meaning and its check."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any, Literal, Self

from noa_opf.conic.solver_settings import SolverSettings
from noa_opf.declaration import (
    FLAG,
    POSITIVE,
    Check,
    Declaration,
    check_settings,
    count_from,
    declarations,
    one_of,
    setting,
)
from noa_opf.errors import InputError
from noa_opf.grid.case import Formulation
from noa_opf.resources import usable_cores

METHODS = ("hybrid", "paper", "dense", "relaxation", "local", "global")
SEARCH_SECONDS = 600.0  # the time limit of `method=global`, if none is given


@dataclass(frozen=True)
class MethodSettings:
    name: str = setting("method", "hybrid", one_of(*METHODS), "how the problem is solved")
    restart_after: int = setting(
        "method.restart_after", 3, count_from(0), "iterations before hybrid restarts from a polished point"
    )
    penalty: str = setting(
        "method.penalty",
        "bad_bags",
        one_of("bad_bags", "all_bags"),
        "bad_bags is (9a) with (9b); all_bags is (10a)",
    )
    multipliers: Mapping[int, float] = setting(
        "method.multipliers",
        {},
        Check("a map from bus numbers to factors, as in {711: 4}", lambda value: isinstance(value, Mapping)),
        "factors on mu for the bags of some buses, as in {711: 4}",
    )

    def __post_init__(self) -> None:
        check_settings(self)
        for bus, factor in self.multipliers.items():
            count_from(0).require("a bus in method.multipliers", bus)
            POSITIVE.require(f"method.multipliers[{bus}]", factor)


@dataclass(frozen=True)
class Settings:
    solver: SolverSettings = field(default_factory=SolverSettings)
    method: MethodSettings = field(default_factory=MethodSettings)
    mu: float | Literal["auto"] = setting(
        "mu", "auto", POSITIVE.or_word("auto"), "the penalty's weight; a number stays as given"
    )
    eps_tol: float = setting("eps_tol", 1e-5, POSITIVE, "the tolerance of (9b) and of the rank test")
    max_iterations: int = setting("max_iterations", 50, count_from(0), "the most subproblems after (8)")
    time_limit: float | None = setting("time_limit", None, POSITIVE.or_null(), "seconds for the whole solve")
    threads: int | None = setting(
        "threads", None, count_from(1).or_null(), "null is every core, or one for each parallel job"
    )
    objective: Literal["cost", "losses"] = setting(
        "objective", "cost", one_of("cost", "losses"), "what is minimised: cost or losses"
    )
    flow_limit: Literal["apparent", "real", "current"] = setting(
        "flow_limit",
        "apparent",
        one_of("apparent", "real", "current"),
        "what RATE_A limits: apparent, real or current",
    )
    max_voltage_difference: float | None = setting(
        "max_voltage_difference", None, POSITIVE.or_null(), "the limit (3g) on |V_k - V_m|, p.u."
    )
    cuts: bool = setting("cuts", False, FLAG, "add the cuts that angle limits give to the relaxation")
    gap_tol: float = setting("gap_tol", 1e-4, POSITIVE, "the relative gap within which a point is optimal")
    tighten: bool = setting("tighten", False, FLAG, "start from the relaxation with the current cuts")
    local_solver: Literal["native", "ipopt"] = setting(
        "local_solver", "native", one_of("native", "ipopt"), "what polishes a point: native, or ipopt"
    )

    def __post_init__(self) -> None:
        check_settings(self)
        if self.tighten and self.method.name == "local":
            raise InputError("tighten=true tightens the relaxation, and method=local solves none")

    @property
    def formulation(self) -> Formulation:
        return Formulation(self.objective, self.flow_limit, self.max_voltage_difference)

    @property
    def thread_count(self) -> int:
        return self.threads or usable_cores()

    @property
    def uses_textbook_model(self) -> bool:
        """`method=dense` goes through CVXPY, but the native solver and the cuts get it as one bag."""
        return self.method.name == "dense" and self.solver.backend != "native" and not self.tighten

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


def declared_settings() -> list[Declaration]:
    groups = (SolverSettings, MethodSettings, Settings)
    return [declared for group in groups for declared in declarations(group).values()]


def flatten(settings: Settings) -> dict[str, Any]:
    """The settings under the keys that the command line uses."""
    first = {"solver": settings.solver.backend, "method": settings.method.name}
    return first | {
        declared.key: getattr(group, name)
        for group in (settings, settings.solver, settings.method)
        for name, declared in declarations(group).items()
    }
