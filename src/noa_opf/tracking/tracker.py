"""A run or a batch as MLflow sees it. Trouble with MLflow costs a warning, never the solve or its files."""

import math
import time
from collections import deque
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from numbers import Real
from pathlib import Path
from threading import Event
from typing import TYPE_CHECKING, Any, Self

from noa_opf.grid.case import Case
from noa_opf.grid.fingerprint import fingerprint
from noa_opf.grid.periods import Periods
from noa_opf.record.answer import Iteration
from noa_opf.record.progress import Progress
from noa_opf.record.settings import Settings
from noa_opf.reports.schedule_tables import period_figures
from noa_opf.reports.storage.bag_sizes import count_bag_sizes
from noa_opf.reports.storage.batch_loads import LOADS_FILES
from noa_opf.reports.storage.folders import CODE, FIGURE, HEADER, RESULT_FILES
from noa_opf.reports.storage.history import gap_at
from noa_opf.reports.storage.result_json import RunRecord
from noa_opf.reports.storage.stored_case import CASE_FILE
from noa_opf.reports.storage.stored_outages import STATUSES, not_covered
from noa_opf.reports.storage.sweeps import NOT_COVERED, OWN_SECONDS
from noa_opf.reports.text.naming import as_typed, run_settings
from noa_opf.reports.text.screen import counted, money
from noa_opf.reports.text.summary import cost_unit
from noa_opf.tracking import abandoned, artifacts, courier, views
from noa_opf.tracking.database import require_writable
from noa_opf.tracking.provenance import provenance
from noa_opf.tracking.store import Destination, load_mlflow, open_experiment, root_cause
from noa_opf.tracking.text import LONGEST_KEY, storable

if TYPE_CHECKING:
    from mlflow import MlflowClient
    from mlflow.entities import Experiment
    from pandas import DataFrame

    OpenStore = tuple[MlflowClient, Experiment, str]  # with the key of the view to link to

DESCRIPTION = "mlflow.note.content"  # the tag that a run's page shows at its top
FLUSH_SECONDS = 2  # a search ends dozens of SDPs a second, and each batch is a transaction
QUIT_SECONDS = 1  # for marking a run KILLED, after a second Ctrl-C
GIT_SECONDS = 20  # for finding the commit
BATCH = 1000  # metrics: the most that a server takes at once
MOST_STEPS = 10_000  # of a batch's series. The store takes some thousands a second, and the file has them all
SLOWEST_UPLOAD = 500_000  # bytes a second

_opened: dict[tuple[Destination, str | None], "OpenStore"] = {}  # by a sweep's tag


