"""The settings that only the command line has, and the list of all that it takes."""

import difflib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from noa_opf.batches.settings import BatchSettings, HorizonSettings
from noa_opf.declaration import (
    FLAG,
    TEXT,
    Check,
    Declaration,
    check_settings,
    count_from,
    declarations,
    setting,
)
from noa_opf.errors import InputError
from noa_opf.grid.scenario import Scenario
from noa_opf.record.settings import declared_settings
from noa_opf.tracking.store import DEFAULT_EXPERIMENT

ADDRESS = Check("an address", lambda value: value is None or isinstance(value, str))
NAME = Check("some text", lambda value: value is None or isinstance(value, str | int | float))
TAGS = Check("given as tracking.tags.KEY=VALUE", lambda value: value is None or isinstance(value, Mapping))
TAG_PREFIX = "tracking.tags."
CASE = Declaration("case", "case118", TEXT, "a name from the catalogue; --list-cases lists them")
SOURCE = Declaration("case.source", None, TEXT, "a .m or .mat file; a folder or a glob of them is a sweep")
READ_BY_HYDRA = (
    Declaration("launcher", None, TEXT.or_null(), "where the jobs run: joblib, ray, slurm, submitit_local"),
    Declaration("experiment", None, TEXT.or_null(), "a ready sweep, from conf/experiment or --config-dir"),
    Declaration("hydra.run.dir", "outputs/DATE/TIME", TEXT, "the folder for a run's files"),
    Declaration("hydra.sweep.dir", "multirun/DATE/TIME", TEXT, "the folder for a sweep's"),
)


@dataclass(frozen=True)
class RunSettings:
    parts: int | None = setting(
        "batch.parts", None, count_from(1).or_null(), "how many of a launcher's jobs share the samples"
    )
    resume: bool = setting("resume", False, FLAG, "skip the folder's run if it finished, or else continue it")
    plots: bool = setting("plots", True, FLAG, "draw the figures; false makes a sweep of small cases faster")
    tracked: bool = setting("tracking.enabled", True, FLAG, "log the run to MLflow")
    uri: str | None = setting(
        "tracking.uri", None, ADDRESS, "null is $MLFLOW_TRACKING_URI, or else ./mlflow.db"
    )
    experiment: str = setting("tracking.experiment", DEFAULT_EXPERIMENT, TEXT, "the MLflow experiment")
    run_name: str | None = setting("tracking.run_name", None, NAME, "null names the run after its settings")
    tags: Mapping[str, Any] | None = setting(
        "tracking.tags", None, TAGS, "your own, as tracking.tags.study=A"
    )
    save_code: bool = setting("tracking.save_code", False, FLAG, "store the plug-ins' source with the run")

    def __post_init__(self) -> None:
        check_settings(self)


@dataclass(frozen=True)
class TuneSettings:
    metric: str | None = setting(
        "tune.metric",
        None,
        TEXT.or_null(),
        "search the swept values for the least of this key of result.json",
    )
    trials: int = setting("tune.trials", 30, count_from(1), "how many settings that search tries")
    seed: int = setting("tune.seed", 0, count_from(0), "the seed of its choices")

    def __post_init__(self) -> None:
        check_settings(self)
        if self.metric is None and (self.trials, self.seed) != (TuneSettings.trials, TuneSettings.seed):
            raise InputError("tune.trials and tune.seed need tune.metric, as in tune.metric=iterations")


def all_settings() -> dict[str, Declaration]:
    """By key, in the order of --help."""
    case = [CASE, SOURCE, *declarations(Scenario).values()]
    groups = (BatchSettings, HorizonSettings, RunSettings, TuneSettings)
    run = [*(declared for group in groups for declared in declarations(group).values()), *READ_BY_HYDRA]
    return {declared.key: declared for declared in (*case, *declared_settings(), *run)}


def no_such_setting(key: str) -> str:
    keys = list(all_settings())
    last = key.rpartition(".")[2].lower()
    by_ending = {known.rpartition(".")[2]: known for known in reversed(keys)}  # the group is easily forgotten
    if key.startswith("hydra."):
        nearest = difflib.get_close_matches(key, keys, n=1, cutoff=0.85)
    else:
        close = difflib.get_close_matches(last, by_ending, n=1, cutoff=0.75)
        nearest = [by_ending[word] for word in close] or difflib.get_close_matches(key.lower(), keys, n=1)
    lister = "--cfg hydra" if key.startswith("hydra.") else "--help"
    hint = f"did you mean {nearest[0]}?" if nearest else f"{lister} lists them"
    return f"there is no setting {key}; {hint}"
