"""A sweep's jobs that logged no result. Without a row for each, its view would look fully solved."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

from noa_opf.reports.text.naming import as_typed
from noa_opf.tracking import courier, views
from noa_opf.tracking.store import Destination, open_experiment
from noa_opf.tracking.text import LONGEST_KEY, masked, storable
from noa_opf.tracking.tracker import end_run, log_settings

STAND_IN = "stand_in"  # the tag of a run that only stands for a job


@dataclass(frozen=True)
class MissingJob:
    number: int | None  # None for the row of all the jobs that were not started
    name: str
    status: str
    reason: str
    settings: Mapping[str, object]  # as far as they are known
    tags: Mapping[str, str]  # the user's


def log_missing_jobs(
    destination: Destination, view: views.SweepView, started: float, jobs: Sequence[MissingJob]
) -> None:
    """Give each job a run with its status, in place of the stand-ins from before the sweep was resumed.

    A job that has begun a run since the time `started` keeps that run.
    """
    client, experiment = open_experiment(destination)
    sweep = views.save_views(client, experiment, view)
    search = partial(client.search_runs, [experiment.experiment_id], views.sweep_filter(sweep))
    runs = list(page := search())
    while page.token:
        courier.reset_watchdog()
        runs += (page := search(page_token=page.token))
    own: dict[str | None, str] = {}
    for run in runs:
        courier.reset_watchdog()
        if STAND_IN in run.data.tags:
            client.delete_run(run.info.run_id)
        elif run.info.start_time >= 1000 * started and "status" not in run.data.tags:
            own[run.data.tags.get("job")] = run.info.run_id
    for job in jobs:
        if (run_id := own.get(str(job.number))) is None:
            tags = {key: storable(value) for key, value in job.tags.items()}
            tags |= {"sweep": sweep, STAND_IN: "true"} | (
                {} if job.number is None else {"job": str(job.number)}
            )
            name = storable(job.name, LONGEST_KEY)
            run_id = client.create_run(experiment.experiment_id, tags=tags, run_name=name).info.run_id
            texts = {
                key: masked(as_typed(one))
                for key, one in job.settings.items()
                if not isinstance(one, int | float)
            }
            log_settings(client, run_id, {**job.settings, **texts})
        ending = "KILLED" if job.status == "not started" else "FAILED"
        end_run(client, run_id, {"status": job.status, "reason": job.reason}, ending)
        courier.reset_watchdog()
