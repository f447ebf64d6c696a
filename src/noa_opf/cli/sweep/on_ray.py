"""Jobs on Ray. Hydra's launcher would queue all of them at once, and wait for none after a lost one.

Only this module uses Ray's private API, for which pyproject.toml caps Ray's version.
"""

import os
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from hydra.core.singleton import Singleton
from hydra.core.utils import JobReturn, run_job, setup_globals
from hydra.types import HydraContext
from omegaconf import DictConfig, OmegaConf, open_dict

from noa_opf.errors import InputError
from noa_opf.resources import usable_cores

LAST_LINES_SECONDS = 1  # for what the workers have printed to arrive
FIRST_CORES = 16  # assumed for a cluster that has yet to start any


@contextmanager
def session(options: Any) -> Iterator[None]:
    """Send no usage statistics, and keep a private cluster on loopback.

    Starting Ray takes over SIGTERM, so it must come before the sweep listens for that.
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
        yield
        time.sleep(LAST_LINES_SECONDS)
    finally:
        ray.shutdown()


def cores() -> float:
    import ray

    return float(ray.cluster_resources().get("CPU") or FIRST_CORES)


def launch(
    context: HydraContext,
    task: Callable[..., Any],
    config: DictConfig,
    numbered: Iterable[tuple[int, list[str]]],
) -> list[Any]:
    """Hand Ray its jobs as cores come free, lest a stop wait for each. Gives what each returned."""
    import ray

    options: Any = OmegaConf.to_container(config.hydra.launcher.ray.remote, resolve=True)
    remote: Any = ray.remote(**options)(_run) if options else ray.remote(_run)
    jobs, unfinished = [], []
    for number, overrides in numbered:
        own = context.config_loader.load_sweep_config(config, overrides)
        with open_dict(own):
            own.hydra.job.id, own.hydra.job.num = f"job_id_for_{number}", number
        jobs.append(job := remote.remote(context, task, own, Singleton.get_state()))
        unfinished.append(job)
        while len(unfinished) > 2 * cores():  # some jobs wait, so that a cluster which can grow has cause to
            unfinished = ray.wait(unfinished, timeout=1)[1]
    while unfinished:
        unfinished = ray.wait(unfinished, timeout=1)[1]
    return [_returned(job) for job in jobs]


def _run(context: HydraContext, task: Callable[..., Any], config: DictConfig, state: Any) -> JobReturn:
    """One job, in a worker."""
    setup_globals()
    Singleton.set_state(state)
    return run_job(task, config, "hydra.sweep.dir", "hydra.sweep.subdir", context)


def _returned(job: Any) -> Any:
    """What a finished job returned, or why it is lost."""
    import ray
    from ray.exceptions import RayError, RayTaskError, RuntimeEnvSetupError

    try:
        return ray.get(job).return_value
    except (RayTaskError, RuntimeEnvSetupError):  # no loss: the worker cannot run jobs
        raise
    except RayError as error:
        return f"the job's worker was lost ({type(error).__name__})"
