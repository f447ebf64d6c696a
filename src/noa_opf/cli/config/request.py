"""From a job's config to what it asks for, checked before anything is solved or logged."""

import secrets
import time
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any, Self

from omegaconf import DictConfig, OmegaConf

from noa_opf import timing
from noa_opf.batches.running import Plan
from noa_opf.batches.settings import BatchSettings, HorizonSettings
from noa_opf.cli.config.rerun import StoredRun
from noa_opf.cli.config.run_settings import SOURCE, TAG_PREFIX, RunSettings, all_settings, no_such_setting
from noa_opf.cli.config.sources import names_a_file
from noa_opf.cli.outcome import JobLedger
from noa_opf.declaration import Check, declarations
from noa_opf.errors import InputError
from noa_opf.formats.loading import load_case
from noa_opf.grid.case import Case
from noa_opf.grid.scenario import Scenario
from noa_opf.methods.preflight import preflight
from noa_opf.record.plugins.plugin import TARGET, is_dotted_path, source_files
from noa_opf.record.settings import PLUGGABLE, Settings
from noa_opf.reports.text.naming import parameter_values, run_name, run_settings, short_name, words
from noa_opf.tracking.store import Destination, default_uri
from noa_opf.tracking.text import masked, user_tags
from noa_opf.tracking.views import SweepView

GROUPS = ("case", "solver", "method", "secure", "batch", "horizon", "tune", "tracking")
NOT_FOR_THE_SOLVE = ("case", "batch", "horizon", "resume", "plots", "tune", "tracking")
CHOICES = {"solver.backend": "solver", "method.name": "method"}  # what choosing a group's option sets
CHOICES |= {f"{key}.{TARGET}": key for key in PLUGGABLE}
DOTTED_PATH = Check("a dotted path, such as my_rules.doubling", is_dotted_path)


@dataclass(frozen=True)
class Sweep:
    tag: str  # of its runs in MLflow; a resumed sweep keeps it
    varying: tuple[str, ...]  # the command-line keys that are swept
    folder: Path
    ledger: JobLedger
    title: str  # of its view in MLflow
    started: float = field(default_factory=time.time)
    finished: frozenset[int] = frozenset()  # the numbers of the jobs that it found finished, as it resumed

    @property
    def view(self) -> SweepView:
        return SweepView(self.tag, self.title, self.varying)


@dataclass(frozen=True)
class Launch:
    """What a job must know of the command that started it, which may have run on another machine."""

    directory: Path
    tracking_uri: str
    id: str = field(default_factory=lambda: secrets.token_hex(8))
    json: bool = False  # standard output is for result.json alone
    config_folder: str | None = ".hydra"  # Hydra's output_subdir
    parallel: bool = False
    sweep: Sweep | None = None
    rerun: StoredRun | None = None

    @classmethod
    def here(cls, **options: Any) -> Self:
        return cls(Path.cwd(), default_uri(), **options)

    @property
    def stop_file(self) -> Path | None:
        return self.sweep.folder / "stop" if self.sweep else None

    def destination(self, values: Mapping[str, Any]) -> Destination:
        run = from_values(RunSettings, values)
        uri = (run.uri or self.tracking_uri) if run.tracked else None
        return Destination(uri, run.experiment, self.directory)


@dataclass(frozen=True, eq=False)
class Request:
    case: Case
    read_seconds: float
    settings: Settings
    name: str  # of the run: the case, the solver, the method, and the settings that tell runs apart
    title: str  # the same, led by what varies in its sweep
    resume: bool
    plots: bool
    destination: Destination
    tracked_name: str  # in MLflow: the user's, or a short one
    tags: Mapping[str, str]  # the user's
    batch: Plan | None  # None for a single solve
    parameters: Mapping[str, Any]  # for MLflow, beyond the settings: a batch's, and the swept entries of maps
    parts: int | None
    code: Mapping[str, bytes]  # the plug-ins' files that are to be stored, by name


def by_key(nested: Any) -> dict[str, Any]:
    """A config's values, under the keys that the command line uses."""
    values: dict[str, Any] = {}
    for key, value in nested.items():
        if key in PLUGGABLE and isinstance(value, Mapping) and TARGET in value:
            own = {
                name: one for name, one in value.items() if name != TARGET and f"{key}.{name}" not in CHOICES
            }
            values |= {key: value[TARGET], **parameter_values(key, own)}
        elif key in GROUPS and isinstance(value, Mapping):
            values |= {CHOICES.get(f"{key}.{name}", f"{key}.{name}"): value[name] for name in value}
        elif key != "hydra":
            values[key] = value
    return values


def is_parameter_key(key: str) -> bool:
    """Whether a key is of the kind that a plug-in's parameter has, such as `mu.factor`."""
    return key.startswith(tuple(f"{group}." for group in PLUGGABLE))


def with_each_tag(values: Mapping[str, Any]) -> dict[str, Any]:
    """The values, with a key for each of the user's tags, as a sweep varies them."""
    rest = dict(values)
    with suppress(InputError):  # the job itself will say so
        return rest | {
            TAG_PREFIX + key: tag for key, tag in user_tags(rest.pop("tracking.tags", None)).items()
        }
    return rest


