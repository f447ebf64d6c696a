"""What Hydra's launchers need before they start their workers."""

import os
from functools import partial

from omegaconf import DictConfig

from noa_opf.runs import stop


def is_parallel(launcher: DictConfig) -> bool:
    return not launcher._target_.endswith(".BasicLauncher")


def prepare(launcher: DictConfig) -> None:
    if launcher._target_.endswith(".JoblibLauncher"):
        _prepare_joblib()
    elif launcher._target_.endswith(".RayLauncher"):
        _prepare_ray(launcher.ray.init.get("address") or os.environ.get("RAY_ADDRESS", "local"))


def _prepare_joblib() -> None:
    """An idle worker that died of Ctrl-C would take the busy ones with it, before they had saved anything."""
    from joblib.parallel import LokyBackend, register_parallel_backend

    register_parallel_backend("loky", partial(LokyBackend, initializer=stop.listen))


def _prepare_ray(address: str) -> None:
    """Send no usage statistics, and keep a private cluster on loopback."""
    os.environ.setdefault("RAY_USAGE_STATS_ENABLED", "0")
    os.environ.setdefault("RAY_DEDUP_LOGS", "0")  # or Ray hides lines that differ only in their numbers
    if address == "local" or address.startswith(("127.0.0.1:", "localhost:")):
        os.environ.setdefault("RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER", "0")  # Ray's loopback switch, on Linux too
    if address == "local":
        from ray._private import services

        # No setting leaves out the dashboard's process, which queries the cloud providers' metadata
        # addresses even with the dashboard and the statistics turned off.
        services.start_api_server = lambda *args, **kwargs: (None, None)
