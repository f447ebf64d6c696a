"""The one module that uses Hydra's private API.

`hydra.main` discards what the jobs return, and knows no setting that is both a value and a config group.
"""

import copy
import pickle
from argparse import ArgumentParser
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any, Self

import hydra
from hydra._internal.callbacks import Callbacks as HydrasCallbacks
from hydra._internal.config_loader_impl import ConfigLoaderImpl, get_overrides_dirname
from hydra._internal.config_repository import ConfigRepository
from hydra._internal.core_plugins.basic_sweeper import BasicSweeper
from hydra._internal.hydra import Hydra
from hydra._internal.utils import create_config_search_path, get_args_parser
from hydra.core.config_loader import ConfigLoader
from hydra.core.config_search_path import ConfigSearchPath, SearchPathQuery
from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.utils import run_job
from hydra.plugins.config_source import ConfigResult
from hydra.types import HydraContext, RunMode, TaskFunction
from omegaconf import DictConfig, OmegaConf, read_write

from noa_opf.cli.config.plugin_overrides import PluginOverrides, refuse_unused_parameters
from noa_opf.cli.config.templates import Template, Templates, parse_override

__all__ = ["Callbacks", "Hydra", "Loader", "combinations", "create_app", "hydra_flags", "run_once"]

# Only an installation can import conf/ as a package, and it may be that of another checkout than this code's.
_SOURCE = Path(__file__).parents[2]
_IS_CHECKOUT = _SOURCE.name == "src" and (_SOURCE.parent / "conf/config.yaml").exists()
CONFIGS = str(_SOURCE.parent / "conf") if _IS_CHECKOUT else "pkg://noa_opf.conf"


def hydra_flags() -> ArgumentParser:
    return get_args_parser()


def create_app(config_path: str | None, config_dir: str | None) -> Hydra:
    """Hydra, with the configs that the flags --config-path and --config-dir name."""
    hydra.version.setbase("1.3")
    search_path = create_config_search_path(str(Path(config_path).absolute()) if config_path else CONFIGS)
    if config_dir:
        extra = f"file://{Path(config_dir).absolute()}"
        search_path.prepend("command-line", extra, anchor=SearchPathQuery(provider="schema"))
    app = Hydra("noa-opf", Loader(search_path))
    GlobalHydra.instance().initialize(app)
    return app


def run_once(
    app: Hydra, name: str, task: TaskFunction, overrides: list[str], config_folder: str | None
) -> Any:
    """What a single run's task returns. This is `Hydra.run`, but with our `Callbacks`."""
    config = app.compose_config(
        name, [*overrides, "hydra.mode=RUN"], RunMode.RUN, with_log_configuration=True
    )
    callbacks = Callbacks(config, config_folder)
    callbacks.on_run_start(config=config, config_name=name)
    job = run_job(task, config, "hydra.run.dir", None, HydraContext(app.config_loader, callbacks))
    callbacks.on_run_end(config=config, config_name=name, job_return=job)
    return job.return_value


def combinations(overrides: list[str], loader: ConfigLoader) -> list[list[str]]:
    """Each job's overrides, in the order of Hydra's own sweeper."""
    swept = OverridesParser.create(config_loader=loader).parse_overrides(overrides)
    return BasicSweeper.split_arguments(swept, None)[0]


class Callbacks(HydrasCallbacks):
    """The user's callbacks. They see `hydra.output_subdir`, which is hidden from Hydra itself."""

    def __init__(self, config: DictConfig, config_folder: str | None) -> None:
        super().__init__(config)
        self._config_folder = config_folder

    def _notify(self, function_name: str, reverse: bool = False, **kwargs: Any) -> None:
        def set_folder(folder: str | None) -> None:
            with read_write(kwargs["config"].hydra):
                kwargs["config"].hydra.output_subdir = folder

        set_folder(self._config_folder)
        super()._notify(function_name, reverse, **kwargs)
        set_folder(None)


