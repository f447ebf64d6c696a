"""One batch through a launcher: each of its jobs solves a part of the samples, into the batch's folder."""

import logging
import shutil
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from threading import Event, Thread
from typing import Any

from hydra.core.config_loader import ConfigLoader
from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig

from noa_opf.batches.running import divide, solve_missing
from noa_opf.cli import stop
from noa_opf.cli.config.request import Launch, Request
from noa_opf.cli.run.batch_attempt import OnSample
from noa_opf.cli.sweep.launcher_setup import jobs_at_once
from noa_opf.cli.sweep.launchers import launching
from noa_opf.cli.sweep.plan import Job
from noa_opf.errors import InputError
from noa_opf.record.settings import Settings
from noa_opf.reports.storage.batch_folder import StoredBatch
from noa_opf.reports.storage.folders import PARTS, locked
from noa_opf.workers import WorkerFailed

COUNT_SECONDS, COUNTING_SHARE = 1.0, 0.05  # between two counts of the samples; of the time, at most


def launch_parts(
    config: DictConfig,
    loader: ConfigLoader,
    job: Job,
    launch: Launch,
    batch: StoredBatch,
    request: Request,
    on_sample: OnSample,
    show_life: Callable[[], None],
) -> str | None:
    """Solve a batch's missing samples in the launcher's jobs. Returns why one of them failed, if any did."""
    folder = batch.folder / PARTS
    folder.mkdir(exist_ok=True)
    stop_file = folder / f"{launch.id}.stop"
    logging.disable(logging.INFO)  # the launcher would list one command many times, across the progress bar
    try:
        with launching(config, loader, [job], launch, stop_file) as run_all:
            ranges = divide(batch, request.parts or jobs_at_once(config.hydra.launcher))
            task = _Parts(batch.folder, batch.identity, request.settings, ranges, launch.id, stop_file)
            with _counting(batch, on_sample, show_life):
                returned, failure = run_all(task, [job.overrides] * len(ranges), 0)
    except InputError as error:  # the batch has begun, so this is no refusal
        return str(error)
    finally:
        logging.disable(logging.NOTSET)
    troubles = [trouble for trouble in (*returned.values(), failure) if trouble]
    for trouble in troubles:
        if isinstance(trouble, OSError):
            raise trouble
    if not troubles:  # or else the launcher's logs may tell more
        shutil.rmtree(folder, ignore_errors=True)
    return troubles[0] if troubles else None


@dataclass(frozen=True)
class _Parts:
    """Hydra's task: it solves the part with its job's number."""

    folder: Path
    identity: dict[str, Any]
    settings: Settings
    ranges: Sequence[range]
    launch: str
    stop_file: Path

    def __call__(self, config: DictConfig) -> OSError | str | None:
        """A failure is returned, because raising it would end the other parts."""
        number = HydraConfig.get().job.num
        try:
            with stop.listening(), locked(self.folder / PARTS, f"{self.launch}-{number}.lock"):
                if (batch := StoredBatch(self.folder)).identity != self.identity:
                    return "the folder now holds another batch"  # this job has waited in a queue
                part, should_stop = self.ranges[number], lambda: stop.requested(self.stop_file)
                if solve_missing(batch, self.settings, part, should_stop=should_stop):
                    return f"part {number} was stopped"
        except OSError as error:
            return error
        except (InputError, WorkerFailed) as error:
            return f"part {number}: {error}"
        return None


@contextmanager
def _counting(batch: StoredBatch, on_sample: OnSample, show_life: Callable[[], None]) -> Iterator[None]:
    """Report the samples that appear in the folder, while the launcher waits for its jobs."""
    missing, ended = set(batch.missing()), Event()

    def count() -> float:
        started = time.monotonic()
        with suppress(OSError):
            for number in missing.difference(batch.missing()):
                missing.remove(number)
                on_sample(number, "")
        return time.monotonic() - started

    def keep_counting() -> None:
        while not ended.wait(max(count() / COUNTING_SHARE, COUNT_SECONDS)):
            show_life()

    (thread := Thread(target=keep_counting, daemon=True)).start()
    try:
        yield
    finally:
        ended.set()
        thread.join()
    count()
