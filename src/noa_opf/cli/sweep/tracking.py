"""A sweep in MLflow, beyond what its jobs log: its title, the jobs without a result, and its link."""

import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from threading import Event, Thread

from noa_opf.cli.config.request import Launch, Sweep, is_parameter_key
from noa_opf.cli.config.run_settings import TAG_PREFIX, all_settings
from noa_opf.cli.outcome import Outcome
from noa_opf.cli.sweep.plan import Job, swept_keys
from noa_opf.errors import InputError
from noa_opf.reports.text.naming import brief, job_name, short_key, words
from noa_opf.reports.text.screen import counted, show
from noa_opf.tracking.courier import ask
from noa_opf.tracking.missing_jobs import MissingJob, log_missing_jobs
from noa_opf.tracking.store import Destination, load_mlflow, root_cause
from noa_opf.tracking.text import masked
from noa_opf.tracking.ui import how_to_open

VALUES_IN_TITLE = 3
POLL_SECONDS = 0.5


def sweep_title(jobs: Sequence[Job]) -> str:
    """What the sweep varies, after its case if it has one, as in `case9 mu=1e4,1e5`."""
    keys, parts = swept_keys(jobs), []
    if not {"case", "case.source"} & set(keys):
        parts.append(words({"case.source": jobs[0].values.get("case.source")}))
    for key in keys:
        is_path = key == "case.source"
        values = [value for job in jobs for value in job.values_of([key]).values()]
        texts = list(dict.fromkeys(words({key: value}) if is_path else brief(value) for value in values))
        texts = texts if len(texts) <= VALUES_IN_TITLE else [texts[0], "...", texts[-1]]
        parts.append(f"{'case' if is_path else short_key(key)}={','.join(texts)}")
    return masked(" ".join(parts))


@contextmanager
def loading_mlflow(jobs: Sequence[Job], launch: Launch, sweep: Sweep) -> Iterator[None]:
    """Import MLflow while other processes run the jobs, so that a stopped sweep need not wait for that."""
    ended = Event()

    def load() -> None:
        while not sweep.ledger.folder.exists():  # until a job has begun, the launcher has its own imports
            if ended.wait(POLL_SECONDS):
                return
        with suppress(Exception):  # the jobs report it
            if (destination := launch.destination(jobs[0].values)).uri:
                load_mlflow(destination)

    thread = Thread(target=load, daemon=True)
    if launch.parallel:
        thread.start()
    try:
        yield
    finally:
        ended.set()
    if launch.parallel:
        thread.join()


def finish_tracking(
    jobs: Sequence[Job], outcomes: Sequence[Outcome], launch: Launch, sweep: Sweep, resumed: bool
) -> None:
    """Complete the sweep's view in each store that it used, and say how to open it."""
    stores: dict[Destination, dict[int, Outcome]] = {}
    for number, (job, outcome) in enumerate(zip(jobs, outcomes, strict=True)):
        with suppress(InputError):  # the job was refused for its tracking settings
            stores.setdefault(launch.destination(job.values), {})[number] = outcome
    if not any(outcome.has_result for outcome in outcomes):  # there is nothing to compare
        return
    for destination, endings in stores.items():
        missing = list(_missing(jobs, endings))
        if destination.uri and (missing or resumed):
            log = partial(log_missing_jobs, destination, sweep.view, sweep.started, missing)
            try:
                ask(destination, log)
            except Exception as error:
                if missing:
                    show(f"warning: MLflow lacks the jobs with no result: {root_cause(error)}", sys.stderr)
        for line in how_to_open(destination, sweep.tag):
            show(line)


def _missing(jobs: Sequence[Job], endings: Mapping[int, Outcome]) -> Iterator[MissingJob]:
    """The jobs with no result. Those not started share one row, as thousands would take long to log."""
    keys = swept_keys(jobs)
    logged = [key for key in keys if key in all_settings() or is_parameter_key(key)]
    unstarted = [number for number, outcome in endings.items() if outcome.status == "not started"]
    for number, outcome in endings.items():
        if not outcome.has_result and outcome.status != "not started":
            values = jobs[number].values
            case = Path(str(values.get("case.source"))).stem  # as it would be named, had it been read
            short = masked(job_name(case, jobs[number].values_of(keys)))
            name = values.get("tracking.run_name") or f"{short} #{number}"
            settings = jobs[number].values_of([key for key in logged if "tracking." not in key])
            settings["case"] = case
            tags = {key.removeprefix(TAG_PREFIX): values[key] for key in values if key.startswith(TAG_PREFIX)}
            reason = outcome.summary.get("reason") or ""
            yield MissingJob(number, str(name), outcome.status, reason, settings, tags)
    if unstarted:
        listed = " ".join(f"#{number}" for number in unstarted)
        yield MissingJob(None, counted(len(unstarted), "job"), "not started", listed, {}, {})
