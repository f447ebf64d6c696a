"""The runs below some folders, each with the method and the problem that it belongs to."""

import os
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from noa_opf.errors import InputError
from noa_opf.grid.case import Formulation
from noa_opf.grid.scenario import Scenario
from noa_opf.record.settings import FORMULATION, Settings, flatten
from noa_opf.reports.storage.disk import number_in, read_csv, reading
from noa_opf.reports.storage.folders import HEADER, PREVIOUS, RESULT, SWEEP_CONFIG, TABLE
from noa_opf.reports.storage.reading import entries_of
from noa_opf.reports.storage.result_json import Summary, read_summary
from noa_opf.reports.storage.sweeps import (
    NOT_SETTINGS,
    WITHOUT_RESULT,
    against_best,
    listed_jobs,
    own_figures,
    problem_of,
)
from noa_opf.reports.text.naming import brief, plugin_parameters, words
from noa_opf.reports.text.screen import counted

Row = dict[str, Any]
_COPIES = ("mlruns", "mlartifacts")  # MLflow's folders, which hold each run again
_NOT_OF_A_METHOD = ("tracking", "repeats", "resume", "plots", "launcher", "experiment", "tune")
_DEFAULTS = flatten(Settings())


@dataclass(eq=False)
class _Job:
    folder: Path
    sweep: Path | None = None
    listed: Row = field(default_factory=dict)  # its row of sweep.csv
    summary: Summary = field(default_factory=dict)  # empty if it has no result
    method: str = ""
    problem: str = ""


def collect(folders: Sequence[str | os.PathLike[str]]) -> tuple[list[Row], list[str]]:
    """A row for each run and for each job with no result, and what the reader should know."""
    found: dict[Path, _Job] = {}
    for folder in folders:
        if not (below := list(_jobs(Path(folder).expanduser()))):
            raise InputError(f"there is no run or sweep in {folder}")
        for job in below:  # one that is also given by itself keeps its sweep
            if (path := job.folder.resolve()) not in found or job.sweep:
                found[path] = job
    jobs = [job for job in found.values() if not _is_batch(job)]
    notes = [f"Left out: {counted(count, 'batch', 'batches')}."] if (count := len(found) - len(jobs)) else []
    for job in jobs:
        job.summary = {} if job.listed.get("status") in WITHOUT_RESULT else read_summary(job.folder)
    if not (runs := [job for job in jobs if job.summary]):
        raise InputError("there is nothing to compare: no single run in these folders has a result")
    notes += _name_problems(runs)
    settings = _name_methods(runs)
    for sweep in {job.sweep for job in jobs if not job.summary}:
        _name_lost([job for job in jobs if job.sweep == sweep])
    best = against_best([job.summary for job in jobs])
    return [
        _row(job, one["best_cost"], settings.get(job, "")) for job, one in zip(jobs, best, strict=True)
    ], notes


def _jobs(path: Path) -> Iterator[_Job]:
    folder = path.parent if path.name in (RESULT, TABLE) else path
    for name, children, files in os.walk(folder):
        here = Path(name)
        children[:] = sorted(one for one in children if not (one[0] == "." or PREVIOUS.fullmatch(one)))
        children[:] = [one for one in children if one not in _COPIES]
        if TABLE in files or SWEEP_CONFIG in files:
            listed = [_Job(here / row["folder"], here, row) for row in listed_jobs(here)]
            own = {job.folder for job in listed}
            children[:] = [one for one in children if here / one not in own]
            yield from listed
        elif RESULT in files or HEADER in files:
            yield _Job(here)


def _is_batch(job: _Job) -> bool:
    return (job.folder / HEADER).exists()


def _name_problems(runs: Sequence[_Job]) -> list[str]:
    """A problem is the case's data and the formulation. Two with one name get their fingerprints too."""
    names: dict[Hashable, str] = {}
    keys = []
    for job in runs:
        with entries_of(job.folder):
            case, settings = job.summary["case"], job.summary["settings"]
            stated = {key: settings[key] for key in FORMULATION if settings[key] != getattr(Formulation, key)}
            secure = str(Settings.from_summary(job.summary).secure) if job.summary.get("outages") else ""
            keys.append(key := (case["fingerprint"], words(stated), secure))
            if key not in names:
                edits = str(Scenario(**case.get("scenario") or {}))
                names[key] = " ".join(filter(None, [str(case["name"]), edits, *key[1:]]))
    shared = [name for name, count in Counter(names.values()).items() if count > 1]
    for job, key in zip(runs, keys, strict=True):
        job.problem = f"{names[key]} ({key[0][:8]})" if names[key] in shared else names[key]
    return [f"There are several versions of {name}. Each is a problem of its own." for name in shared]


