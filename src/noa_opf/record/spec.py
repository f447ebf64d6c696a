"""What a job is asked to solve. A checkpoint, a run or a batch is resumed only by a job with the same."""

import json
from collections.abc import Collection, Mapping
from dataclasses import asdict
from typing import Any

from noa_opf.errors import described
from noa_opf.record.settings import Settings, flatten


class Spec:
    """A job's data, settings and plug-ins, as its files hold them. A setting that they lack had its default.

    Args:
        data: Whatever else decides the answer, by name. `case` is the case's fingerprint.
        settings: As result.json holds them.
        plugins: Likewise.
    """

    def __init__(
        self, data: Mapping[str, Any], settings: Mapping[str, Any], plugins: Mapping[str, Any]
    ) -> None:
        values = {**data, **flatten(Settings()), **flatten(settings)}
        self.values: dict[str, Any] = json.loads(json.dumps(values, default=float))
        self.plugins = plugins

    @classmethod
    def of(cls, data: Mapping[str, Any], settings: Settings) -> "Spec":
        return cls(data, asdict(settings), settings.plugin_records)

    def differences(self, asked: "Spec", free: Collection[str] = ()) -> list[str]:
        """The names of what this stored job has otherwise than the one that is asked for, bar the `free`."""
        keys = [key for key, value in asked.values.items() if self.values.get(key) != value]
        is_edited = any(key.startswith("case.") for key in keys)  # which says more than that the case differs
        unsaid = {*free, "case"} if is_edited else free
        return [key for key in keys if key not in unsaid] + self.edits(asked)

    def edits(self, asked: "Spec") -> list[str]:
        """How the plug-ins that have kept their names differ, as in `source of mu=rules.mine`."""
        changes = []
        for key, record in asked.plugins.items():
            if (earlier := self.plugins.get(key, {})).get("name") != record["name"]:
                continue
            old, new, name = earlier["parameters"], record["parameters"], f"{key}={record['name']}"
            if changed := [one for one in old | new if old.get(one) != new.get(one)]:
                changes.append(f"parameters of {name} ({changed[0]} was {described(old.get(changed[0]))})")
            if earlier["source_hash"] != record["source_hash"]:
                changes.append(f"source of {name}")
        return changes
