"""What a run is called."""

from noa_opf.grid.case import Case
from noa_opf.methods.settings import Settings, flatten


def as_typed(value: object) -> str:
    """A setting as the command line takes it, in the shortest form that loses nothing."""
    if isinstance(value, float):
        return f"{value:g}" if float(f"{value:g}") == value else repr(value)
    return "null" if value is None else str(value).lower() if isinstance(value, bool) else str(value)


def run_name(case: Case, settings: Settings) -> str:
    """The case, the solver, the method, and the settings that tell runs apart."""
    values, defaults = flatten(settings), flatten(Settings())
    words = [case.name, values.pop("solver"), values.pop("method")]
    shown = [key for key in values if key in ("mu", "eps_tol") or values[key] != defaults[key]]
    return " ".join(words + [f"{key}={as_typed(values[key])}" for key in shown])
