"""A sweep's jobs, listed before any of them runs, and the settings in which they differ."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig, OmegaConf, open_dict
from omegaconf.errors import OmegaConfBaseException

from noa_opf.cli.config.overrides import NO_OTHER_SWEEPER, literal, quote_text, refuse_dropped_entries
from noa_opf.cli.config.plugin_overrides import refuse_unused_parameters
from noa_opf.cli.config.request import CHOICES, by_key, entries, is_parameter_key, with_each_tag
from noa_opf.cli.config.run_settings import TAG_PREFIX
from noa_opf.cli.config.sources import case_files, is_collection
from noa_opf.cli.config.templates import Template, parse_override
from noa_opf.cli.hydra_adapter import Loader, combinations
from noa_opf.errors import InputError
from noa_opf.record.plugins.plugin import is_dotted_path
from noa_opf.record.settings import PLUGGABLE
from noa_opf.reports.text.naming import as_typed
from noa_opf.tracking.text import tag_text

BY_NUMBER = "${hydra.job.num}"  # Hydra's default name for a job's folder


@dataclass(frozen=True, eq=False)
class Job:
    overrides: list[str]
    values: dict[str, Any]  # by command-line key
    folder: Path | None  # None if its name must wait for the launcher
    left_out: list[str]  # the keys of parameters that only other jobs' methods or plug-ins have
    config: Callable[[], DictConfig]  # gives it as its task will get it

    def values_of(self, keys: Sequence[str]) -> dict[str, Any]:
        """Its values under these keys, but for the parameters that it does not have."""
        lacking = {*self.left_out, *(key for key in keys if is_parameter_key(key) and key not in self.values)}
        return {key: self.values.get(key) for key in keys if key not in lacking}


def plan(config: DictConfig, loader: Loader) -> list[Job]:
    """Every combination, as Hydra's sweeper lists them, and a job for each file of a folder or a glob."""
    words = swept_words(config)
    for word in (word for word in words if parse_override(word).is_interval_sweep()):
        raise InputError(f"{word} has no end of values: add tune.metric to search it, or give a range(...)")
    planner = Planner(config, loader)
    jobs = planner.jobs(words)
    planner.refuse_unused_parameters()
    return jobs


def swept_words(config: DictConfig) -> list[str]:
    """The overrides of a ready sweep, and then the command's."""
    if not config.hydra.sweeper._target_.endswith(".BasicSweeper"):
        raise InputError(NO_OTHER_SWEEPER)
    ready = [f"{key}={values}" for key, values in (config.hydra.sweeper.params or {}).items()]
    ready = [quote_text(word) if word.startswith(TAG_PREFIX) else word for word in ready]
    typed: Any = OmegaConf.to_container(config.hydra.overrides.task, resolve=False)
    refuse_dropped_entries(map(parse_override, typed))
    return [*ready, *typed]


def swept_keys(jobs: Sequence[Job]) -> tuple[str, ...]:
    """The keys that were given several values, and the parameters that tell configs of one plug-in apart."""
    typed = dict.fromkeys(_key(word) for job in jobs for word in job.overrides)
    keys = dict.fromkeys(_varying(jobs, typed))
    for key in _maps_of(list(keys), jobs[0]):  # it may differ only in the entry that is swept
        if len({word for job in jobs for word in job.overrides if _key(word) == key}) == 1:
            keys.pop(key, None)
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
    implied |= _maps_of(swept, jobs[0])
    keys = [*jobs[0].values, *(key for job in jobs for key in job.values if is_parameter_key(key))]
    return [*swept, *(key for key in _varying(jobs, keys) if key not in {*swept, *implied})]


def notes_on_parameters(jobs: Sequence[Job]) -> Iterator[str]:
    """A sentence for each parameter that some of the jobs run without."""
    for key in dict.fromkeys(key for job in jobs for key in job.left_out):
        group = key.partition(".")[0]
        lacking = (f"{group}={as_typed(job.values.get(group))}" for job in jobs if key in job.left_out)
        yield f"{key} is no parameter of {' or '.join(dict.fromkeys(lacking))}: those jobs run without it"


