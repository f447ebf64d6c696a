"""What a run is called."""

import hashlib
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from noa_opf.declaration import declarations
from noa_opf.grid.case import Case
from noa_opf.grid.own_limits import spelled
from noa_opf.grid.scenario import Scenario
from noa_opf.record.settings import Settings, flatten

BARE = ("case", "solver", "method")  # their values speak for themselves
ALWAYS_SHOWN = (*BARE, "mu", "eps_tol")
_MAPS = ("case.limits", "case.storage")
LONGEST_PARAMETER = 40  # letters of its value, in a name


def as_typed(value: object) -> str:
    """A setting as the command line takes it, without the rounding error that a `range` sweep adds."""
    if isinstance(value, float):
        rounded = float(f"{value:.14g}")
        return f"{rounded:g}" if float(f"{rounded:g}") == rounded else repr(rounded)
    if isinstance(value, list | tuple):
        words = ",".join(map(as_typed, value))
        return words if len(value) == 1 else f"[{words}]" if value else "null"
    return "null" if value is None else str(value).lower() if isinstance(value, bool) else str(value)


def run_settings(case: Case, settings: Settings) -> dict[str, Any]:
    """The case's name, its scenario and the settings, under the keys that the command line uses."""
    about = {f"horizon.{key}": value for key, value in (horizon_figures(case) or {}).items()}
    return {
        "case": case.name,
        **_edits(case.scenario),
        **about,
        **flatten(settings),
        **plugin_parameters(settings),
    }


def horizon_figures(case: Case) -> dict[str, Any] | None:
    if (periods := case.periods) is None:
        return None
    return {"periods": len(periods.rows), "hours": periods.hours, "ramp": periods.ramp}


def plugin_parameters(settings: Settings) -> dict[str, Any]:
    """The parameters of a run's plug-ins, under keys such as `mu.factor`."""
    plugins = settings.plugins.items()
    return {
        name: one for key, plugin in plugins for name, one in parameter_values(key, plugin.parameters).items()
    }


def parameter_values(key: str, parameters: Mapping[str, Any]) -> dict[str, Any]:
    """One plug-in's parameters by their dotted keys. Those of a nested config get a key each."""
    values: dict[str, Any] = {}
    for name, value in parameters.items():
        is_config = isinstance(value, Mapping) and value and all(str(part).isidentifier() for part in value)
        values |= parameter_values(f"{key}.{name}", value) if is_config else {f"{key}.{name}": value}
    return values


def run_name(case: Case, settings: Settings, leading: Sequence[str] = ()) -> str:
    """The case and its scenario, the solver, the method, and the settings that tell runs apart.

    The settings whose command-line keys are `leading` come first, even at their defaults.
    """
    values, defaults = _for_a_name(case, settings), _defaults(settings)
    first = [
        {"case.source": "case", "solver.backend": "solver", "method.name": "method"}.get(k, k)
        for k in leading
    ]
    shown = [key for key in values if key in ALWAYS_SHOWN or values[key] != defaults.get(key)]
    return " ".join(_word(key, values[key]) for key in dict.fromkeys(first + shown) if key in values)


def short_name(case: Case, settings: Settings, swept: Mapping[str, object] | None = None) -> str:
    """A name for MLflow's narrow lists: in a sweep, what it varies and the case; else what is no default."""
    if swept:
        return job_name(case.name, swept)
    values, defaults = _for_a_name(case, settings), _defaults(settings)
    changed = {key: value for key, value in values.items() if value != defaults.get(key)}
    if not settings.secure:
        return words({key: value for key, value in values.items() if key in BARE or key in changed})
    # With the usual words, the lists would cut off all that tells two secure runs apart.
    name = words({key.removeprefix("secure."): value for key, value in changed.items()})
    return name.replace(" outages=all", " N-1")


def job_name(case: str, swept: Mapping[str, object]) -> str:
    """What a sweep varies in one of its jobs, and the name of the job's case."""
    varied = {"case" if key == "case.source" else key: value for key, value in swept.items()}
    return words(varied | {"case": case})


def words(values: Mapping[str, object]) -> str:
    """Settings in few letters, as in `case9 mu=1e5`."""
    return " ".join(
        Path(str(value)).name if key == "case.source" else _word(short_key(key), brief(value))
        for key, value in values.items()
    )


def short_key(key: str) -> str:
    return key.removeprefix("case.").removeprefix("tracking.tags.")


def brief(value: object) -> str:
    """A value in few letters: `1e5` for 100000, which cut short would read as another number."""
    if isinstance(value, int | float) and not isinstance(value, bool) and 0 < abs(value) < 1e300:
        power = re.sub(r"\.?0*e\+?(-?)0*(?=\d)", r"e\1", f"{value:.13e}")
        if len(power) < len(as_typed(value)) and not 1e-3 <= abs(value) < 1e4:
            return power
    return as_typed(value)


def _for_a_name(case: Case, settings: Settings) -> dict[str, Any]:
    """The settings, with long limits and parameters cut short. A hash still tells them apart."""
    values = run_settings(case, settings)
    for key in (*_MAPS, *plugin_parameters(settings)):
        if len(text := as_typed(values[key])) > LONGEST_PARAMETER:
            digest = hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()[:8]
            values[key] = f"{text[: LONGEST_PARAMETER // 2]}...{digest}"
    return values


def _defaults(settings: Settings) -> dict[str, Any]:
    """A run records the penalty that `auto` stood for, which tells it from no other."""
    penalty = "auto" if settings.method.penalty == "auto" else settings.auto_penalty
    return _edits(Scenario()) | flatten(Settings()) | {"method.penalty": penalty, "horizon.hours": 1}


def _edits(scenario: Scenario) -> dict[str, Any]:
    edits = {declared.key: getattr(scenario, name) for name, declared in declarations(scenario).items()}
    return edits | {key: edits[key] and spelled(edits[key], most=None) for key in _MAPS}


def _word(key: str, value: object) -> str:
    return str(value) if key in BARE else f"{key.removeprefix('case.')}={as_typed(value)}"
