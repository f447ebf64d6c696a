"""The one module that uses Hydra's private API.

`hydra.main` discards what the jobs return, and knows no setting that is both a value and a config group.
"""

from argparse import ArgumentParser
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import hydra
from hydra._internal.callbacks import Callbacks
from hydra._internal.config_loader_impl import ConfigLoaderImpl, get_overrides_dirname
from hydra._internal.core_plugins.basic_sweeper import BasicSweeper
from hydra._internal.hydra import Hydra
from hydra._internal.utils import create_config_search_path, get_args_parser
from hydra.core.config_loader import ConfigLoader
from hydra.core.config_search_path import ConfigSearchPath, SearchPathQuery
from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.types import RunMode
from omegaconf import DictConfig

from noa_opf.cli.config.plugin_overrides import PluginOverrides, refuse_unused_parameters

__all__ = ["Callbacks", "Hydra", "combinations", "create_app", "hydra_flags"]

CONFIGS = "pkg://noa_opf.conf"


def hydra_flags() -> ArgumentParser:
    return get_args_parser()


def create_app(config_path: str | None, config_dir: str | None) -> Hydra:
    """Hydra, with the configs that the flags --config-path and --config-dir name."""
    hydra.version.setbase("1.3")
    search_path = create_config_search_path(str(Path(config_path).absolute()) if config_path else CONFIGS)
    if config_dir:
        extra = f"file://{Path(config_dir).absolute()}"
        search_path.prepend("command-line", extra, anchor=SearchPathQuery(provider="schema"))
    app = Hydra("noa-opf", _Loader(search_path))
    GlobalHydra.instance().initialize(app)
    return app


def combinations(overrides: list[str], loader: ConfigLoader) -> list[list[str]]:
    """Each job's overrides, in the order of Hydra's own sweeper."""
    swept = OverridesParser.create(config_loader=loader).parse_overrides(overrides)
    return BasicSweeper.split_arguments(swept, None)[0]


class _Loader(ConfigLoaderImpl):
    """Hydra's config loader, which also takes plug-ins. Launchers carry it to their workers."""

    def __init__(self, search_path: ConfigSearchPath) -> None:
        super().__init__(search_path)
        self._directory = Path.cwd()
        self._is_sweep = False

    def load_configuration(
        self, config_name: str | None, overrides: list[str], run_mode: RunMode, *more: Any, **options: Any
    ) -> DictConfig:
        plugins = self._plugin_overrides(config_name, overrides, run_mode)
        config = super().load_configuration(config_name, plugins.for_hydra, run_mode, *more, **options)
        plugins.apply(config, self._directory)
        _record(config, overrides)
        if run_mode == RunMode.RUN and not self._is_sweep:
            refuse_unused_parameters([config])
        return config

    def load_sweep_config(self, master_config: DictConfig, sweep_overrides: list[str]) -> DictConfig:
        self._is_sweep = True  # a parameter may then be meant for another job
        return super().load_sweep_config(master_config, sweep_overrides)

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
    typed = [
        one for one in OverridesParser.create().parse_overrides([*overrides]) if not one.is_hydra_override()
    ]
    form = config.hydra.job.config.override_dirname
    config.hydra.overrides.task = [one.input_line for one in typed]
    config.hydra.job.override_dirname = get_overrides_dirname(
        typed, form.exclude_keys, form.item_sep, form.kv_sep
    )
