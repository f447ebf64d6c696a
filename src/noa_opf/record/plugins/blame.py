"""Which plug-in an exception came from."""

import traceback
from collections.abc import Mapping
from typing import NamedTuple


class Blame(NamedTuple):
    message: str  # one line, which names the plug-in
    traceback: str  # from the plug-in's own code on


def blame_plugin(error: BaseException, plugins: Mapping[str, str]) -> Blame | None:
    """None unless the error arose within one of these plug-ins, which are given by their settings' keys."""
    names = {key: plugin.replace(":", ".") for key, plugin in plugins.items()}
    trace, start, culprit = error.__traceback__, None, None
    while trace:
        module = str(trace.tb_frame.f_globals.get("__name__"))
        place = f"{module}.{trace.tb_frame.f_code.co_qualname}."
        in_package = [key for key, name in names.items() if name.split(".")[0] == module.split(".")[0]]
        in_definition = [key for key, name in names.items() if place.startswith(f"{name}.")]
        start = start or (trace if in_package else None)
        culprit = in_definition or culprit or in_package  # the innermost: a method calls the rule
        trace = trace.tb_next
    if not culprit:
        return None
    who = " or ".join(f"{key}={plugins[key]}" for key in culprit)
    what = f"{type(error).__name__}: {error}".splitlines()[0].removesuffix(": ")
    return Blame(f"{who} raised {what}", "".join(traceback.format_exception(type(error), error, start)))