class _Repository(ConfigRepository):
    """Hydra's store of configs, which reads each file once."""

    def initialize_sources(self, config_search_path: ConfigSearchPath) -> None:
        super().initialize_sources(config_search_path)
        self._pickled: dict[str, bytes] = {}  # a composition changes what it is given
        self._groups: dict[str, bool] = {}

    def __deepcopy__(self, memo: object) -> Self:
        return copy.copy(self)  # each composition makes one, and would copy the whole catalogue

    def load_config(self, config_path: str) -> ConfigResult | None:
        if config_path not in self._pickled:
            self._pickled[config_path] = pickle.dumps(super().load_config(config_path))
        loaded: ConfigResult | None = pickle.loads(self._pickled[config_path])
        return loaded

    def group_exists(self, config_path: str) -> bool:
        if config_path not in self._groups:
            self._groups[config_path] = super().group_exists(config_path)
        return self._groups[config_path]


class Loader(ConfigLoaderImpl):
    """Hydra's config loader, which also takes plug-ins. Launchers carry it to their workers."""

    def __init__(self, search_path: ConfigSearchPath) -> None:
        super().__init__(search_path)
        self.repository = _Repository(search_path)
        self._templates = Templates()
        self._directory = Path.cwd()
        self._is_sweep = False

    def load_configuration(
        self, config_name: str | None, overrides: list[str], run_mode: RunMode, *more: Any, **options: Any
    ) -> DictConfig:
        plugins = self._plugin_overrides(config_name, overrides, run_mode)
        config = super().load_configuration(config_name, plugins.for_hydra, run_mode, *more, **options)
        plugins.apply(config, self._directory)
        _record(config, overrides)
        if run_mode == RunMode.MULTIRUN:  # a new sweep
            self._templates = Templates()
        elif not self._is_sweep:
            refuse_unused_parameters([config])
        return config

    def load_sweep_config(self, master_config: DictConfig, sweep_overrides: list[str]) -> DictConfig:
        template, changes = self.template_of(master_config, sweep_overrides)
        config = template.config()
        for key, value in changes.items():
            OmegaConf.update(config, key, value)
        _record(config, sweep_overrides)
        OmegaConf.copy_cache(master_config, config)  # so that `${now:...}` is the same in every job
        return config

    def template_of(self, master: DictConfig, overrides: list[str]) -> tuple[Template, dict[str, Any]]:
        """The template of a sweep's job, and the values by key in which the job differs from it."""
        self._is_sweep = True  # a parameter may then be meant for another job
        compose = partial(super().load_sweep_config, master, overrides)
        return self._templates.find(overrides, compose, self.repository.group_exists)

    def compute_defaults_list(self, config_name: str | None, overrides: list[str], run_mode: RunMode) -> Any:
        plugins = self._plugin_overrides(config_name, overrides, run_mode)
        return super().compute_defaults_list(config_name, plugins.for_hydra, run_mode)

    def _plugin_overrides(self, name: str | None, overrides: list[str], mode: RunMode) -> PluginOverrides:
        parsed, configs = self._parse_overrides_and_create_caching_repo(name, overrides)
        defaults_list = super().compute_defaults_list
        return PluginOverrides(
            parsed,
            lambda group: configs.get_group_options(group) if configs.group_exists(group) else [],
            lambda others: defaults_list(name, others, mode).overrides.known_choices,
        )


def _record(config: DictConfig, overrides: Sequence[str]) -> None:
    """Put the overrides in Hydra's own config as they were typed."""
    typed = [one for one in map(parse_override, overrides) if not one.is_hydra_override()]
    form = config.hydra.job.config.override_dirname
    config.hydra.overrides.task = [one.input_line for one in typed]
    config.hydra.job.override_dirname = get_overrides_dirname(
        typed, form.exclude_keys, form.item_sep, form.kv_sep
    )