class Tracker(Progress):
    """A listener that logs a run. Of its methods, only `wait` and leaving the `with` wait for the store.

    An exception that leaves the `with` marks the run FAILED, or KILLED if it is a second Ctrl-C.
    """

    def __init__(
        self,
        destination: Destination,
        case: Case,
        settings: Settings,
        name: str,
        folder: Path,
        warn: Callable[[str], None],
        tags: Mapping[str, str] | None = None,  # the user's; of a sweep's job also `sweep` and `job`
        sweep: views.SweepView | None = None,
        parameters: Mapping[str, object] | None = None,  # beyond those of the case and the settings
    ) -> None:
        self._destination, self._case, self._settings = destination, case, settings
        self._name, self._folder, self._parameters = name, folder, parameters or {}
        self._warn, self._tags, self._sweep = warn, tags or {}, sweep
        self._courier = courier.Courier(destination, self._fail)
        self._loaded = Event()
        self._unsent: deque[tuple[str, float, int, int]] = deque()  # key, value, milliseconds, step
        self._files: tuple[str, ...] = RESULT_FILES  # those of the folder that become its artifacts
        self._rows = 0
        self._flushed = -math.inf
        self.run_id: str | None = None
        self.failed = False  # MLflow lacks some of the run
        self.trouble = ""  # why
        self.location: str | None = None  # where the user finds the run

    def __enter__(self) -> Self:
        if self._destination.uri is None:
            self._loaded.set()
        else:
            self._courier.submit(self._open)
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        is_failure = isinstance(error, Exception)
        if error is not None and self._destination.uri is not None:
            ending = {"reason": str(error)}, "FAILED" if is_failure else "KILLED"
            self._courier.submit(partial(self._terminate, *ending))
        self.wait(math.inf if error is None or is_failure else QUIT_SECONDS)

    def wait(self, seconds: float = math.inf) -> bool:
        """Whether, within that time, the store took all that it was given, failed, or fell silent."""
        return self._courier.wait(seconds)

    def wait_for_imports(self) -> None:
        """Wait until MLflow is loaded: two threads must not import pandas at once."""
        self._loaded.wait()

    def iteration(self, row: Iteration) -> None:
        values = _numbers(vars(row), but="iteration") | {"gap": gap_at(row)}
        self._queue({f"history/{key}": value for key, value in values.items()}, step=self._rows)
        self._rows += 1

    def metrics(self, iteration: int, values: Mapping[str, float]) -> None:
        self._queue({f"method/{name}": value for name, value in values.items()}, step=iteration)

    def flush(self) -> None:
        due = time.monotonic() - self._flushed >= FLUSH_SECONDS
        if due and self._unsent and self.location and not self.failed and self._courier.is_idle:
            self._courier.submit(self._send_metrics)
            self._flushed = time.monotonic()

    def end(self, result: RunRecord, summary: Mapping[str, Any], killed: bool) -> None:
        """Send the result, and the files that the folder holds."""
        if self._destination.uri is None:
            return
        description = self._cover(summary) if summary["outages"] else ""
        self._queue_figures(_numbers(summary, but="format_version") | {OWN_SECONDS: result.noa_seconds})
        for group in ("seconds", "bags"):
            self._queue({f"{group}/{key}": value for key, value in (summary[group] or {}).items()})
        if result.schedule is not None and result.case is not None:
            columns = period_figures(Periods(result.case, result.settings.formulation), result.schedule)
            for key in columns.keys() - {"period", "name"}:
                for period, value in enumerate(columns[key]):
                    self._queue({f"period/{key}": value}, step=period)
        if result.bags is not None:
            counts = count_bag_sizes(result.bags, result.history)
            for size in sorted(counts["all"]):
                self._queue({f"bag_sizes/{kind}": count[size] for kind, count in counts.items()}, step=size)
        status = "KILLED" if killed else "FAILED" if result.status == "unsolved" else "FINISHED"
        self._end(summary, status, summary["seconds"].get("total"), description)

    def end_batch(self, report: Mapping[str, Any], samples: "DataFrame", killed: bool) -> None:
        """Send the batch's report, its table of samples, and its files."""
        if self._destination.uri is None:
            return
        summary = report["summary"]
        # These are enough to rerun it. The other tables may be gigabytes.
        self._files = (HEADER, FIGURE, "samples.parquet", CASE_FILE, *LOADS_FILES, CODE)
        self._queue({f"batch/{key}": value for key, value in summary.items()})
        self._queue_figures({"cost": summary["mean_cost"], "gap": summary["greatest_gap"]})
        shown = samples[samples["sample"] % math.ceil(summary["samples"] / MOST_STEPS) == 0]
        for row in shown.itertuples():
            self._queue(
                {f"sample/{key}": getattr(row, key) for key in ("cost", "lower_bound", "gap")},
                step=int(row.sample),
            )
        status = "KILLED" if killed else "FAILED" if summary["missing"] else "FINISHED"
        description = (
            f"This is a batch of {counted(summary['samples'], 'sample')}. Its cost is the mean over the "
            f"{summary['solved']:,} solved, and its gap is the greatest of those with a bound."
        )
        self._end(report, status, summary["seconds"], description)

    def _cover(self, summary: Mapping[str, Any]) -> str:
        """Queue the counts of a secure run's outages, and say how many its cost leaves out."""
        counts = {status: summary["outages"][status] for status in STATUSES}
        total, left_out = sum(counts.values()), not_covered(summary)
        self._queue({NOT_COVERED: left_out})
        self._queue({f"outages/{status}": count for status, count in counts.items()})
        if summary["cost"] is None:
            return ""
        cost = f"{money(summary['cost'])} {cost_unit(self._settings.objective)}"
        return f"The cost of {cost} leaves {left_out:,} of {counted(total, 'outage')} not covered."

    def _end(self, summary: Mapping[str, Any], status: str, seconds: float | None, description: str) -> None:
        tags = {key: summary[key] for key in ("status", "reason") if summary[key]}
        self._courier.submit(partial(self._finish, tags, status, seconds, description))

    def _queue_figures(self, figures: Mapping[str, float | None]) -> None:
        self._queue(figures)
        if (gap := figures.get("gap")) is not None:  # rounded, as a narrow column would cut off an exponent
            self._queue({"gap_percent": round(100 * gap, 4) + 0.0})

    def _queue(self, values: Mapping[str, float | None], step: int = 0) -> None:
        now = int(time.time() * 1000)
        for key, value in values.items():
            if value is not None and math.isfinite(value):  # MLflow would store infinity as 1.8e308
                self._unsent.append((key, float(value), now, step))

    def _fail(self, error: Exception) -> None:
        if not self.failed:
            self.trouble = f"cannot log to MLflow at {self._destination.public_uri}: {root_cause(error)}"
            self._warn(f"{self.trouble}. The run goes on, and its files are written")
        self.failed = True

    # The courier runs the rest.

    def _open(self) -> None:
        destination = self._destination
        try:
            load_mlflow(destination)
        finally:
            self._loaded.set()
        self._client, experiment, view = self._open_store()
        courier.allow(GIT_SECONDS)
        inputs = (self._case.source, *map(self._parameters.get, ("batch.loads", "horizon.profile")))
        tags = {
            **provenance(destination.directory, [str(name) for name in inputs if name]),
            **abandoned.owner_tags(self._folder),
            **{key: storable(value) for key, value in self._tags.items()},
            **views.colour_tag(experiment, self._tags.get("sweep"), self._tags.get("job")),
            "case.fingerprint": fingerprint(self._case),
        }
        courier.reset_watchdog()
        name = storable(self._name, LONGEST_KEY)
        run = self._client.create_run(experiment.experiment_id, tags=tags, run_name=name)
        courier.reset_watchdog()
        self.run_id, self._files_location = run.info.run_id, run.info.artifact_uri
        self._start_time = run.info.start_time
        abandoned.note_open_run(self._folder, self.run_id)
        if destination.database:
            artifacts.place_run(destination.database, run.info.run_id, self._files_location)
        values = {"case.source": self._case.source, **run_settings(self._case, self._settings)}
        values |= {f"source_hash.{key}": one.source_hash for key, one in self._settings.plugins.items()}
        log_settings(self._client, run.info.run_id, {**values, **self._parameters})
        self.location = (
            views.link(destination.public_uri, experiment.experiment_id, view)
            if destination.is_server
            else f"experiment {experiment.name} in {destination.public_uri}"
        )

    def _open_store(self) -> "OpenStore":
        """Open the store and tidy it. A sweep does so once in each process, unless it has cause to again."""
        destination, sweep = self._destination, self._tags.get("sweep")
        if (known := _opened.get((destination, sweep))) and not abandoned.has_open_run(self._folder):
            with suppress(Exception):  # opening it anew will tell
                if destination.database:
                    require_writable(destination.database)
                if known[0].get_experiment(known[1].experiment_id).lifecycle_stage == "active":
                    return known
        client, experiment = open_experiment(destination)
        if experiment.name != storable(destination.experiment):
            self._warn(f"the experiment {destination.experiment} was deleted; using {experiment.name}")
        if count := abandoned.mark_abandoned_runs(client, self._folder):
            self._warn(f"marked {count} abandoned MLflow run(s) as KILLED")
        store = client, experiment, views.save_views(client, experiment, self._sweep)
        if sweep:
            _opened[destination, sweep] = store
        return store

    def _send_metrics(self) -> None:
        from mlflow.entities import Metric

        assert self.run_id
        while count := min(len(self._unsent), BATCH):
            if database := self._destination.database:
                require_writable(database)
            metrics = [Metric(*self._unsent[index]) for index in range(count)]
            self._client.log_batch(self.run_id, metrics, synchronous=True)
            courier.reset_watchdog()
            for _ in metrics:
                self._unsent.popleft()

    def _terminate(self, tags: Mapping[str, str], status: str, seconds: float | None = None) -> None:
        if self.run_id:
            # MLflow's Duration is then the solve's, without the start-up of a process or of MLflow.
            end_time = None if seconds is None else self._start_time + round(1000 * seconds)
            end_run(self._client, self.run_id, tags, status, end_time)
            abandoned.note_open_run(self._folder, None)

    def _finish(self, tags: Mapping[str, str], status: str, seconds: float | None, description: str) -> None:
        """Send the last metrics, the status and the files, even after a failure: the store may be back."""
        if not self.run_id:
            return
        self._send_metrics()
        if description and DESCRIPTION not in self._client.get_run(self.run_id).data.tags:
            tags = {**tags, DESCRIPTION: description}
        self._terminate(tags, status, seconds)
        if self._destination.is_server:  # the files come last, so that the status does not depend on them
            artifacts.require_reachable(self._files_location)
        for name in self._files:
            is_in_parts = (whole := self._folder / name).is_dir()
            for path in filter(Path.exists, sorted(whole.iterdir()) if is_in_parts else [whole]):
                courier.allow(path.stat().st_size / SLOWEST_UPLOAD)
                self._client.log_artifact(self.run_id, str(path), name if is_in_parts else None)
        self.failed = self.location is None


