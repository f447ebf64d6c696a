"""A sweep's jobs, composed before any of them runs, and the settings in which they differ."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hydra.core.config_loader import ConfigLoader
from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig, OmegaConf, open_dict
from omegaconf.errors import OmegaConfBaseException

from noa_opf.cli.config.overrides import literal, quote_text
from noa_opf.cli.config.plugin_overrides import left_out, refuse_unused_parameters
from noa_opf.cli.config.request import CHOICES, by_key, is_parameter_key, with_each_tag
from noa_opf.cli.config.run_settings import TAG_PREFIX
from noa_opf.cli.config.sources import case_files, is_collection
from noa_opf.cli.hydra_adapter import combinations
from noa_opf.errors import InputError
from noa_opf.methods.plugins import is_dotted_path
from noa_opf.methods.settings import PLUGGABLE
from noa_opf.reports.text.naming import as_typed


@dataclass(frozen=True, eq=False)
class Job:
    overrides: list[str]
    config: DictConfig  # as its task will get it
    values: dict[str, Any]  # by command-line key
    folder: Path | None  # None if its name must wait for the launcher
    left_out: list[str]  # the keys of parameters that only other jobs' methods or plug-ins have
    whole_config: DictConfig  # with Hydra's own

    def values_of(self, keys: Sequence[str]) -> dict[str, Any]:
        """Its values under these keys, but for the parameters that it does not have."""
        lacking = {*self.left_out, *(key for key in keys if is_parameter_key(key) and key not in self.values)}
        return {key: self.values.get(key) for key in keys if key not in lacking}


def plan(config: DictConfig, loader: ConfigLoader) -> list[Job]:
    """Every combination, as Hydra's sweeper lists them, and a job for each file of a folder or a glob."""
    if not config.hydra.sweeper._target_.endswith(".BasicSweeper"):
        raise InputError("noa-opf sweeps over every combination of values, and takes no other sweeper")
    ready = [f"{key}={values}" for key, values in (config.hydra.sweeper.params or {}).items()]
    ready = [quote_text(word) if word.startswith(TAG_PREFIX) else word for word in ready]
    typed: Any = OmegaConf.to_container(config.hydra.overrides.task, resolve=False)
    jobs: list[Job] = []
    for overrides in combinations(ready + typed, loader):
        job = _compose(config, loader, overrides, len(jobs))
        if not is_collection(job.values.get("case.source")):
            jobs.append(job)
            continue
        others = [word for word in overrides if _key(word) != "case.source"]
        for file in case_files(job.values["case.source"]):
            jobs.append(_compose(config, loader, [f"case.source={literal(file)}", *others], len(jobs)))
    if not jobs:
        raise InputError("the sweep has no jobs: one of its ranges is empty")
    refuse_unused_parameters([job.whole_config for job in jobs])
    return jobs


def swept_keys(jobs: Sequence[Job]) -> tuple[str, ...]:
    """The keys that were given several values, and the parameters that tell configs of one plug-in apart."""
    typed = dict.fromkeys(_key(word) for job in jobs for word in job.overrides)
    keys = dict.fromkeys(_varying(jobs, typed))
    for group in filter(typed.__contains__, PLUGGABLE):
        plugins = {job.values.get(group) for job in jobs if is_dotted_path(job.values.get(group))}
        for plugin in sorted(map(str, plugins)):
            alike = [job for job in jobs if job.values.get(group) == plugin]
            own = (key for job in alike for key in job.values if key.startswith(f"{group}."))
            keys |= dict.fromkeys(_varying(alike, own))
    return tuple(keys)


def varying_keys(jobs: Sequence[Job]) -> list[str]:
    """The swept keys, and those that follow from them, as eps_tol may from the case."""
    swept = swept_keys(jobs)
    implied = {"case.source"} if "case" in swept else set()
    keys = [*jobs[0].values, *(key for job in jobs for key in job.values if is_parameter_key(key))]
    return [*swept, *(key for key in _varying(jobs, keys) if key not in {*swept, *implied})]


def notes_on_parameters(jobs: Sequence[Job]) -> Iterator[str]:
    """A sentence for each parameter that some of the jobs run without."""
    for key in dict.fromkeys(key for job in jobs for key in job.left_out):
        group = key.partition(".")[0]
        lacking = (f"{group}={as_typed(job.values.get(group))}" for job in jobs if key in job.left_out)
        yield f"{key} is no parameter of {' or '.join(dict.fromkeys(lacking))}: those jobs run without it"


def _varying(jobs: Sequence[Job], keys: Iterable[str]) -> Iterator[str]:
    first = jobs[0].values
    return (key for key in dict.fromkeys(keys) if any(job.values.get(key) != first.get(key) for job in jobs))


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
    return Job(overrides, task, chosen | with_each_tag(values), folder, left_out(config), config)
