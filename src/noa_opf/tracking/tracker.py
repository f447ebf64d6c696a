"""A run as MLflow sees it. Trouble with MLflow costs a warning, never the solve or its files."""

import math
import re
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from threading import Thread
from typing import Any, Self

from noa_opf.grid.case import Case
from noa_opf.grid.fingerprint import fingerprint
from noa_opf.methods.answer import Answer, Iteration, Progress
from noa_opf.methods.settings import Settings, flatten
from noa_opf.reports.bag_sizes import count_bag_sizes
from noa_opf.reports.files import RESULT_FILES
from noa_opf.reports.naming import as_typed
from noa_opf.tracking import store
from noa_opf.tracking.provenance import provenance

ITERATION_METRICS = ("cost", "penalty", "mu", "bad_bags", "second_eigenvalue", "seconds", "solver_steps")
FINAL_METRICS = (
    *("cost", "max_violation", "relaxation_cost", "lower_bound", "gap", "iterations"),
    *("bad_bags_initial", "rank_one", "noa_cost", "noa_violation", "restarted"),
)


@dataclass(frozen=True)
class Destination:
    uri: str | None  # None: do not track
    experiment: str
    directory: Path  # where a relative SQLite path starts


class Tracker(Progress):
    """An exception that leaves the `with` marks the run FAILED, or KILLED if it is a second Ctrl-C."""

    def __init__(
        self,
        destination: Destination,
        case: Case,
        settings: Settings,
        name: str,
        folder: Path,
        warn: Callable[[str], None],
    ) -> None:
        self._destination, self._case, self._settings = destination, case, settings
        self._name, self._folder = name, folder
        self._warn = warn
        self._opening = Thread(target=self._open, daemon=True)
        self._run_id: str | None = None
        self._unsent: list[tuple[str, float, int, int]] = []  # key, value, milliseconds, step
        self.failed = False  # MLflow lacks some of the run
        self.location: str | None = None  # where the user finds the run

    def __enter__(self) -> Self:
        self._opening.start()  # MLflow takes seconds to load, which the run does not wait for
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        if isinstance(error, Exception):
            self.wait()
        if error is not None and self._run_id:
            with suppress(Exception):
                self._client.set_tag(self._run_id, "reason", str(error))
                self._client.set_terminated(
                    self._run_id, "FAILED" if isinstance(error, Exception) else "KILLED"
                )

    def wait(self) -> None:
        """Until the run exists in MLflow, or has failed to."""
        self._opening.join()

    def _open(self) -> None:
        uri, wanted = self._destination.uri, self._destination.experiment
        if uri is None:
            return
        with self._forgiving():
            self._client, experiment = store.open_experiment(uri, wanted, self._destination.directory)
            from mlflow.entities import Param

            if experiment.name != wanted:
                self._warn(f"the experiment {wanted} was deleted; using {experiment.name}")
            if abandoned := store.mark_abandoned_runs(self._client, self._folder):
                self._warn(f"marked {abandoned} abandoned MLflow run(s) as KILLED")
            tags = {
                **provenance(),
                **store.owner_tags(self._folder),
                "case.fingerprint": fingerprint(self._case),
            }
            run = self._client.create_run(experiment.experiment_id, tags=tags, run_name=self._name[:250])
            values = {
                "case": self._case.name,
                "case.source": self._case.source,
                **flatten(self._settings),
            }
            self._run_id = run.info.run_id
            self._client.log_batch(self._run_id, params=[Param(k, as_typed(v)) for k, v in values.items()])
            self.location = self._describe(experiment.experiment_id, experiment.name)

    def iteration(self, row: Iteration) -> None:
        self._queue({f"history/{key}": getattr(row, key) for key in ITERATION_METRICS}, row.iteration)

    def flush(self) -> None:
        if self._unsent and self.location and not self.failed:
            with self._forgiving():
                self._send({})

    def end(self, result: Answer, summary: Mapping[str, Any], killed: bool) -> None:
        self.wait()
        if not self._run_id:
            return
        self._queue({key: summary[key] for key in FINAL_METRICS})
        for group in ("seconds", "bags"):
            self._queue({f"{group}/{key}": value for key, value in (summary[group] or {}).items()})
        if result.bags is not None:
            counts = count_bag_sizes(result.bags, result.history)
            for size in sorted(counts["all"]):
                self._queue({f"bag_sizes/{kind}": count[size] for kind, count in counts.items()}, step=size)
        answered = "FAILED" if result.status == "unsolved" else "FINISHED"
        with self._forgiving():  # worth a try even after a failure: the server may be back
            self._send({key: summary[key] for key in ("status", "reason") if summary[key]})
            for path in (self._folder / name for name in RESULT_FILES):
                if path.exists():
                    self._client.log_artifact(self._run_id, str(path))
            self._client.set_terminated(self._run_id, "KILLED" if killed else answered)
            self.failed = self.location is None

    def _queue(self, values: Mapping[str, float | None], step: int = 0) -> None:
        now = int(time.time() * 1000)
        for key, value in values.items():
            if value is not None and math.isfinite(value):  # MLflow would store infinity as 1.8e308
                self._unsent.append((key, float(value), now, step))

    def _send(self, tags: Mapping[str, str]) -> None:
        from mlflow.entities import Metric, RunTag

        assert self._run_id
        metrics = [Metric(*entry) for entry in self._unsent]
        self._client.log_batch(self._run_id, metrics, tags=[RunTag(*tag) for tag in tags.items()])
        self._unsent.clear()

    def _describe(self, experiment_id: str, experiment: str) -> str:
        uri = self._public_uri()
        if uri.startswith("http"):
            return f"{uri.rstrip('/')}/#/experiments/{experiment_id}/runs?workflowType=machine_learning"
        return f"experiment {experiment} in {uri}"

    def _public_uri(self) -> str:
        return re.sub(r"//[^/]+@", "//", self._destination.uri or "")

    @contextmanager
    def _forgiving(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            if not self.failed:
                self._warn(
                    f"cannot log to MLflow at {self._public_uri()}: {_root_cause(error)}. "
                    "The run goes on, and its files are written"
                )
            self.failed = True


def _root_cause(error: BaseException) -> str:
    while cause := error.__cause__ or error.__context__:
        error = cause
    return (str(error) or type(error).__name__).splitlines()[0][:200].rstrip(".")
