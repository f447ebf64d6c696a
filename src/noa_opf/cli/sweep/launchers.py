"""A sweep's jobs through Hydra's launcher, with an outcome for each whatever is lost on the way."""

import logging
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from itertools import takewhile
from pathlib import Path
from typing import Any

from hydra.core.config_loader import ConfigLoader
from hydra.core.config_store import ConfigStore
from hydra.core.plugins import Plugins
from hydra.core.utils import filter_overrides
from hydra.types import HydraContext
from omegaconf import DictConfig

from noa_opf.cli import stop
from noa_opf.cli.config.request import Launch, Sweep
from noa_opf.cli.hydra_adapter import Callbacks
from noa_opf.cli.outcome import NO_ROOM, Outcome
from noa_opf.cli.run.job import name_as_typed, run_job
from noa_opf.cli.sweep import on_ray, on_submitit
from noa_opf.cli.sweep.launcher_setup import jobs_at_once, prepared
from noa_opf.cli.sweep.plan import Job
from noa_opf.errors import InputError
from noa_opf.formats import catalogue
from noa_opf.reports.text.screen import complain
from noa_opf.tracking.text import masked

RunAll = Callable[[Callable[..., Any], list[list[str]], int], tuple[dict[int, Any], str | None]]


class _UntilStopped(list[list[str]]):
    """Jobs' overrides, which run out when the sweep is stopped. Launchers take them one by one."""

    def __init__(self, overrides: list[list[str]], stop_file: Path) -> None:
        super().__init__(overrides)
        self._stop_file = stop_file

    def __iter__(self) -> Iterator[list[str]]:
        return takewhile(lambda _: not stop.requested(self._stop_file), super().__iter__())


def is_parallel(launcher: DictConfig) -> bool:
    return not launcher._target_.endswith(".BasicLauncher")


def launch_jobs(
    config: DictConfig,
    loader: ConfigLoader,
    jobs: list[Job],
    launch: Launch,
    finished: Mapping[int, Outcome],
    more: Callable[[Sequence[Outcome], int], list[Job]] | None = None,
) -> list[Outcome]:
    """Each job's outcome. Those that had `finished` are skipped.

    Whenever all have ended, `more` may add to the jobs. It is told how many keep the launcher busy.
    """
    assert launch.sweep and launch.stop_file
    sweep, outcomes, task = launch.sweep, list[Outcome](), partial(run_job, launch=launch)
    sweep.ledger.discard()
    with launching(config, loader, jobs, launch, launch.stop_file) as run_all:
        while waiting := range(len(outcomes), len(jobs)):
            returned, failure = run_all(task, [jobs[number].overrides for number in waiting], waiting.start)
            outcomes += [finished.get(n) or _outcome(n, jobs[n], returned.get(n), sweep) for n in waiting]
            if more and not failure and not stop.requested(launch.stop_file):
                jobs += more(outcomes, jobs_at_once(config.hydra.launcher) if launch.parallel else 1)
    if failure:
        if not any(map(sweep.ledger.read, range(len(jobs)))):
            raise InputError(failure)
        complain(failure)
    sweep.ledger.discard()
    return outcomes


@contextmanager
def launching(
    config: DictConfig, loader: ConfigLoader, jobs: Sequence[Job], launch: Launch, stop_file: Path
) -> Iterator[RunAll]:
    """Set the launcher up. What it yields runs a task for each list of overrides, from a number on.

    That gives what the tasks returned, by their numbers, and a message if the launcher itself failed.
    """
    callbacks = Callbacks(config, launch.config_folder)
    _forget_other_cases(jobs)

    def run_all(
        task: Callable[..., Any], overrides: list[list[str]], start: int
    ) -> tuple[dict[int, Any], str | None]:
        size = max(config.hydra.sweeper.max_batch_size or len(overrides), 1)
        if on_submitit.is_slurm(config.hydra.launcher):
            size = min(size, on_submitit.largest_array())
        launch_batch = _launcher(HydraContext(loader, callbacks), task, config, stop_file)
        returned: dict[int, Any] = {}
        try:
            for first in range(0, len(overrides), size):
                if not stop.requested(stop_file):
                    batch = _UntilStopped(overrides[first : first + size], stop_file)
                    returned |= enumerate(launch_batch(batch, start + first), start + first)
        except Exception as error:  # a worker was killed, or the scheduler would take no job
            if isinstance(error, OSError) and error.errno in NO_ROOM:
                raise
            if not stop.requested(stop_file):  # which may have left it no job
                return returned, f"the launcher failed: {_first_sentence(error)}"
        return returned, None

    callbacks.on_multirun_start(config=config, config_name=config.hydra.job.config_name)
    with _keeping_passwords(config, jobs, launch), prepared(config.hydra.launcher), stop.listening(stop_file):
        yield run_all
    callbacks.on_multirun_end(config=config, config_name=config.hydra.job.config_name)


