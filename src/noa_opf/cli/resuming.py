"""What `resume=true` makes of a run that finished."""

import json
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from noa_opf.cli.request import Request, by_key
from noa_opf.grid.fingerprint import fingerprint
from noa_opf.grid.scenario import Scenario
from noa_opf.methods.plugins import changed_plugins
from noa_opf.methods.settings import Settings


def differences(summary: Mapping[str, Any], request: Request) -> list[str]:
    """The keys in which a stored run differs from the request. One that it lacks was at its default."""
    defaults = _as_stored(asdict(Settings()), asdict(Scenario()))
    stored = defaults | _as_stored(summary["settings"], summary["case"].get("scenario") or {})
    asked = _as_stored(asdict(request.settings), asdict(request.case.scenario))
    changed = [key for key, value in stored.items() if asked.get(key) != value]
    changed += plugin_changes(summary, request)
    is_edited = any(key.startswith("case.") for key in changed)
    is_another = summary["case"]["fingerprint"] != fingerprint(request.case)
    return [*changed, "case"] if is_another and not is_edited else changed


def plugin_changes(summary: Mapping[str, Any], request: Request) -> list[str]:
    """How a stored run's plug-ins differ from those of the same names that are asked for."""
    return changed_plugins(summary.get("plugins", {}), request.settings.plugin_records)


def _as_stored(settings: Mapping[str, Any], scenario: Mapping[str, Any]) -> dict[str, Any]:
    return by_key(json.loads(json.dumps({**settings, "case": scenario})))
