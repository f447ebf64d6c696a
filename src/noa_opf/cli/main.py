"""The `noa-opf` command: compose the config, run its job or its sweep, and choose the exit code."""

import json
import os
import sys
from argparse import Namespace
from collections.abc import Sequence
from contextlib import redirect_stdout
from dataclasses import replace
from functools import partial
from typing import cast

from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from noa_opf.cli import info_flags, stop
from noa_opf.cli.arguments import parse
from noa_opf.cli.config.overrides import explain, literal
from noa_opf.cli.config.request import Launch, asks_for_a_batch
from noa_opf.cli.config.rerun import StoredRun, stored_run
from noa_opf.cli.config.saved_config import NOT_BY_HYDRA
from noa_opf.cli.config.sources import is_collection
from noa_opf.cli.hydra_adapter import Hydra, Loader, create_app, run_once
from noa_opf.cli.outcome import NO_ROOM, Outcome
from noa_opf.cli.run.batch_attempt import Distribute
from noa_opf.cli.run.job import run_job
from noa_opf.cli.run.shared_worker import dismiss_worker
from noa_opf.cli.sweep.launchers import is_parallel
from noa_opf.cli.sweep.parts import launch_parts
from noa_opf.cli.sweep.plan import plan
from noa_opf.cli.sweep.running import run_sweep
from noa_opf.cli.sweep.tuning import Tuner, tune_settings
from noa_opf.errors import InputError
from noa_opf.formats import catalogue
from noa_opf.reports.storage.folders import PARTS
from noa_opf.reports.text.differences import Trace, differences
from noa_opf.reports.text.screen import complain, printable, show
from noa_opf.reports.text.summary import aligned
from noa_opf.workers import collect_seldom

CASES_WITH_A_FILE = ("polish2383wp",)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command.

    Args:
        argv: Its arguments. None is the process's own.

    Returns:
        The exit code. 0: solved or bounded. 1: any other ending. 2: bad input. 128 + n: signal n.
    """
    if argv is None:  # the process is the command's own
        collect_seldom()
    try:
        arguments = parse(argv)
        register_cases()
        app = create_app(arguments.config_path, arguments.config_dir)
        code = info_flags.answer(arguments, app)
        if code is not None:
            return code
        return _run(arguments, app) if arguments.rerun is None else _rerun(arguments, app)
    except (InputError, HydraException, OmegaConfBaseException, OSError) as error:
        complain(explain(error))
        return 1 if isinstance(error, OSError) and error.errno in NO_ROOM else 2
    except KeyboardInterrupt:
        return stop.exit_code() or 130
    finally:
        dismiss_worker()
        GlobalHydra.instance().clear()


def register_cases() -> None:
    """Make every name in the catalogue an option of the `case` group."""
    store = ConfigStore.instance()
    for name in catalogue.names():
        if name not in CASES_WITH_A_FILE and f"{name}.yaml" not in store.repo.get("case", ()):
            store.store(group="case", name=name, node={"source": name})


def _rerun(arguments: Namespace, app: Hydra) -> int:
    of_tracking = [word for word in arguments.overrides if word.lstrip("+").startswith("tracking.")]
    with stored_run(arguments.rerun, info_flags.store_of(app, arguments.config_name, of_tracking)) as stored:
        with redirect_stdout(sys.stderr if arguments.json else sys.stdout):
            arguments.overrides = stored.overrides(arguments.overrides, arguments.force)
        return _run(arguments, app, stored)


def _run(arguments: Namespace, app: Hydra, rerun: StoredRun | None = None) -> int:
    name, overrides = arguments.config_name, [*arguments.overrides, NOT_BY_HYDRA]
    loader, prose = cast(Loader, app.config_loader), sys.stderr if arguments.json else sys.stdout
    with redirect_stdout(prose):  # a plug-in may print as it loads
        config = app.compose_config(
            name, arguments.overrides, RunMode.MULTIRUN, validate_sweep_overrides=False
        )
    launch = Launch.here(json=arguments.json, config_folder=config.hydra.output_subdir, rerun=rerun)
    is_asked = arguments.multirun or config.hydra.mode == RunMode.MULTIRUN
    tune = tune_settings(config)
    is_several = not rerun and is_collection(OmegaConf.select(config, "case.source"))
    is_implied = arguments.several_cases or is_several or tune.metric is not None
    if not is_asked and not is_implied:
        return _run_one(app, name, overrides, launch)

    def sweep_in(folder: str) -> DictConfig:
        # Each composition would otherwise name a new folder, after a later moment.
        fixed = ["hydra.mode=MULTIRUN", f"hydra.sweep.dir={literal(os.path.abspath(folder))}"]
        with redirect_stdout(prose):
            return app.compose_config(name, overrides + fixed, RunMode.MULTIRUN, with_log_configuration=True)

    typed = {word.partition("=")[0] for word in overrides}
    only_run_dir = not is_asked and "hydra.run.dir" in typed and "hydra.sweep.dir" not in typed
    sweep = sweep_in(config.hydra.run.dir if only_run_dir else config.hydra.sweep.dir)
    with redirect_stdout(prose):
        tuner = Tuner(sweep, loader, tune) if tune.metric else None
        jobs = tuner.first_jobs() if tuner else plan(sweep, loader)
    launch = replace(launch, parallel=is_parallel(sweep.hydra.launcher))
    if launch.parallel and not tuner and len(jobs) == 1 and asks_for_a_batch(jobs[0].values):
        only_sweep_dir = "hydra.sweep.dir" in typed and "hydra.run.dir" not in typed
        folder = os.path.abspath(config.hydra.sweep.dir if only_sweep_dir else config.hydra.run.dir)
        parts = partial(launch_parts, sweep_in(os.path.join(folder, PARTS)), loader, jobs[0], launch)
        own = [*jobs[0].overrides, *(word for word in overrides if word.lstrip("+~").startswith("hydra"))]
        return _run_one(app, name, [*own, f"hydra.run.dir={literal(folder)}"], launch, parts)
    with redirect_stdout(prose):
        outcomes, code = run_sweep(sweep, loader, jobs, launch, tuner)
    for outcome in outcomes if launch.json else []:
        show(json.dumps(outcome.unsaved or outcome.summary))
    return code


def _run_one(
    app: Hydra, name: str, overrides: list[str], launch: Launch, distribute: Distribute | None = None
) -> int:
    """A single run, or a single batch."""
    stored = Trace.of(launch.rerun.folder) if launch.rerun else None  # the run may move it aside
    task = partial(run_job, launch=launch, distribute=distribute)
    try:
        with stop.listening(), redirect_stdout(sys.stderr if launch.json else sys.stdout):
            outcome: Outcome = run_once(app, name, task, overrides, launch.config_folder)
    except OSError as error:
        if launch.json and error.errno in NO_ROOM:  # not even for the folder
            show(json.dumps({"status": "failed", "reason": explain(error)}, indent=2))
        raise
    if launch.rerun and stored and outcome.has_result:
        lines = aligned(differences(stored, Trace.of(outcome.folder)))
        text = "\n".join(["", f"against {printable(launch.rerun.origin)}:", *lines])
        show(text, sys.stderr if launch.json else None)
    if launch.json and (outcome.has_result or outcome.status == "failed"):
        show(json.dumps(outcome.unsaved or outcome.summary, indent=2))
    return stop.exit_code() or outcome.exit_code