def entries(values: Mapping[str, Any], keys: Iterable[str]) -> dict[str, Any]:
    """The values of those keys that lie within a setting's map, as `case.limits.co2.upper` does."""
    found: dict[str, Any] = {}
    for key in keys:
        for setting in (setting for setting in values if key.startswith(f"{setting}.")):
            value = values[setting]
            for name in key.removeprefix(f"{setting}.").split("."):
                value = {str(one): value[one] for one in value}.get(name) if isinstance(value, dict) else None
            found |= {} if value is None else {key: value}
    return found


def read_request(config: DictConfig, launch: Launch, job: int | None = None) -> Request:
    nested: Any = OmegaConf.to_container(config, resolve=True, throw_on_missing=True)
    values = by_key(nested)
    for key in PLUGGABLE:
        if TARGET in (nested[key] if isinstance(nested.get(key), dict) else ()):
            DOTTED_PATH.require(f"{key}.{TARGET}", values[key])
    plugged = tuple(f"{key}." for key in PLUGGABLE if is_dotted_path(values.get(key)))
    if unknown := [key for key in values if key not in all_settings() and not key.startswith(plugged)]:
        raise InputError(no_such_setting(unknown[0]))
    run, scenario = from_values(RunSettings, values), from_values(Scenario, values)
    wanted, tags = from_values(BatchSettings, values), user_tags(run.tags)
    if run.parts and not (wanted.has_samples and launch.parallel and not launch.sweep):
        raise InputError("batch.parts divides a single batch, and needs a launcher")
    source: Any = values.get(SOURCE.key)
    SOURCE.check.require(SOURCE.key, source)
    if isinstance(nested.get("method"), dict) and nested["method"].get("multipliers") is None:
        nested["method"]["multipliers"] = {}
    settings = Settings.from_mapping(
        {key: value for key, value in nested.items() if key not in NOT_FOR_THE_SOLVE},
        launch.directory,
    )

    beside_launch = launch.directory / source
    if Path.cwd() != launch.directory and names_a_file(str(beside_launch)):
        source = str(beside_launch)
    started = timing.now()
    case = launch.rerun.case(source, scenario) if launch.rerun else load_case(source, **asdict(scenario))
    horizon = from_values(HorizonSettings, values)
    case = horizon.applied(case, launch.directory)
    read_seconds = timing.now() - started
    preflight(case, settings)

    batch_values = _batch_values(wanted)
    of_batch = [words({key: value}) for key, value in batch_values.items() if _tells_apart(key, value)]
    name = " ".join([run_name(case, settings), *of_batch])
    title = " ".join([run_name(case, settings, launch.sweep.varying), *of_batch]) if launch.sweep else name
    of_maps = entries(with_each_tag(values), launch.sweep.varying if launch.sweep else ())
    typed = with_each_tag(values) | of_maps | run_settings(case, settings)
    swept = {
        key: typed.get(key)
        for key in (launch.sweep.varying if launch.sweep else ())
        if typed.get(key) is not None or not is_parameter_key(key)
    }
    short = masked(" ".join([short_name(case, settings, swept), *([] if swept else of_batch)]))
    short += "" if job is None else f" #{job}"
    tracked_name = short if run.run_name in (None, "") else str(run.run_name)
    if launch.parallel and settings.threads is None:
        settings = replace(settings, threads=1)
    loads = launch.rerun.loads(case, wanted.loads) if launch.rerun else None
    if loads is None and wanted.has_samples:
        loads = wanted.loads_for(case, launch.directory)
    return Request(
        case=case,
        read_seconds=read_seconds,
        settings=settings,
        name=name,
        title=title,
        resume=run.resume,
        plots=run.plots,
        destination=launch.destination(values),
        tracked_name=tracked_name,
        tags=tags | ({"rerun_of": launch.rerun.origin} if launch.rerun else {}),
        batch=None if loads is None else Plan.of(settings, loads, wanted.certificates),
        parameters=batch_values | of_maps | ({"horizon.profile": horizon.profile} if horizon.profile else {}),
        parts=run.parts,
        code=source_files(settings.plugins.values()) if run.save_code else {},
    )


def asks_for_a_batch(values: Mapping[str, Any]) -> bool:
    return values.get("batch.loads") is not None or values.get("batch.samples") is not None


def _batch_values(wanted: BatchSettings) -> dict[str, Any]:
    keys = declarations(wanted) if wanted.has_samples else {}
    return {declared.key: getattr(wanted, name) for name, declared in keys.items()}


def _tells_apart(key: str, value: object) -> bool:
    return bool(value != all_settings()[key].default)


def from_values(group: Any, values: Mapping[str, Any]) -> Any:
    """A dataclass of settings from their values. A user's own config may lack the newer ones."""
    keys = {name: declared.key for name, declared in declarations(group).items()}
    return group(**{name: values[key] for name, key in keys.items() if key in values})