def _launcher(
    context: HydraContext, task: Callable[..., Any], config: DictConfig, stop_file: Path
) -> Callable[[list[list[str]], int], Iterable[Any]]:
    """A function that runs a batch of jobs, given the first one's number, and gives what they returned."""
    target = config.hydra.launcher._target_
    if target.endswith(".RayLauncher"):
        return lambda batch, first: on_ray.launch(context, task, config, _announced(batch, first))
    launcher = Plugins.instance().instantiate_launcher(context, task, config)
    if "hydra_submitit_launcher" in target:
        return lambda batch, first: on_submitit.launch(launcher, config, _announced(batch, first), stop_file)
    return lambda batch, first: (job.return_value for job in launcher.launch(batch, first))


def _announced(batch: list[list[str]], first: int) -> Iterator[tuple[int, list[str]]]:
    """Each job's number and overrides, logged as Hydra's launchers log them."""
    for number, overrides in enumerate(batch, first):
        logging.getLogger(__name__).info(f"\t#{number} : {' '.join(filter_overrides(overrides))}")
        yield number, overrides


def _forget_other_cases(jobs: Sequence[Job]) -> None:
    """Take the catalogue's unused names out of Hydra's store, which a launcher copies for each job."""
    used = {f"{job.values.get('case')}.yaml" for job in jobs}
    cases = ConfigStore.instance().repo["case"]
    for name in {f"{name}.yaml" for name in catalogue.names()} - used:
        cases.pop(name, None)


@contextmanager
def _keeping_passwords(config: DictConfig, jobs: Sequence[Job], launch: Launch) -> Iterator[None]:
    """Keep a store's password out of the launcher's log, and out of the files that submitit leaves."""
    addresses = {launch.tracking_uri, *(str(job.values.get("tracking.uri")) for job in jobs)}
    has_password = any(masked(address) != address for address in addresses)
    folder = config.hydra.launcher.get("submitit_folder") if has_password else None
    pickles = Path(folder.partition("%")[0]) if folder else None
    if pickles:
        pickles.mkdir(mode=0o700, parents=True, exist_ok=True)
    plain_record = logging.getLogRecordFactory()  # a filter would not outlive the launcher's new handlers

    def masked_record(*arguments: Any, **options: Any) -> logging.LogRecord:
        record = plain_record(*arguments, **options)
        record.msg = masked(record.msg) if isinstance(record.msg, str) else record.msg
        return record

    logging.setLogRecordFactory(masked_record)
    try:
        yield
    finally:
        logging.setLogRecordFactory(plain_record)
    # Only now: jobs that outlive their sweep still need these. A folder of the user's may hold other sweeps'.
    if pickles and pickles.is_relative_to(config.hydra.sweep.dir):
        for path in pickles.rglob("*.pkl"):
            with suppress(OSError):
                path.unlink()


def _outcome(number: int, job: Job, returned: Outcome | str | None, sweep: Sweep) -> Outcome:
    """A job's outcome, from the launcher or else the ledger. `returned` is text if it says why it is lost."""
    if isinstance(returned, Outcome):
        return returned
    folder = job.folder or sweep.folder / str(number)
    noted = sweep.ledger.read(number) or Outcome(
        name_as_typed(job.overrides), folder, {"status": "not started"}
    )
    if returned is None or noted.has_result:
        return noted
    return replace(noted, summary={"status": "failed", "reason": returned})


def _first_sentence(error: Exception) -> str:
    return (str(error).strip() or type(error).__name__).splitlines()[0].partition(". ")[0]
