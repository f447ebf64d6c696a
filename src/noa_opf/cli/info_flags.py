"""The flags that run no job, such as --help, --cfg and --ui."""

import os
import re
import warnings
from argparse import Namespace

from hydra.types import RunMode
from omegaconf import OmegaConf

from noa_opf.cli.arguments import parser
from noa_opf.cli.config.request import Launch, by_key
from noa_opf.cli.config.run_settings import all_settings
from noa_opf.cli.hydra_adapter import Hydra
from noa_opf.declaration import Declaration
from noa_opf.errors import InputError
from noa_opf.formats import catalogue
from noa_opf.reports.comparing.comparison import compare
from noa_opf.reports.text.naming import as_typed
from noa_opf.reports.text.screen import show
from noa_opf.tracking.store import Destination
from noa_opf.version import package_version

EXAMPLES = """\
noa-opf solves AC optimal power flow, and proves how far from optimal its answer can be.
  noa-opf case9                                     a case by name
  noa-opf my_grid.m method=global                   a MATPOWER file, to a proven optimum
  noa-opf -m case30 "case.branch_out=range(1,42)"   a sweep: every single branch outage
  noa-opf case30 batch.samples=100 batch.noise=0.1  a batch: a data set of 100 random loads"""
FLAGS = """\
  -m             sweep over every combination of the values, as in mu=1e5,1e7
  --json         print result.json alone, or a line for each job; the rest goes to stderr
  --compare      compare the methods in the FOLDERs that follow, and write a report to hydra.run.dir
  --rerun X      solve a run's folder or MLflow id again; --force accepts a plug-in that has changed
  --ui           serve MLflow's UI on 127.0.0.1; --port moves it from 5000
  --cfg job (the settings in use), --list-cases, --version, --hydra-help, -sc install=bash (completion)"""


def answer(arguments: Namespace, app: Hydra) -> int | None:
    """Act on such a flag, and return the exit code. None if the command has none."""
    name, overrides = arguments.config_name, arguments.overrides
    if arguments.help:
        show(_help_text())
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
    elif arguments.compare:
        _compare(app, arguments)
    elif arguments.ui:
        return _serve_ui(app, arguments)
    else:
        return None
    return 0


def _help_text() -> str:
    return "\n".join([EXAMPLES, *map(_line, all_settings().values()), FLAGS])


def _line(declared: Declaration) -> str:
    default = None if declared.default in ((), {}) else declared.default
    meaning = declared.meaning[0].lower() + declared.meaning[1:]
    if declared.key in ("solver", "method"):
        choices = declared.check.wanted.removeprefix("one of ")
        meaning += f":\n{'':31}{choices}" if declared.key == "method" else f": {choices}"
    return f"  {declared.key}={as_typed(default)}".ljust(29) + f"  {meaning}"


def _complete(app: Hydra, name: str, overrides: list[str]) -> None:
    """Tab completion. Hydra gets the last word alone, as it would reject our flags or a bare case."""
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

    return serve(store_of(app, arguments.config_name, arguments.overrides), arguments.port)


def store_of(app: Hydra, name: str, overrides: list[str]) -> Destination:
    """The MLflow store that a command names, whether or not it logs to it."""
    config = app.compose_config(name, overrides, RunMode.MULTIRUN)
    tracking = OmegaConf.to_container(config.tracking, resolve=True)
    return Launch.here().destination(by_key({"tracking": tracking}) | {"tracking.enabled": True})


def _compare(app: Hydra, arguments: Namespace) -> None:
    for word in arguments.overrides:
        if not word.startswith("hydra.run.dir="):
            raise InputError(f"--compare takes folders, and hydra.run.dir for its report, but not {word}")
    if not arguments.folders:
        raise InputError("--compare needs the folder of a sweep or of a run")
    comparison = compare(*arguments.folders)
    folder = app.compose_config(arguments.config_name, arguments.overrides, RunMode.RUN).hydra.run.dir
    show(f"{comparison}\n")
    with warnings.catch_warnings(record=True) as moves:
        warnings.simplefilter("always", UserWarning)
        comparison.save(folder)
    for move in moves:
        show(f"note: {move.message}")
    show(f"the report is {os.path.join(folder, 'comparison.html')}")
