"""What Hydra's launchers need around a sweep."""

import os
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import partial
from typing import Any

from omegaconf import DictConfig, OmegaConf

from noa_opf.cli import stop
from noa_opf.errors import InputError


def is_parallel(launcher: DictConfig) -> bool:
    return not launcher._target_.endswith(".BasicLauncher")


def prepared(launcher: DictConfig) -> AbstractContextManager[None]:
    if launcher._target_.endswith(".RayLauncher"):
        return _ray_session(OmegaConf.to_container(launcher.ray.init, resolve=True))
    if launcher._target_.endswith(".JoblibLauncher"):
        _protect_idle_workers()
    return nullcontext()


def _protect_idle_workers() -> None:
    """One that died of Ctrl-C would take the busy ones with it, before they had saved anything."""
    from joblib.parallel import LokyBackend, register_parallel_backend

    register_parallel_backend("loky", partial(LokyBackend, initializer=stop.listen))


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
    try:
        ray.init(**{**options, "address": address})
    except ConnectionError as error:
        raise InputError(f"cannot reach Ray at {address}: {error}") from None
    try:
        yield
        time.sleep(1)  # the workers' last lines are still on their way
    finally:
        ray.shutdown()
