"""A sweep's configs, without composing each one.

Composing takes Hydra a tenth of a second. Jobs that choose the same options, and differ only in plain values
such as `mu=1e4,1e5`, share a template: the first one's config, in a copy of which the others set theirs.
"""

import pickle
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override
from omegaconf import DictConfig, OmegaConf

from noa_opf.cli.config.plugin_overrides import left_out
from noa_opf.record.settings import PLUGGABLE

MOST_SENT = 50  # templates that a launcher sends with each job. With more, its workers compose their own


@dataclass(frozen=True, eq=False)
class Template:
    """A config as Hydra composed it."""

    overrides: tuple[str, ...]
    pickled: bytes  # it loads faster than a config is copied
    holds: frozenset[str]  # the keys whose values are just as the overrides gave them
    left_out: list[str]  # the keys of the parameters that it has no use for

    def config(self) -> DictConfig:
        """A copy of its own for the caller."""
        config: DictConfig = pickle.loads(self.pickled)
        return config


class Templates:
    """The templates of one sweep, composed as they are needed."""

    def __init__(self) -> None:
        self._by_kind: dict[Hashable, Template] = {}

    def __getstate__(self) -> dict[str, Any]:
        return {"_by_kind": self._by_kind if len(self._by_kind) <= MOST_SENT else {}}

    def find(
        self, overrides: Sequence[str], compose: Callable[[], DictConfig], is_group: Callable[[str], bool]
    ) -> tuple[Template, dict[str, Any]]:
        """A job's template, and the values by key in which the job differs from it.

        Args:
            overrides: The job's.
            compose: Composes the job's config, if no template serves.
            is_group: Whether a key names a config group.
        """
        parsed = list(map(parse_override, overrides))
        kind = tuple(
            (one.get_key_element(),) if _is_plain(one, parsed, is_group) else one.input_line for one in parsed
        )
        for key in (kind, tuple(overrides)):  # failing its kind's, a job gets a template of its own
            if key not in self._by_kind:
                self._by_kind[key] = _template(overrides, compose())
            template = self._by_kind[key]
            changes = {
                one.key_or_group: one.value()
                for one, line in zip(parsed, template.overrides, strict=True)
                if one.input_line != line and one.key_or_group not in template.left_out
            }
            if template.holds.issuperset(changes):
                break
        return template, changes


@cache
def parse_override(line: str) -> Override:
    return OverridesParser.create().parse_override(line)


def _is_plain(override: Override, others: Sequence[Override], is_group: Callable[[str], bool]) -> bool:
    """Whether it sets one value, which has no bearing on the rest of the config."""
    key, value = override.key_or_group, override.value()
    if override.is_hydra_override() or override.is_delete() or override.package or key.endswith("_"):
        return False
    if value is None or isinstance(value, dict) or "${" in str(value):
        return False
    if key in PLUGGABLE:
        return key == "mu" and isinstance(value, int | float)
    place = next(place for place, one in enumerate(others) if one is override)
    keys = [one.key_or_group for one in others]
    is_shared = keys.count(key) > 1 or any(other.startswith(f"{key}.") for other in keys)
    is_overwritten = any(
        key.startswith(f"{one.key_or_group}.") and isinstance(one.value(), dict | list)
        for one in others[place + 1 :]
    )
    return not (is_shared or is_overwritten or is_group(key) or key in (f"{one}.name" for one in PLUGGABLE))


def _template(overrides: Sequence[str], config: DictConfig) -> Template:
    written = OmegaConf.to_container(config)
    holds = (
        one.key_or_group
        for one in map(parse_override, overrides)
        if repr(_entry(written, one.key_or_group)) == repr(one.value())  # as 1 is neither 1.0 nor true
    )
    return Template(tuple(overrides), pickle.dumps(config), frozenset(holds), left_out(config))


def _entry(nested: Any, key: str) -> Any:
    for name in key.split("."):
        nested = nested.get(name) if isinstance(nested, dict) else None
    return nested
