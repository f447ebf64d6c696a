"""From a job's config to what it asks for, checked before anything is solved or logged."""

import os
import time
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

from omegaconf import DictConfig, OmegaConf

from noa_opf.declaration import FLAG, TEXT
from noa_opf.errors import InputError
from noa_opf.formats.loading import load_case
from noa_opf.grid.case import Case
from noa_opf.methods.preflight import preflight
from noa_opf.methods.settings import Settings
from noa_opf.reports.naming import run_name
from noa_opf.tracking.store import SQLITE


@dataclass(frozen=True)
class Launch:
    """What a job must know of the command that started it, which may have run on another machine."""

    directory: Path
    tracking_uri: str
    stop_file: Path | None  # of a sweep
    parallel: bool

    @classmethod
    def here(cls, stop_file: Path | None = None, parallel: bool = False) -> Self:
        uri = os.environ.get("MLFLOW_TRACKING_URI") or f"{SQLITE}mlflow.db"
        return cls(Path.cwd(), uri, stop_file, parallel)


@dataclass(frozen=True, eq=False)
class Request:
    case: Case
    read_seconds: float
    settings: Settings
    name: str  # of the run: the case, the solver, the method, and the settings that tell runs apart
    resume: bool
    tracking_uri: str | None  # None: do not track
    experiment: str


def read_request(config: DictConfig, launch: Launch) -> Request:
    values: Any = OmegaConf.to_container(config, resolve=True, throw_on_missing=True)
    source = _take_group(values, "case", ("source",))["source"]
    tracking = _take_group(values, "tracking", ("enabled", "uri", "experiment"))
    resume = values.pop("resume")
    FLAG.require("resume", resume)
    FLAG.require("tracking.enabled", tracking["enabled"])
    TEXT.require("case.source", source)
    TEXT.require("tracking.experiment", tracking["experiment"])
    if isinstance(values["method"], dict) and values["method"]["multipliers"] is None:
        values["method"]["multipliers"] = {}
    settings = Settings.from_mapping(values)

    started = time.perf_counter()
    beside_launch = launch.directory / source
    case = load_case(
        str(beside_launch) if Path.cwd() != launch.directory and beside_launch.is_file() else source
    )
    read_seconds = time.perf_counter() - started
    preflight(case, settings)

    name = run_name(case, settings)
    if launch.parallel and settings.threads is None:
        settings = replace(settings, threads=1)
    uri = str(tracking["uri"] or launch.tracking_uri) if tracking["enabled"] else None
    return Request(case, read_seconds, settings, name, resume, uri, tracking["experiment"])


def _take_group(values: dict[str, Any], name: str, keys: tuple[str, ...]) -> dict[str, Any]:
    group = values.pop(name)
    if not isinstance(group, dict) or set(group) != set(keys):
        raise InputError(f"the settings of {name} are {', '.join(f'{name}.{key}' for key in keys)}")
    return group