def _name_methods(runs: Sequence[_Job]) -> dict[_Job, str]:
    """Name each by the settings that tell it from others of its name. Returns those that are no default."""
    by_name, stated = defaultdict[str, list[_Job]](list), {}
    for job in runs:
        with entries_of(job.folder):
            settings = Settings.from_summary(job.summary)
            values = _of_the_method(flatten(settings) | plugin_parameters(settings))
            hashes = {f"source_hash.{key}": one.source_hash[:8] for key, one in settings.plugins.items()}
            stated[job] = values | hashes | {"version": job.summary.get("noa_opf_version")}
            by_name[str(stated[job].pop("method"))].append(job)
    for name, jobs in by_name.items():
        keys = _telling([(job.problem, stated[job]) for job in jobs])
        for job in jobs:
            job.method = _label(name, stated[job], keys)
    return {
        job: words({key: one for key, one in values.items() if one != _DEFAULTS.get(key)})
        for job, values in stated.items()
    }


def _name_lost(jobs: Sequence[_Job]) -> None:
    """A job with no result belongs with those of its sweep that have the same case, or the same method."""
    typed = {job: {key: job.listed[key] for key in job.listed if key not in NOT_SETTINGS} for job in jobs}
    case = {job: words({k: v for k, v in typed[job].items() if _is_of_problem(k) and v}) for job in jobs}
    keys = _telling([(case[job], _of_the_method(typed[job])) for job in jobs])
    method = {job: _label("", typed[job], keys) for job in jobs}
    problems = {case[job]: job.problem for job in jobs if job.summary}
    methods = {method[job]: job.method for job in jobs if job.summary}
    for job in (job for job in jobs if not job.summary):
        asked = _asked(job.folder) | {key: value for key, value in typed[job].items() if value}
        job.problem = problems.get(case[job]) or case[job] or Path(str(asked.get("case.source"))).stem
        name = asked.get("method") or next((one.split()[0] for one in methods.values()), "unknown")
        job.method = methods.get(method[job]) or _label(str(name), typed[job], set(keys) - {"method"})


def _asked(folder: Path) -> Row:
    """The case and the method in the config of a job that left nothing else."""
    from omegaconf import OmegaConf

    with suppress(Exception):  # one that was not started has none
        config: Any = OmegaConf.to_container(OmegaConf.load(folder / ".hydra/config.yaml"))
        method = config["method"]
        return {"case.source": config["case"]["source"], "method": method.get("_target_") or method["name"]}
    return {}


def _is_of_problem(key: str) -> bool:
    return key in FORMULATION or key.partition(".")[0] in ("case", "secure", "horizon")


def _of_the_method(values: Mapping[str, Any]) -> Row:
    others = (key for key in values if not _is_of_problem(key))
    return {key: values[key] for key in others if key.partition(".")[0] not in _NOT_OF_A_METHOD}


def _telling(runs: Iterable[tuple[str, Row]]) -> set[str]:
    """The keys in which two runs of one problem differ. One that only follows the case tells nothing."""
    first: dict[str, Row] = {}
    keys = set()
    for problem, values in runs:
        other = first.setdefault(problem, values)
        keys |= {key for key in values.keys() | other.keys() if values.get(key) != other.get(key)}
    return keys


def _label(name: str, values: Row, keys: set[str]) -> str:
    shown = (key for key in values if key in keys)
    return " ".join([name, *(f"{key.removeprefix('method.')}={brief(values[key])}" for key in shown)]).strip()


def _row(job: _Job, best_cost: float | None, settings: str) -> Row:
    row, run = {"method": job.method, "problem": job.problem, "folder": str(job.folder)}, job.summary
    if not problem_of(run):
        return row | {key: job.listed.get(key) for key in ("status", "reason")}
    with reading(path := job.folder / "history.csv"):
        history = read_csv(path) if path.exists() else []
        curves = {key: [number_in(one.get(key)) for one in history] for key in ("violation", "penalty")}
        in_sdps = sum(number_in(one["seconds"]) or 0.0 for one in history)  # a resumed run replays some
    with entries_of(job.folder):
        own, is_tightened = own_figures(run), run["settings"].get("tighten") and run.get("nodes") is None
        return row | {
            **{key: run.get(key) for key in ("status", "reason", "restarted", "lower_bound", "machine")},
            **{key: run.get(key) for key in ("method_bound", "method_bound_certified", "cpu_seconds")},
            **{key: own[f"own_{key}"] for key in ("cost", "violation")},
            "seconds": max(own["own_seconds"], 0.0 if run.get("repeat_seconds") else in_sdps),
            "polished_cost": run["cost"],
            "best_cost": best_cost,
            "sdps": len(history) + (max((run.get("cut_rounds") or 0) - 1, 0) if is_tightened else 0),
            "repeat_seconds": tuple(run.get("repeat_seconds") or ()),
            "time_limit": run["settings"].get("time_limit"),
            "threads": run.get("thread_count") or run["settings"].get("threads"),
            "settings": settings,
            "violations": curves["violation"],
            "penalties": curves["penalty"],
        }