def _numbers(values: Mapping[str, Any], but: str) -> dict[str, Any]:
    """Every number and flag is a metric."""
    return {key: value for key, value in values.items() if isinstance(value, Real) and key != but}


def log_settings(client: "MlflowClient", run_id: str, values: Mapping[str, object]) -> None:
    """Log them as parameters, and the numbers also as metrics: MLflow compares parameters only as text."""
    from mlflow.entities import Metric, Param

    texts, now = {key: as_typed(value) for key, value in values.items()}, int(time.time() * 1000)
    numbers = {
        key: float(texts[key])
        for key in values
        if isinstance(values[key], int | float) and not isinstance(values[key], bool)
    }
    metrics = [
        Metric(f"settings/{key}"[:LONGEST_KEY], number, now, 0)
        for key, number in numbers.items()
        if math.isfinite(number)
    ]
    params = [Param(key, storable(text)) for key, text in texts.items()]
    client.log_batch(run_id, metrics, params, synchronous=True)


def end_run(
    client: "MlflowClient", run_id: str, tags: Mapping[str, str], status: str, end_time: int | None = None
) -> None:
    """Give a run its last tags, and MLflow's own status."""
    from mlflow.entities import RunTag

    client.log_batch(run_id, tags=[RunTag(key, storable(tags[key])) for key in tags], synchronous=True)
    courier.reset_watchdog()
    client.set_terminated(run_id, status, end_time)
