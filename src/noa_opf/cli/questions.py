"""The flags that run no job."""

import os
import re
from argparse import Namespace

from hydra.types import RunMode
from omegaconf import OmegaConf

from noa_opf.cli.arguments import parser
from noa_opf.cli.hydra_adapter import Hydra
from noa_opf.cli.request import Launch, by_key
from noa_opf.cli.usage import help_text
from noa_opf.errors import InputError
from noa_opf.formats import catalogue
from noa_opf.reports.screen import show
from noa_opf.version import package_version


def answer(arguments: Namespace, app: Hydra) -> int | None:
    """The exit code, if the command was such a question."""
    name, overrides = arguments.config_name, arguments.overrides
    if arguments.help:
        show(help_text())
    elif arguments.version:
        show(f"noa-opf {package_version('noa-opf')}")
    elif arguments.list_cases:
        show("\n".join(catalogue.names()))
    elif arguments.hydra_help:
        app.hydra_help(name, parser(), Namespace(overrides=[]))
    elif arguments.cfg:
        app.show_cfg(name, overrides, arguments.cfg, arguments.package, arguments.resolve)
    elif arguments.info:
        app.show_info(arguments.info, name, overrides)
    elif arguments.shell_completion:
        _complete(app, name, overrides)
    elif arguments.ui:
        return _serve_ui(app, arguments)
    else:
        return None
    return 0


def _complete(app: Hydra, name: str, overrides: list[str]) -> None:
    """Hydra is shown the last word alone: it would stumble over our flags, a bare case or a sweep."""
    if line := os.environ.get("COMP_LINE"):
        word = "" if line.endswith(" ") else line.split()[-1]
        if not re.fullmatch(r"([\w.]+(=\S*)?)?", word):
            return
        os.environ["COMP_LINE"] = f"noa-opf {word}"
    try:
        app.shell_completion(name, overrides)
    except (ValueError, KeyError):
        raise InputError("-sc takes install=bash, install=zsh or install=fish") from None


def _serve_ui(app: Hydra, arguments: Namespace) -> int:
    from noa_opf.tracking.ui import serve

    config = app.compose_config(arguments.config_name, arguments.overrides, RunMode.MULTIRUN)
    tracking = OmegaConf.to_container(config.tracking, resolve=True)
    values = by_key({"tracking": tracking}) | {"tracking.enabled": True}
    return serve(Launch.here().destination(values), arguments.port)
