"""The overrides that choose a plug-in or set its parameters, which Hydra alone would refuse.

`mu`, `bags` and `method` each take a value or an option of their config group. A parameter such as
`method.eps` goes to the jobs whose method has it, and is left out of the others' configs.
"""

import difflib
import inspect
from collections.abc import Callable, Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override
from omegaconf import DictConfig, OmegaConf, open_dict

from noa_opf.cli.config.run_settings import all_settings, no_such_setting
from noa_opf.declaration import declarations
from noa_opf.errors import InputError
from noa_opf.record.plugins.plugin import HYDRA_KEYS, TARGET, as_plugin, default_arguments, is_dotted_path
from noa_opf.record.settings import OWNERS, PLUGGABLE, MethodSettings
from noa_opf.reports.text.naming import as_typed

SHARED = declarations(MethodSettings)  # the keys that every method's config holds


class PluginOverrides:
    """One job's overrides, split into those `for_hydra` and those to `apply` to the config that it composes.

    Args:
        overrides: All of the job's.
        options: Gives a config group's options.
        chosen_groups: Gives the groups in the defaults list that some overrides lead to.
    """

    def __init__(
        self,
        overrides: Sequence[Override],
        options: Callable[[str], Collection[str]],
        chosen_groups: Callable[[list[str]], Collection[str]],
    ) -> None:
        self._parameters = [one for one in overrides if _is_parameter(one)]
        choices = [one for one in overrides if _is_choice(one)]
        ours = set(map(id, [*self._parameters, *choices]))
        self.for_hydra = [str(one.input_line) for one in overrides if id(one) not in ours]
        self._values: dict[str, Any] = {}
        for key, choice in {one.key_or_group: one for one in choices}.items():
            if isinstance(value := choice.value(), str) and value in options(key):
                is_listed = key == "method" or key in chosen_groups(self.for_hydra)
                self.for_hydra.append(f"{'' if is_listed else '+'}{key}={choice.get_value_element_as_str()}")
            elif key != "method" or is_dotted_path(value) or isinstance(value, dict):
                self._values[key] = value
            else:
                self.for_hydra.append(str(choice.input_line))

    def apply(self, config: DictConfig, directory: Path) -> None:
        """Set the values, then each parameter that the job has a use for. Plug-ins lie in `directory`."""
        with open_dict(config):
            for key, value in self._values.items():
                config[key] = _method_config(config, value) if key == "method" else value
            for override in sorted(self._parameters, key=lambda one: not one.key_or_group.endswith(TARGET)):
                key, name = override.key_or_group.split(".")[:2]
                plugin = _plugin_config(config, key)
                if name == TARGET or _takes(config, key, name, override.value(), directory):
                    if not OmegaConf.is_dict(config.get(key)):
                        config[key] = plugin or {}
                    OmegaConf.update(config, override.key_or_group, override.value(), force_add=True)


def left_out(config: DictConfig) -> list[str]:
    """The keys of the parameters that a job was given, and has no use for."""
    typed: Any = OmegaConf.to_container(config.hydra.overrides.task, resolve=False)
    given = filter(_is_parameter, OverridesParser.create().parse_overrides(typed))
    unused = []
    for key, value in {one.key_or_group: one.value() for one in given}.items():
        group, name = key.split(".")[:2]
        held = _as_written(config, group)
        is_held = isinstance(held, dict) and name in held
        if not is_held or (held[name] is None and value is not None):
            unused.append(key)
    return unused


def refuse_unused_parameters(configs: Sequence[DictConfig]) -> None:
    """Raise InputError for a parameter that none of a command's jobs has a use for."""
    first, *others = map(left_out, configs)
    for key in (key for key in first if all(key in keys for keys in others)):
        group, name = key.split(".")[:2]
        chosen = " or ".join(dict.fromkeys(f"{group}={_chosen(config, group)}" for config in configs))
        plugins = [plugin for config in configs if (plugin := _plugin_config(config, group))]
        if key in all_settings():
            raise InputError(f"{key} is a setting of method={OWNERS[name][0]}, and not of {chosen}")
        if not plugins and group == "method":
            raise InputError(no_such_setting(key))
        names = [known for one in plugins for known in (*one, *default_arguments(group, one[TARGET], None))]
        nearest = difflib.get_close_matches(name, names, n=1)
        hint = f"; did you mean {group}.{nearest[0]}?" if nearest else ""
        raise InputError(f"{key} is no parameter of {chosen}{hint}")


def _is_plain(override: Override) -> bool:
    return not (override.is_sweep_override() or override.is_delete() or override.package)


def _is_choice(override: Override) -> bool:
    """Whether it says what `mu`, `bags` or `method` is. A map with no `_target_` only changes settings."""
    if override.key_or_group not in PLUGGABLE or not _is_plain(override):
        return False
    return not isinstance(value := override.value(), dict) or TARGET in value


def _is_parameter(override: Override) -> bool:
    """Whether it sets something that only some plug-ins or methods have."""
    group, name, *_ = *override.key_or_group.split("."), ""
    is_for_all = group == "method" and name in SHARED and SHARED[name].default is not None
    return group in PLUGGABLE and bool(name) and not is_for_all and _is_plain(override)


def _as_written(config: DictConfig, key: str) -> Any:
    return OmegaConf.to_container(OmegaConf.masked_copy(config, key), resolve=False).get(key)  # type: ignore[union-attr]


def _chosen(config: DictConfig, key: str) -> str:
    value = _as_written(config, key)
    return as_typed(value.get(TARGET, value.get("name")) if isinstance(value, dict) else value)


def _plugin_config(config: DictConfig, key: str) -> dict[str, Any] | None:
    """A plug-in's `_target_` and its own parameters so far. None if the setting names no plug-in."""
    value = _as_written(config, key)
    values = value if isinstance(value, dict) else {"name": value}
    if TARGET not in values and not is_dotted_path(values.get("name")):
        return None
    not_own = SHARED if key == "method" else () if TARGET in values else ("name",)
    return {TARGET: values.get("name")} | {name: one for name, one in values.items() if name not in not_own}


def _method_config(config: DictConfig, chosen: str | Mapping[str, Any]) -> dict[str, Any]:
    """The `method` of a config, with a plug-in in place of the method that was composed."""
    composed = _as_written(config, "method")
    kept = composed if isinstance(composed, dict) else {}
    shared = {name: value for name, value in kept.items() if name in SHARED and name != "name"}
    return {**shared, **({TARGET: chosen} if isinstance(chosen, str) else chosen)}


def _takes(config: DictConfig, key: str, name: str, value: object, directory: Path) -> bool:
    """Whether the job's rule, order or method has a parameter of this name."""
    if (plugin := _plugin_config(config, key)) is None:
        return key == "method" and _chosen(config, key) in OWNERS.get(name, ())
    if name in plugin or name in HYDRA_KEYS:
        return True
    try:
        if name in default_arguments(key, str(plugin[TARGET]), directory):
            return True
    except InputError:  # the job itself will say that it cannot be loaded
        return True
    try:  # it may take any keyword
        inspect.signature(as_plugin(key, plugin | {name: value}, directory).make(key))
    except ValueError:  # an InputError too
        return False
    return True
