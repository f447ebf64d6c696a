"""Jobs through submitit, on SLURM or on this machine.

Hydra's launcher still runs each job, but does not submit them. It could not cancel them, and would wait for
none after a lost one. pyproject.toml caps the versions of both libraries, whose details this relies on.
"""

import logging
import re
import subprocess
import time
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from hydra.core.singleton import Singleton
from omegaconf import DictConfig, OmegaConf

from noa_opf.cli import stop
from noa_opf.reports.text.screen import complain, counted, show

POLL_SECONDS = 1
SAVING_SECONDS = 120  # for running jobs to save their work. A shared disk may hide the stop file for a minute
USUAL_ARRAY = 1001  # SLURM's default MaxArraySize


def is_slurm(launcher: DictConfig) -> bool:
    return bool(launcher._target_.endswith(".SlurmLauncher"))


def largest_array() -> int:
    """The most jobs that SLURM takes as one array. It is 1 if the cluster has no arrays."""
    limits = []
    with suppress(OSError):
        config = subprocess.run(["scontrol", "show", "config"], capture_output=True, text=True).stdout
        limits = re.findall(r"(?:MaxArraySize|max_array_tasks) *= *(\d+)", config)
    return max(min(map(int, limits), default=USUAL_ARRAY), 1)


def launch(
    launcher: Any, config: DictConfig, numbered: Iterable[tuple[int, list[str]]], stop_file: Path
) -> list[Any]:
    """Run jobs as one array. Gives what each returned, or why it is lost, or None if it never began."""
    state = Singleton.get_state()
    calls = [(words, "hydra.sweep.dir", number, f"job_id_for_{number}", state) for number, words in numbered]
    if not calls:
        return []
    if mode := config.hydra.sweep.get("mode"):
        Path(config.hydra.sweep.dir).chmod(int(str(mode), 8))
    jobs = _executor(config.hydra.launcher).map_array(launcher, *zip(*calls, strict=True))
    if is_slurm(config.hydra.launcher):
        _follow_on_slurm(jobs, stop_file)
    else:  # they all run, so they all see a stop
        for job in jobs:
            job.wait()
    return [_returned(job, stop.requested(stop_file)) for job in jobs]


def _executor(launcher: DictConfig) -> Any:
    import submitit
    from hydra_plugins.hydra_submitit_launcher.config import BaseQueueConf

    cluster = "slurm" if is_slurm(launcher) else "local"
    options: Any = OmegaConf.to_container(launcher, resolve=True)
    del options["_target_"]
    folder = options.pop("submitit_folder")
    requeuing = {"slurm_max_num_timeout": options.pop("max_num_timeout")} if cluster == "slurm" else {}
    executor = submitit.AutoExecutor(folder, cluster, **requeuing)
    executor.update_parameters(
        **{key if hasattr(BaseQueueConf, key) else f"{cluster}_{key}": options[key] for key in options}
    )
    return executor


def _follow_on_slurm(jobs: Sequence[Any], stop_file: Path) -> None:
    """Wait until the jobs have ended, or the sweep is stopped. Then none of them stays on the cluster."""
    array = jobs[0].job_id.partition("_")[0]
    logging.getLogger(__name__).info(f"Submitted {counted(len(jobs), 'job')} to SLURM as {array}")
    try:
        for job in jobs:
            while not job.done() and not stop.requested(stop_file):
                time.sleep(POLL_SECONDS)
        if stop.requested(stop_file):
            show(f"stopping: SLURM's job {array} is being cancelled; what runs saves its work first")
            _cancel(array, "--state=PENDING")
            _wait_for_running(jobs)
    finally:  # after a second Ctrl-C too
        if stop.requested(stop_file) and not _cancel(array):
            complain(f"could not cancel the jobs; run `scancel {array}`")


def _wait_for_running(jobs: Sequence[Any]) -> None:
    deadline = time.monotonic() + SAVING_SECONDS
    while time.monotonic() < deadline:
        jobs[0].get_info()  # asks for every job's state, which may be ten minutes old
        if all(job.done() for job in jobs if _has_begun(job)):
            return
        time.sleep(POLL_SECONDS)


def _cancel(array: str, *filters: str) -> bool:
    """Whether scancel succeeded. It has a session of its own, lest a Ctrl-C end it."""
    with suppress(OSError):
        return subprocess.run(["scancel", *filters, array], start_new_session=True).returncode == 0
    return False


def _has_begun(job: Any) -> bool:
    return bool(job.paths.stdout.exists() or job.state == "RUNNING")


def _returned(job: Any, is_stopped: bool) -> Any:
    # submitit waits 15 s for each missing result, which is of use only if the disk lags behind SLURM.
    if (job.paths.result_pickle.exists() or job.state == "COMPLETED") and not job.exception():
        return job.results()[0].return_value
    if is_stopped and not _has_begun(job):
        return None
    return f"the job was lost or cancelled; its logs are in {job.paths.folder}"
