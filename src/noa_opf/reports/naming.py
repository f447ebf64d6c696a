"""What a run is called."""

from collections.abc import Sequence
from typing import Any

from noa_opf.declaration import declarations
from noa_opf.grid.case import Case
from noa_opf.grid.scenario import Scenario
from noa_opf.methods.settings import Settings, flatten

BARE = ("case", "solver", "method")  # their values speak for themselves
ALWAYS_SHOWN = (*BARE, "mu", "eps_tol")


def as_typed(value: object) -> str:
    """A setting as the command line takes it, in the shortest form that loses nothing."""
    if isinstance(value, float):
        return f"{value:g}" if float(f"{value:g}") == value else repr(float(value))
    if isinstance(value, list | tuple):
        words = ",".join(map(as_typed, value))
        return words if len(value) == 1 else f"[{words}]" if value else "null"
    return "null" if value is None else str(value).lower() if isinstance(value, bool) else str(value)


def run_settings(case: Case, settings: Settings) -> dict[str, Any]:
    """The case's name, its scenario and the settings, under the keys that the command line uses."""
    return {"case": case.name, **_edits(case.scenario), **flatten(settings)}


def run_name(case: Case, settings: Settings, leading: Sequence[str] = ()) -> str:
    """The case and its scenario, the solver, the method, and the settings that tell runs apart.

    The settings whose command-line keys are `leading` come first, even at their defaults.
    """
    values, defaults = run_settings(case, settings), _edits(Scenario()) | flatten(Settings())
    first = [
        {"case.source": "case", "solver.backend": "solver", "method.name": "method"}.get(k, k)
        for k in leading
    ]
    shown = [key for key in values if key in ALWAYS_SHOWN or values[key] != defaults[key]]
    return " ".join(_word(key, values[key]) for key in dict.fromkeys(first + shown) if key in values)


def _edits(scenario: Scenario) -> dict[str, Any]:
    return {declared.key: getattr(scenario, name) for name, declared in declarations(scenario).items()}


def _word(key: str, value: object) -> str:
    return str(value) if key in BARE else f"{key.removeprefix('case.')}={as_typed(value)}"
