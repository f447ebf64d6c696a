"""`tune.metric`: a sweep whose next jobs Optuna chooses, from the results of those before."""

import json
import math
from collections.abc import Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path
from statistics import fmean
from typing import Any

from hydra.core.override_parser.types import FloatRange, IntervalSweep, Override, RangeSweep, Transformer
from omegaconf import DictConfig, OmegaConf

from noa_opf.cli.config.request import by_key, from_values
from noa_opf.cli.config.run_settings import TuneSettings
from noa_opf.cli.config.templates import parse_override
from noa_opf.cli.hydra_adapter import Loader
from noa_opf.cli.outcome import Outcome
from noa_opf.cli.sweep.plan import Job, Planner, swept_words
from noa_opf.errors import InputError
from noa_opf.reports.storage.disk import reading, write_json
from noa_opf.reports.storage.folders import BEST, TRIALS
from noa_opf.reports.storage.result_json import Summary
from noa_opf.reports.storage.sweeps import BATCH_FIGURES, COMPARISON, NUMBERS, job_figures
from noa_opf.reports.text.screen import counted, show

METRICS = (
    *(key for key in NUMBERS if key not in COMPARISON),
    *("bags.largest", "bags.complex_variables", *BATCH_FIGURES),
)
_AT_RANDOM = 10  # trials, before the sampler learns from any. So they can all run at once


def tune_settings(config: DictConfig) -> TuneSettings:
    group = OmegaConf.to_container(config.tune, resolve=True) if OmegaConf.is_dict(config.get("tune")) else {}
    settings: TuneSettings = from_values(TuneSettings, by_key({"tune": group}))
    return settings


@dataclass
class _Trial:
    values: dict[str, Any]  # by key, as Optuna has them. A choice is its text in the command
    jobs: range
    score: float | None = None  # None until its jobs have ended, or if one of them failed


