"""Every setting of a solve, with its meaning and its check."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any, Literal, Self

from noa_opf.conic.solver_settings import HurriedSettings, SolverSettings
from noa_opf.declaration import (
    FLAG,
    NOT_NEGATIVE,
    POSITIVE,
    Check,
    Declaration,
    build_group,
    check_settings,
    count_from,
    declarations,
    one_of,
    setting,
)
from noa_opf.errors import InputError
from noa_opf.grid.case import Formulation
from noa_opf.grid.outages import Security
from noa_opf.record.plugins.plugin import TARGET, Plugin, as_plugin, default_arguments, is_dotted_path, remade
from noa_opf.record.traits import TRAITS, Traits
from noa_opf.relaxation.orders import ORDERS
from noa_opf.resources import usable_cores

FORMULATION = ("objective", "flow_limit", "max_voltage_difference")  # the settings that state the problem
METHODS = tuple(TRAITS)
PLUGGABLE = ("mu", "bags", "method")
PARAMETERS = "plugin_parameters"  # the key that stored settings have for them, if there are any
OWNERS = {  # the built-in methods that take each of the `method` settings
    "restart_after": ("hybrid",),
    **dict.fromkeys(("penalty", "multipliers"), ("hybrid", "paper", "dense")),
    **dict.fromkeys(("reactive_weight", "loss_weight"), ("penalised",)),
}
_ON_LINES = ("hybrid",)  # those of them that take the line penalty unless told otherwise
_WEIGHT = NOT_NEGATIVE.or_null()
_FACTORS = Check(
    "a map from bus numbers to factors, as in {711: 4}", lambda value: isinstance(value, Mapping)
)
_RECORDS = Check(
    "as result.json has it",
    lambda records: (
        isinstance(records, dict)
        and all(isinstance(one, dict) and one.keys() == {"name", "parameters"} for one in records.values())
    ),
)


def _or_plugin(check: Check) -> Check:
    return Check(
        f"{check.wanted}, or a plug-in", lambda value: isinstance(value, Plugin) or check.accepts(value)
    )


@dataclass(frozen=True)
class MethodSettings:
    """The method's name, and the settings of the built-in methods. Each takes those that it has."""

    name: str = setting("method", "hybrid", _or_plugin(one_of(*METHODS)), "how the problem is solved")
    restart_after: int = setting(
        "method.restart_after", 3, count_from(0), "iterations before hybrid restarts; on lines, stalled ones"
    )
    penalty: str = setting(
        "method.penalty",
        "auto",
        one_of("auto", "lines", "bad_bags", "all_bags"),
        "bad_bags is (9a) with (9b), all_bags is (10a), lines is ours",
    )
    multipliers: Mapping[int, float] = setting(
        "method.multipliers", {}, _FACTORS, "factors on mu for the bags of some buses, as in {711: 4}"
    )
    reactive_weight: float | None = setting(
        "method.reactive_weight", None, _WEIGHT, "penalised: $/h for each p.u. of reactive output"
    )
    loss_weight: float | None = setting(
        "method.loss_weight", None, _WEIGHT, "penalised: $/h for each p.u. lost on a problem line"
    )

    @property
    def traits(self) -> Traits:
        return self.name.traits if isinstance(self.name, Plugin) else TRAITS[self.name]

    def __post_init__(self) -> None:
        check_settings(self)
        for name, owners in OWNERS.items():  # one that is null unless it is given cannot be shared
            is_given = getattr(MethodSettings, name, 0) is None and getattr(self, name) is not None
            if is_given and self.name not in owners:
                raise InputError(
                    f"method.{name} is a setting of method={owners[0]}, and not of method={self.name}"
                )
        for bus, factor in self.multipliers.items():
            count_from(0).require("a bus in method.multipliers", bus)
            POSITIVE.require(f"method.multipliers[{bus}]", factor)


# The built-in methods' settings, with the values that they have beside a plug-in.
_OF_METHODS = {key: one for key, one in vars(MethodSettings(penalty="bad_bags")).items() if key != "name"}


