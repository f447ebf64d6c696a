"""The `noa-opf` command: compose the config, run its job or its sweep, and choose the exit code."""

import re
import sys
from argparse import Namespace
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import hydra

# `hydra.main` discards what the jobs return, so runs are started one level below it.
from hydra._internal.hydra import Hydra
from hydra._internal.utils import create_config_search_path, get_args_parser
from hydra.core.config_search_path import SearchPathQuery
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.errors import HydraException, MissingConfigException
from hydra.types import RunMode
from omegaconf.errors import OmegaConfBaseException

from noa_opf.cli import launchers, stop, sweep
from noa_opf.cli.job import run_job
from noa_opf.cli.overrides import explain_missing_option, quote_text
from noa_opf.cli.request import Launch
from noa_opf.errors import InputError
from noa_opf.formats import catalogue
from noa_opf.reports.screen import complain

CONFIGS = "pkg://noa_opf.conf"
CASES_WITH_A_FILE = ("polish2383wp",)


def main(argv: Sequence[str] | None = None) -> int:
    """0: solved or bounded. 1: any other ending. 2: bad input. 128 + n: stopped by signal n."""
    arguments = get_args_parser().parse_intermixed_args(argv)
    arguments.overrides = [quote_text(override) for override in arguments.overrides]
    register_cases()
    try:
        return _show() if _only_asks(arguments) else _run(arguments)
    except MissingConfigException as error:
        complain(explain_missing_option(error))
    except (InputError, HydraException, OmegaConfBaseException, OSError) as error:
        unknown = re.match(r"Could not override '([^']*)'", str(error))
        complain(f"there is no setting {unknown[1]}; --help lists them" if unknown else str(error))
    except KeyboardInterrupt:
        return stop.exit_code() or 130
    finally:
        GlobalHydra.instance().clear()
    return 2


def register_cases() -> None:
    """Make every name in the catalogue an option of the `case` group."""
    for name in catalogue.names():
        if name not in CASES_WITH_A_FILE:
            ConfigStore.instance().store(group="case", name=name, node={"source": name})


def _only_asks(arguments: Namespace) -> bool:
    flags = ("help", "hydra_help", "cfg", "info", "shell_completion")
    return any(getattr(arguments, flag) for flag in flags)


def _show() -> int:
    """Let Hydra answer --help, --cfg and the like. It runs no job for them."""
    sys.argv[1:] = [quote_text(word) for word in sys.argv[1:]]
    hydra.main(CONFIGS, "config", version_base="1.3")(lambda config: None)()
    return 0


def _run(arguments: Namespace) -> int:
    hydra.version.setbase("1.3")
    primary = str(Path(arguments.config_path).absolute()) if arguments.config_path else CONFIGS
    search_path = create_config_search_path(primary)
    if arguments.config_dir:
        extra = f"file://{Path(arguments.config_dir).absolute()}"
        search_path.prepend("command-line", extra, anchor=SearchPathQuery(provider="schema"))
    app = Hydra.create_main_hydra2("noa-opf", search_path)
    name, overrides = arguments.config_name or "config", arguments.overrides

    config = app.compose_config(name, overrides, RunMode.MULTIRUN, validate_sweep_overrides=False)
    if arguments.multirun or config.hydra.mode == RunMode.MULTIRUN:
        folder = Path(config.hydra.sweep.dir).absolute()
        launch = Launch.here(stop_file=folder / "stop", parallel=launchers.is_parallel(config.hydra.launcher))
        # Composing again would name a new folder after a later moment.
        overrides = [*overrides, "hydra.mode=MULTIRUN", quote_text(f"hydra.sweep.dir={folder}")]
        with launchers.prepared(config.hydra.launcher), stop.listening(launch.stop_file):
            batches = app.multirun(name, partial(run_job, launch=launch), overrides)
        return sweep.conclude([job.return_value for batch in batches for job in batch], folder)

    with stop.listening():
        job = app.run(name, partial(run_job, launch=Launch.here()), [*overrides, "hydra.mode=RUN"])
    return stop.exit_code() or int(job.return_value.exit_code)