class Tuner:
    """Gives a sweep its jobs, round by round. A trial has one job for each of the cases."""

    def __init__(self, config: DictConfig, loader: Loader, settings: TuneSettings) -> None:
        self._optuna, self._settings, self._metric = _import_optuna(), settings, str(settings.metric)
        if self._metric not in METRICS:
            nearest = get_close_matches(self._metric, METRICS, n=1) or ["iterations"]
            raise InputError(f"tune.metric must be a number of result.json, such as {nearest[0]}")
        self._planner, self._folder = Planner(config, loader), Path(config.hydra.sweep.dir)
        given = {(one := parse_override(word)).get_key_element(): one for word in swept_words(config)}
        searched = {key: one for key, one in given.items() if _is_searched(one)}
        if not searched:
            raise InputError(
                "tune.metric has nothing to search: add a setting such as 'mu=interval(1e3,1e5)'"
            )
        self._space = {key: self._distribution(one) for key, one in searched.items()}
        self._fixed = [str(one.input_line) for key, one in given.items() if key not in searched]
        # As a sweep's runs hold their own settings, only the search itself is compared on a resume.
        self._search = {"metric": self._metric, "seed": settings.seed}
        self._search["space"] = [one.input_line for one in searched.values()]
        self._trials: list[_Trial] = []
        self._resumes = config.get("resume") is True and (self._folder / TRIALS).exists()

    def first_jobs(self) -> list[Job]:
        """Those of the trials that the sweep resumes, and of those that are drawn at random."""
        jobs = [job for values in self._stored_values() for job in self._add(values)]
        jobs += self._ask(_AT_RANDOM - len(self._trials))
        self._planner.refuse_unused_parameters()
        return jobs

    def next_jobs(self, outcomes: Sequence[Outcome], at_once: int) -> list[Job]:
        """Once all jobs so far have ended: those of enough new trials to keep the launcher busy."""
        self._score(outcomes)
        jobs = self._ask(math.ceil(at_once / len(self._trials[0].jobs)))
        self.save_trials()
        return jobs

    def save_trials(self) -> None:
        trials = [{"values": one.values, "jobs": list(one.jobs), "value": one.score} for one in self._trials]
        write_json(self._folder / TRIALS, self._search | {"trials": trials})

    def conclude(self, outcomes: Sequence[Outcome]) -> bool:
        """Write and show the winner. Returns whether there is one."""
        self._score(outcomes)
        self.save_trials()
        scores = {number: one.score for number, one in enumerate(self._trials) if one.score is not None}
        if not scores:
            show(f"no trial succeeded with a {self._metric} on every case")
            return False
        best = self._trials[number := min(scores, key=scores.__getitem__)]
        words = [f"{key}={value}" for key, value in best.values.items()]
        runs = [outcomes[job] for job in best.jobs]
        winner = {"metric": self._metric, "value": best.score, "trial": number, "jobs": list(best.jobs)}
        values = {one.key_or_group: one.value() for one in map(parse_override, words)}
        write_json(self._folder / BEST, winner | {"settings": values, "overrides": words})
        lost = len(self._trials) - len(scores)
        show(f"best of {counted(len(self._trials), 'trial')}{f', {lost} with no value' if lost else ''}:")
        show(f"  {' '.join(words)}\n  mean {self._metric} {best.score:.10g}; see {self._folder / BEST}")
        if count := sum(run.summary.get("noa_feasible") is False for run in runs):
            show(f"note: its own point is not feasible on {count} of {counted(len(runs), 'case')}")
        return True

    def _stored_values(self) -> list[dict[str, Any]]:
        if not self._resumes:
            return []
        with reading(path := self._folder / TRIALS):
            stored = json.loads(path.read_bytes())
            for key in (key for key, value in self._search.items() if stored[key] != value):
                raise InputError(f"cannot resume: {self._folder} holds a search with the {key} {stored[key]}")
            return [{key: trial["values"][key] for key in self._space} for trial in stored["trials"]]

    def _score(self, outcomes: Sequence[Outcome]) -> None:
        for trial in self._trials:
            values = [
                _value(run.summary, self._metric) for run in outcomes[trial.jobs.start : trial.jobs.stop]
            ]
            known = [value for value in values if value is not None]
            trial.score = fmean(known) if len(known) == len(trial.jobs) else None

    def _ask(self, count: int) -> list[Job]:
        """Each trial's sampler is seeded by its number, so a resumed search goes on as it would have."""
        optuna, ended, jobs = self._optuna, list(self._trials), []
        for _ in range(min(count, self._settings.trials - len(self._trials))):
            seed = (self._settings.seed * 1_000_003 + len(self._trials)) % 2**32
            sampler = optuna.samplers.TPESampler(seed=seed, n_startup_trials=_AT_RANDOM)
            study = optuna.create_study(sampler=sampler)
            for trial in ended:  # a failure is the worst of values, or the sampler would not avoid it
                score = math.inf if trial.score is None else trial.score
                study.add_trial(
                    optuna.create_trial(params=trial.values, distributions=self._space, value=score)
                )
            jobs += self._add(study.ask(self._space).params)
        return jobs

    def _add(self, values: dict[str, Any]) -> list[Job]:
        first = self._trials[-1].jobs.stop if self._trials else 0
        jobs = self._planner.jobs([*self._fixed, *(f"{key}={one}" for key, one in values.items())], first)
        self._trials.append(_Trial(values, range(first, first + len(jobs))))
        return jobs

    def _distribution(self, override: Override) -> Any:
        """Hydra's `interval`, `range` and `choice`, and its tag `log`, as Optuna has them."""
        kinds, sweep = self._optuna.distributions, override.value()
        try:
            if isinstance(sweep, IntervalSweep):
                is_whole = isinstance(sweep.start, int) and isinstance(sweep.end, int)
                kind = kinds.IntDistribution if is_whole else kinds.FloatDistribution
                return kind(sweep.start, sweep.end, log="log" in sweep.tags)
            if isinstance(sweep, RangeSweep) and (values := sorted(sweep.range())):
                if isinstance(sweep.range(), FloatRange):
                    return kinds.FloatDistribution(values[0], values[-1], step=abs(float(sweep.step)))
                return kinds.IntDistribution(values[0], values[-1], "log" in sweep.tags, abs(sweep.step))
            return kinds.CategoricalDistribution(list(override.sweep_iterator(Transformer.str)))
        except ValueError as error:
            raise InputError(f"{override.input_line} cannot be searched: {error}") from None


def _is_searched(override: Override) -> bool:
    """A list of cases, or of their edits, is averaged over."""
    is_of_case = override.key_or_group.partition(".")[0] == "case"
    return override.is_interval_sweep() or (override.is_sweep_override() and not is_of_case)


def _value(summary: Summary, metric: str) -> float | None:
    """None unless the job succeeded, as a failure may well be quick or cheap."""
    if summary["status"] not in ("solved", "bounded"):
        return None
    group, _, key = metric.partition(".")
    value = {**summary, **job_figures(summary)}.get(group)
    return value.get(key or "total") if isinstance(value, dict) else value


def _import_optuna() -> Any:
    try:
        import optuna
    except ModuleNotFoundError:
        raise InputError(
            "tune.metric needs the extra `tune`: in the checkout, pip install '.[tune]'"
        ) from None
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    return optuna
