"""A run as MLflow sees it. Trouble with MLflow costs a warning, never the solve or its files."""

import math
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from threading import Thread
from typing import Any, Self

from noa_opf.grid.case import Case
from noa_opf.grid.fingerprint import fingerprint
from noa_opf.methods.answer import Answer, Iteration, Progress
from noa_opf.methods.settings import Settings
from noa_opf.reports.bag_sizes import count_bag_sizes
from noa_opf.reports.files import RESULT_FILES
from noa_opf.reports.naming import as_typed, run_settings
from noa_opf.tracking import abandoned, artifacts, views
from noa_opf.tracking.database import require_writable
from noa_opf.tracking.provenance import provenance
from noa_opf.tracking.store import Destination, open_experiment, root_cause

__all__ = ["Destination", "Tracker"]

ITERATION_METRICS = (
    *("cost", "penalty", "mu", "bad_bags", "second_eigenvalue", "seconds", "solver_steps"),
    *("lower_bound", "best_cost"),
)
FINAL_METRICS = (
    *("cost", "max_violation", "relaxation_cost", "lower_bound", "gap", "iterations"),
    *("bad_bags_initial", "rank_one", "noa_cost", "noa_violation", "restarted"),
    *("optimal", "nodes", "cut_buses", "cut_rounds"),
)
FLUSH_SECONDS = 2  # a search ends dozens of SDPs a second, and each batch is a transaction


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
        tags: Mapping[str, str] | None = None,  # of a sweep's job: `sweep` and `job`
    ) -> None:
        self._destination, self._case, self._settings = destination, case, settings
        self._name, self._folder = name, folder
        self._warn, self._tags = warn, tags or {}
        self._opening = Thread(target=self._open, daemon=True)
        self._run_id: str | None = None
        self._unsent: list[tuple[str, float, int, int]] = []  # key, value, milliseconds, step
        self._rows = 0
        self._flushed = -math.inf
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
        destination = self._destination
        if destination.uri is None:
            return
        with self._forgiving():
            self._client, experiment = open_experiment(destination)
            from mlflow.entities import Param

            if experiment.name != destination.experiment:
                self._warn(f"the experiment {destination.experiment} was deleted; using {experiment.name}")
            if count := abandoned.mark_abandoned_runs(self._client, self._folder):
                self._warn(f"marked {count} abandoned MLflow run(s) as KILLED")
            view = views.save_views(self._client, experiment, self._tags.get("sweep"))
            tags = {
                **provenance(),
                **abandoned.owner_tags(self._folder),
                **self._tags,
                "case.fingerprint": fingerprint(self._case),
            }
            run = self._client.create_run(experiment.experiment_id, tags=tags, run_name=self._name[:250])
            self._run_id, self._files_location = run.info.run_id, run.info.artifact_uri
            if destination.database:
                artifacts.place_run(destination.database, run.info.run_id, self._files_location)
            values = {"case.source": self._case.source, **run_settings(self._case, self._settings)}
            self._client.log_batch(self._run_id, params=[Param(k, as_typed(v)) for k, v in values.items()])
            self.location = (
                views.link(destination.public_uri, experiment.experiment_id, view)
                if destination.is_server
                else f"experiment {experiment.name} in {destination.public_uri}"
            )

    def iteration(self, row: Iteration) -> None:
        self._queue({f"history/{key}": getattr(row, key) for key in ITERATION_METRICS}, step=self._rows)
        self._rows += 1

    def flush(self) -> None:
        due = time.monotonic() - self._flushed >= FLUSH_SECONDS
        if due and self._unsent and self.location and not self.failed:
            with self._forgiving():
                self._send({})
            self._flushed = time.monotonic()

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
            self._client.set_terminated(self._run_id, "KILLED" if killed else answered)
            self._upload(self._run_id)  # last, so that the status does not depend on it
            self.failed = self.location is None

    def _upload(self, run_id: str) -> None:
        if self._destination.is_server:
            artifacts.require_reachable(self._files_location)
        for path in (self._folder / name for name in RESULT_FILES):
            if path.exists():
                self._client.log_artifact(run_id, str(path))

    def _queue(self, values: Mapping[str, float | None], step: int = 0) -> None:
        now = int(time.time() * 1000)
        for key, value in values.items():
            if value is not None and math.isfinite(value):  # MLflow would store infinity as 1.8e308
                self._unsent.append((key, float(value), now, step))

    def _send(self, tags: Mapping[str, str]) -> None:
        from mlflow.entities import Metric, RunTag

        assert self._run_id
        if database := self._destination.database:
            require_writable(database)
        metrics = [Metric(*entry) for entry in self._unsent]
        self._client.log_batch(self._run_id, metrics, tags=[RunTag(*tag) for tag in tags.items()])
        self._unsent.clear()

    @contextmanager
    def _forgiving(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            if not self.failed:
                self._warn(
                    f"cannot log to MLflow at {self._destination.public_uri}: {root_cause(error)}. "
                    "The run goes on, and its files are written"
                )
            self.failed = True
