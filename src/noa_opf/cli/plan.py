"""A sweep's jobs, composed before any of them runs, and the settings in which they differ."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hydra._internal.core_plugins.basic_sweeper import BasicSweeper
from hydra.core.config_loader import ConfigLoader
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from omegaconf import DictConfig, OmegaConf, open_dict
from omegaconf.errors import OmegaConfBaseException

from noa_opf.cli.overrides import literal, quote_text
from noa_opf.cli.request import CHOICES, by_key, with_each_tag
from noa_opf.cli.run_settings import TAG_PREFIX
from noa_opf.cli.sources import case_files, is_collection
from noa_opf.errors import InputError


@dataclass(frozen=True, eq=False)
class Job:
    overrides: list[str]
    config: DictConfig  # as its task will get it
    values: dict[str, Any]  # by command-line key
    folder: Path | None  # None if its name must wait for the launcher


def plan(config: DictConfig, loader: ConfigLoader) -> list[Job]:
    """Every combination, as Hydra's sweeper lists them, and a job for each file of a folder or a glob."""
    if not config.hydra.sweeper._target_.endswith(".BasicSweeper"):
        raise InputError("noa-opf sweeps over every combination of values, and takes no other sweeper")
    ready = [f"{key}={values}" for key, values in (config.hydra.sweeper.params or {}).items()]
    ready = [quote_text(word) if word.startswith(TAG_PREFIX) else word for word in ready]
    typed: Any = OmegaConf.to_container(config.hydra.overrides.task, resolve=False)
    swept = OverridesParser.create(config_loader=loader).parse_overrides(ready + typed)
    jobs: list[Job] = []
    for overrides in BasicSweeper.split_arguments(swept, None)[0]:
        job = _compose(config, loader, overrides, len(jobs))
        if not is_collection(job.values.get("case.source")):
            jobs.append(job)
            continue
        others = [word for word in overrides if _key(word) != "case.source"]
        for file in case_files(job.values["case.source"]):
            jobs.append(_compose(config, loader, [f"case.source={literal(file)}", *others], len(jobs)))
    if not jobs:
        raise InputError("the sweep has no jobs: one of its ranges is empty")
    return jobs


def swept_keys(jobs: Sequence[Job]) -> tuple[str, ...]:
    """Those that were given several values."""
    return tuple(_varying(jobs, dict.fromkeys(_key(word) for job in jobs for word in job.overrides)))


def varying_keys(jobs: Sequence[Job]) -> list[str]:
    """Also those that follow from them, as eps_tol may from the case."""
    swept = swept_keys(jobs)
    implied = {"case.source"} if "case" in swept else set()
    return [*swept, *(key for key in _varying(jobs, jobs[0].values) if key not in {*swept, *implied})]


def _varying(jobs: Sequence[Job], keys: dict[str, Any]) -> Iterator[str]:
    return (key for key in keys if any(job.values.get(key) != jobs[0].values.get(key) for job in jobs))


def _key(override: str) -> str:
    key = override.partition("=")[0].lstrip("+~")
    return CHOICES.get(key, key)


def _compose(master: DictConfig, loader: ConfigLoader, overrides: list[str], number: int) -> Job:
    config = loader.load_sweep_config(master, overrides)
    with open_dict(config):
        config.hydra.job.num = number
    HydraConfig.instance().set_config(config)  # for the `${hydra:...}` of a folder's name
    task = OmegaConf.masked_copy(config, [str(key) for key in config if key != "hydra"])
    try:
        values = by_key(OmegaConf.to_container(task, resolve=True))
    except OmegaConfBaseException:  # the job itself will say so
        values = by_key(OmegaConf.to_container(task, resolve=False))
    chosen = {group: option for group, option in config.hydra.runtime.choices.items() if "/" not in group}
    try:
        folder = Path(config.hydra.sweep.dir, str(config.hydra.sweep.subdir))
    except OmegaConfBaseException:
        folder = None
    return Job(overrides, task, chosen | with_each_tag(values), folder)