def _maps_of(keys: Sequence[str], job: Job) -> set[str]:
    """The settings of which these keys are entries, as `case.limits.co2.upper` is of `case.limits`."""
    maps = (setting for setting, value in job.values.items() if isinstance(value, dict))
    return {setting for setting in maps if any(key.startswith(f"{setting}.") for key in keys)}


def _varying(jobs: Sequence[Job], keys: Iterable[str]) -> Iterator[str]:
    first = jobs[0].values
    return (key for key in dict.fromkeys(keys) if any(job.values.get(key) != first.get(key) for job in jobs))


def _key(override: str) -> str:
    key = override.partition("=")[0].lstrip("+~")
    return CHOICES.get(key, key)


class Planner:
    """Describes jobs. One that differs from its template's first job only in plain values needs no config."""

    def __init__(self, master: DictConfig, loader: Loader) -> None:
        self._master, self._loader = master, loader
        self.templates: dict[Template, Job | None] = {}  # with that first job, if others can be told from it

    def jobs(self, words: list[str], first: int = 0) -> list[Job]:
        """Those of every combination of these overrides, numbered from `first`."""
        jobs: list[Job] = []
        for overrides in combinations(words, self._loader):
            job = self._job(overrides, first + len(jobs))
            if not is_collection(job.values.get("case.source")):
                jobs.append(job)
                continue
            others = [word for word in overrides if _key(word) != "case.source"]
            for file in case_files(job.values["case.source"]):
                jobs.append(self._job([f"case.source={literal(file)}", *others], first + len(jobs)))
        if not jobs:
            raise InputError("the sweep has no jobs: one of its ranges is empty")
        return jobs

    def refuse_unused_parameters(self) -> None:
        refuse_unused_parameters([template.config() for template in self.templates])

    def _job(self, overrides: list[str], number: int) -> Job:
        template, changes = self._loader.template_of(self._master, overrides)
        config = partial(self._task_config, overrides, number)
        if (first := self.templates.get(template)) and first.folder and changes.keys() <= first.values.keys():
            changes |= {key: tag_text(changes[key]) for key in changes if key.startswith(TAG_PREFIX)}
            folder = first.folder.with_name(str(number))
            return replace(
                first, overrides=overrides, values=first.values | changes, folder=folder, config=config
            )
        whole = self._whole_config(overrides, number)
        written = OmegaConf.to_container(task := _task(whole), resolve=False)
        try:
            values = by_key(OmegaConf.to_container(task, resolve=True))
        except OmegaConfBaseException:  # the job itself will say so
            values = by_key(written)
        chosen = {group: option for group, option in whole.hydra.runtime.choices.items() if "/" not in group}
        try:
            path = Path(whole.hydra.sweep.dir, str(whole.hydra.sweep.subdir))
        except OmegaConfBaseException:
            path = None
        values = with_each_tag(values)
        of_maps = entries(values, map(_key, overrides))
        job = Job(overrides, chosen | values | of_maps, path, template.left_out, config)
        naming: Any = OmegaConf.to_container(whole.hydra.sweep, resolve=False)
        is_plain = "${" not in str(written) and naming["subdir"] == BY_NUMBER and not of_maps
        self.templates.setdefault(template, job if is_plain and not changes else None)
        return job

    def _whole_config(self, overrides: list[str], number: int) -> DictConfig:
        config = self._loader.load_sweep_config(self._master, overrides)
        with open_dict(config):
            config.hydra.job.num = number
        HydraConfig.instance().set_config(config)  # for `${hydra:...}`, as in a folder's name
        return config

    def _task_config(self, overrides: list[str], number: int) -> DictConfig:
        return _task(self._whole_config(overrides, number))


def _task(config: DictConfig) -> DictConfig:
    return OmegaConf.masked_copy(config, [str(key) for key in config if key != "hydra"])
