"""What each of Hydra's launchers needs around a sweep."""

import os
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import partial
from threading import Thread
from typing import Any

from hydra.core.utils import JobReturn, JobStatus
from omegaconf import DictConfig, OmegaConf

from noa_opf.cli import stop
from noa_opf.errors import InputError
from noa_opf.resources import usable_cores
from noa_opf.workers import collect_seldom

WATCH_SECONDS = 0.1
LAST_LINES_SECONDS = 1  # for what Ray's workers have printed to arrive
QUEUED_JOBS = 16  # for a scheduler, whose free cores are not known


def prepared(launcher: DictConfig) -> AbstractContextManager[None]:
    if launcher._target_.endswith(".RayLauncher"):
        return _ray_session(OmegaConf.to_container(launcher.ray.init, resolve=True))
    if "hydra_submitit_launcher" in launcher._target_:
        return _forgiving_submitit()
    if launcher._target_.endswith(".JoblibLauncher"):
        from joblib.parallel import LokyBackend, register_parallel_backend

        # For n_jobs=-1. joblib itself sees a CPU quota only on the topmost control group.
        os.environ.setdefault("LOKY_MAX_CPU_COUNT", str(usable_cores()))
        register_parallel_backend(
            "loky", partial(LokyBackend, initializer=_start_worker, initargs=(os.getpid(),))
        )
    return nullcontext()


def jobs_at_once(launcher: DictConfig) -> int:
    """How many jobs keep a launcher busy, once it is `prepared`."""
    if launcher._target_.endswith(".JoblibLauncher"):
        from joblib import effective_n_jobs

        return int(effective_n_jobs(launcher.n_jobs))
    if launcher._target_.endswith(".RayLauncher"):
        import ray

        cores, each = ray.cluster_resources().get("CPU"), launcher.ray.remote.get("num_cpus") or 1
        return max(int(cores / each), 1) if cores else QUEUED_JOBS
    return usable_cores() if launcher._target_.endswith(".LocalLauncher") else QUEUED_JOBS


def _start_worker(parent: int) -> None:
    """Make a joblib worker survive Ctrl-C, but end when its sweep's process is killed.

    An idle worker that died of Ctrl-C would take the busy ones with it, before they had saved anything.
    """

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(WATCH_SECONDS)
        os._exit(1)

    stop.listen()
    collect_seldom()
    Thread(target=watch, daemon=True).start()


@contextmanager
def _forgiving_submitit() -> Iterator[None]:
    """Make a lost submitit job return a reason. The launcher would raise, and wait for no later job."""
    import submitit
    from submitit.core.utils import FailedJobError, UncompletedJobError

    strict = submitit.Job.results

    def results(job: Any) -> Any:
        try:
            return strict(job)
        except (FailedJobError, UncompletedJobError):
            reason = f"the job was lost or cancelled; its logs are in {job.paths.folder}"
            return [JobReturn(status=JobStatus.COMPLETED, _return_value=reason)]

    setattr(submitit.Job, "results", results)  # noqa: B010
    try:
        yield
    finally:
        setattr(submitit.Job, "results", strict)  # noqa: B010


@contextmanager
def _ray_session(options: Any) -> Iterator[None]:
    """Send no usage statistics, and keep a private cluster on loopback.

    Ray is started here and not by the launcher, because starting it takes over SIGTERM.
    """
    address = options.get("address") or os.environ.get("RAY_ADDRESS", "local")
    os.environ.setdefault("RAY_USAGE_STATS_ENABLED", "0")
    os.environ.setdefault("RAY_DEDUP_LOGS", "0")  # or Ray hides lines that differ only in their numbers
    if address == "local" or address.startswith(("127.0.0.1:", "localhost:")):
        os.environ.setdefault("RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER", "0")  # Ray's loopback switch, on Linux too
    import ray
    from ray._private import services

    # No setting leaves out the dashboard's process of a private cluster. It queries the cloud providers'
    # metadata addresses even with the dashboard and the statistics turned off.
    services.start_api_server = lambda *args, **kwargs: (None, None)
    if address == "local" and options.get("num_cpus") is None:
        options = {**options, "num_cpus": usable_cores()}
    try:
        ray.init(**{**options, "address": address})
    except ConnectionError as error:
        raise InputError(f"cannot reach Ray at {address}: {error}") from None
    try:
        with _short_queue():
            yield
        time.sleep(LAST_LINES_SECONDS)
    finally:
        ray.shutdown()


@contextmanager
def _short_queue() -> Iterator[None]:
    """Hand Ray its jobs as cores come free. The launcher would queue all, and a stop would wait for each."""
    import ray
    from hydra_plugins.hydra_ray_launcher import _core

    submit, unfinished = _core.launch_job_on_ray, []

    def submit_and_wait(*arguments: Any, **options: Any) -> Any:
        unfinished.append(job := submit(*arguments, **options))
        # Some jobs wait, so that a cluster which can grow has cause to.
        while len(unfinished) > 2 * (ray.cluster_resources().get("CPU") or QUEUED_JOBS):
            unfinished[:] = ray.wait(unfinished, timeout=1)[1]
        return job

    _core.launch_job_on_ray = submit_and_wait
    try:
        yield
    finally:
        _core.launch_job_on_ray = submit
