"""What each of Hydra's launchers needs around a sweep."""

import os
import time
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from threading import Thread

from omegaconf import DictConfig, OmegaConf

from noa_opf.cli import stop
from noa_opf.cli.sweep import on_ray
from noa_opf.resources import usable_cores
from noa_opf.workers import collect_seldom

WATCH_SECONDS = 0.1
QUEUED_JOBS = 16  # for a scheduler, whose free cores are not known


def prepared(launcher: DictConfig) -> AbstractContextManager[None]:
    if launcher._target_.endswith(".RayLauncher"):
        return on_ray.session(OmegaConf.to_container(launcher.ray.init, resolve=True))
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
        return max(int(on_ray.cores() / (launcher.ray.remote.get("num_cpus") or 1)), 1)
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