@dataclass(frozen=True)
class Settings:
    solver: SolverSettings = field(default_factory=SolverSettings)
    method: MethodSettings = field(default_factory=MethodSettings)
    mu: float | str = setting(
        "mu",
        "auto",
        _or_plugin(POSITIVE.or_word("auto")),
        "the penalty's weight: a number, auto, or your own rule",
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
    bags: str = setting(
        "bags",
        "auto",
        _or_plugin(one_of("auto", *ORDERS)),
        "the order of elimination: auto, min_fill, min_degree, or your own",
    )
    secure: Security = Security()  # noqa: RUF009
    repeats: int = setting(
        "repeats", 1, count_from(1), "solve this many times, and report the median seconds"
    )

    def __post_init__(self) -> None:
        check_settings(self)
        method, traits = self.method.name, self.method.traits
        if self.tighten and not traits.solves_sdps:
            raise InputError(f"tighten=true tightens the relaxation, and method={method} solves none")
        if self.tighten and traits.blocks == "branches":
            raise InputError(f"tighten=true needs bags, and method={method} has none; cuts=true suits it")
        if self.method.penalty == "lines" and self.method.multipliers:
            raise InputError("method.multipliers weighs bags, and method.penalty=lines weighs lines")
        if self.bags != "auto" and traits.blocks != "bags":
            raise InputError(f"bags={self.bags} splits the network into bags, and method={method} has none")

    @property
    def auto_penalty(self) -> str:
        """What `method.penalty=auto` stands for. A `mu` or multipliers of the user's are meant for bags."""
        is_weighted = self.mu != "auto" or self.method.multipliers
        return "lines" if self.method.name in _ON_LINES and not is_weighted else "bad_bags"

    def with_penalty(self, begun_with: object = None) -> Self:
        """These settings with `auto` replaced by the penalty itself, which is what a run records.

        A resumed run keeps `bad_bags` if it was `begun_with` that, which was once the default.
        """
        if self.method.penalty != "auto":
            return self
        penalty = "bad_bags" if begun_with == "bad_bags" else self.auto_penalty
        return replace(self, method=replace(self.method, penalty=penalty))

    @property
    def penalises_lines(self) -> bool:
        return self.method.penalty == "lines" and self.method.name in OWNERS["penalty"]

    @property
    def has_own_point(self) -> bool:
        """Whether the method's iterates count as its attempts at a point."""
        traits = self.method.traits
        return traits.seeks_rank_one or (isinstance(self.method.name, Plugin) and not traits.proves)

    @property
    def plugins(self) -> dict[str, Plugin]:
        """The plug-ins, by the key of their setting."""
        values = zip(PLUGGABLE, (self.mu, self.bags, self.method.name), strict=True)
        return {key: value for key, value in values if isinstance(value, Plugin)}

    @property
    def plugin_records(self) -> dict[str, Any]:
        """The same as result.json holds them: each one's name, parameters and hash of its source."""
        return {key: plugin.record() for key, plugin in self.plugins.items()}

    @property
    def formulation(self) -> Formulation:
        return Formulation(self.objective, self.flow_limit, self.max_voltage_difference)

    @property
    def seconds_allowed(self) -> float | None:
        return self.time_limit or self.method.traits.time_limit

    @property
    def thread_count(self) -> int:
        return self.threads or usable_cores()

    @property
    def conic_solver(self) -> SolverSettings:
        """`solver`, but Clarabel in place of the native one for blocks that form no chordal pattern."""
        is_unfit = self.method.traits.blocks == "branches" and self.solver.backend == "native"
        solver = replace(self.solver, backend="clarabel") if is_unfit else self.solver
        return HurriedSettings(**vars(solver)) if self.penalises_lines else solver

    @property
    def uses_textbook_model(self) -> bool:
        """`method=dense` goes through CVXPY, but the native solver and the cuts get it as one bag."""
        return self.method.traits.dense and self.solver.backend != "native" and not self.tighten

    def as_mapping(self) -> dict[str, Any]:
        """The settings as result.json holds them, which `from_mapping` takes again."""
        records = {
            key: {"name": plugin, "parameters": plugin.parameters}
            for key, plugin in self.plugins.items()
            if plugin.parameters
        }
        values = asdict(self)
        if records:
            values[PARAMETERS] = records
        return values

    @classmethod
    def from_mapping(cls, values: Mapping[str, Any], directory: Path | None = None) -> Self:
        """`solver` and `method` may each be a name, or a mapping of their own settings.

        Plug-ins are imported, from `directory` or else the working directory too.
        """
        values = _with_parameters(values, directory)
        solver = values.get("solver", {})
        built: dict[str, Any] = {
            "solver": build_group(
                SolverSettings, solver if isinstance(solver, Mapping) else {"backend": solver}, "solver."
            ),
            "method": _method(values.get("method", {}), directory),
            "secure": _security(values.get("secure")),
            **{key: as_plugin(key, values[key], directory) for key in ("mu", "bags") if key in values},
        }
        settings: Self = build_group(cls, {**values, **built}, "")
        return settings

    @classmethod
    def from_summary(cls, summary: Mapping[str, Any]) -> Self:
        """The settings in a result.json. Plug-ins stay records: nothing that a file names is imported."""
        values = {"local_solver": "ipopt"} | summary["settings"]  # a run from before that setting used Ipopt
        values.pop(PARAMETERS, None)
        plugins = {key: Plugin.from_record(record) for key, record in summary.get("plugins", {}).items()}
        multipliers = {int(bus): factor for bus, factor in values["method"]["multipliers"].items()}
        method = values["method"] | {"multipliers": multipliers}
        if "method" in plugins:
            method["name"] = plugins["method"]
        groups = {
            "solver": build_group(SolverSettings, values["solver"], "solver."),
            "method": build_group(MethodSettings, method, "method."),
            "secure": _security(values.get("secure")),
        }
        settings: Self = build_group(cls, values | plugins | groups, "")
        return settings


_GROUPS = {"solver": SolverSettings, "method": MethodSettings, "secure": Security}


def _with_parameters(values: Mapping[str, Any], directory: Path | None) -> dict[str, Any]:
    """Stored settings only name their plug-ins. Each gets its parameters, unless the user has replaced it."""
    values = dict(values)
    records = values.pop(PARAMETERS, {})
    _RECORDS.require(PARAMETERS, records)
    for key, record in records.items():
        given = values.get(key)
        is_group = key == "method" and isinstance(given, Mapping) and given.keys() <= {"name", *_OF_METHODS}
        group = dict(values[key]) if is_group else {"name": given}
        if is_dotted_path(group.get("name")) and group["name"] == record["name"]:
            plugin = remade(key, record, directory)
            values[key] = group | {"name": plugin} if is_group else plugin
    return values


def _method(value: Any, directory: Path | None) -> MethodSettings:
    """From a name, a callable, or a mapping with a `name` or a `_target_`. Its other keys are parameters."""
    values = dict(value) if isinstance(value, Mapping) else {"name": value}
    name = values.pop("name", MethodSettings.name)
    shared = {key: values.pop(key) for key in _OF_METHODS if key in values}
    if TARGET in values or is_dotted_path(name):
        config = {TARGET: name} | values
        if shared.get("penalty") == "auto":
            shared["penalty"] = _OF_METHODS["penalty"]
        defaults = default_arguments("method", config[TARGET], directory)
        taken = [key for key in shared if key in defaults and _is_meant(key, shared[key], defaults[key])]
        name, values = config | {key: shared.pop(key) for key in taken}, {}
    name = as_plugin("method", name, directory)
    settings: MethodSettings = build_group(MethodSettings, {"name": name, **shared, **values}, "method.")
    return settings


def _security(value: Any) -> Security:
    """From a mapping of its settings, or from the outages alone."""
    security: Security = build_group(
        Security, value if isinstance(value, Mapping) else {"outages": value}, "secure."
    )
    return security


def _is_meant(key: str, value: object, own_default: object) -> bool:
    """Whether a value under a built-in method's key is for a plug-in that has a parameter of that name.

    The config always holds these keys, so one at its default may mean something else to the plug-in.
    """
    return value != _OF_METHODS[key] or (value is not None and type(value) is type(own_default))


def declared_settings() -> list[Declaration]:
    groups = (SolverSettings, MethodSettings, Settings, Security)
    return [declared for group in groups for declared in declarations(group).values()]


def flatten(settings: Settings | Mapping[str, Any]) -> dict[str, Any]:
    """The settings, or those that a file holds of them, under the keys that the command line uses."""
    values = asdict(settings) if isinstance(settings, Settings) else settings
    return {"solver": None, "method": None} | {
        declared.key: stated[name]
        for key, group in {"": Settings, **_GROUPS}.items()
        for name, declared in declarations(group).items()
        if name in (stated := values.get(key, {}) if key else values)
    }
