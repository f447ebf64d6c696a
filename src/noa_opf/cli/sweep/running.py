"""A sweep, from its config to its table, its figures and its exit code."""

import shlex
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from hydra.core.config_loader import ConfigLoader
from omegaconf import DictConfig
from omegaconf.errors import OmegaConfBaseException

from noa_opf.cli import stop
from noa_opf.cli.config.request import Launch, Sweep, read_request
from noa_opf.cli.outcome import NO_ROOM, JobLedger, Outcome, explain_no_room
from noa_opf.cli.run.folder import RunFolder
from noa_opf.cli.run.job import skipped_line
from noa_opf.cli.sweep import launchers, table
from noa_opf.cli.sweep.folder import SweepFolder
from noa_opf.cli.sweep.plan import Job, notes_on_parameters, swept_keys
from noa_opf.cli.sweep.tracking import finish_tracking, loading_mlflow, sweep_title
from noa_opf.cli.sweep.tuning import Tuner
from noa_opf.errors import InputError
from noa_opf.reports.storage.folders import (
    HEADER,
    HEAT_MAP,
    RESULT,
    SWEEP_PLOTS,
    TABLE,
    Folder,
    is_read_only,
    locked,
)
from noa_opf.reports.text.screen import complain, show


def run_sweep(
    config: DictConfig, loader: ConfigLoader, jobs: list[Job], launch: Launch, tuner: Tuner | None = None
) -> tuple[list[Outcome], int]:
    """Run every job, and any that the tuner adds, and write the files. Returns the outcomes and exit code."""
    outcomes: list[Outcome] = []
    for note in notes_on_parameters(jobs):
        show(f"note: {note}")
    folder = SweepFolder(Path(config.hydra.sweep.dir), launch.config_folder)
    resume = any(job.values.get("resume") is True for job in jobs)
    ledger = JobLedger(folder.path / ".jobs", launch.id)
    sweep = Sweep(folder.tag(resume), swept_keys(jobs), folder.path, ledger, sweep_title(jobs))
    launch = replace(launch, sweep=sweep)
    try:
        folder.path.mkdir(parents=True, exist_ok=True)
        with locked(folder.path, ".sweep.lock"):
            if folder.is_used and not resume and any(_is_accepted(job, launch) for job in jobs):
                folder.make_room(jobs)
                show("note: the earlier files were moved to new subfolders, `previous` or `previous-N`")
            finished = _finished_jobs(jobs, launch, folder) if resume else {}
            if is_new := not folder.is_used:
                folder.describe(config, sweep.tag)
            launch = replace(launch, sweep=replace(sweep, finished=frozenset(finished)))
            if tuner:
                tuner.save_trials()
            with loading_mlflow(jobs, launch, sweep):
                more = tuner.next_jobs if tuner else None
                outcomes = launchers.launch_jobs(config, loader, jobs, launch, finished, more)
            table.show_table(jobs, outcomes)
            if not is_new and all(outcome.status == "refused" for outcome in outcomes):
                show(f"every job was refused, so {folder.path} is as it was")
                return outcomes, 1
            if not is_read_only(folder.path):
                _save(folder, config, sweep.tag, jobs, outcomes)
            # A search expects some of its trials to fail.
            has_failed = not tuner.conclude(outcomes) if tuner else any(run.exit_code for run in outcomes)
    except OSError as error:
        if error.errno not in NO_ROOM:
            raise
        complain(explain_no_room(error, folder.path, folder.path))
        return outcomes, 1
    _conclude(outcomes, sweep)
    finish_tracking(
        jobs, outcomes, launch, sweep, resumed=not is_new and not all(run.skipped for run in outcomes)
    )
    return outcomes, stop.exit_code() or int(has_failed)


def _is_accepted(job: Job, launch: Launch) -> bool:
    with suppress(InputError, OmegaConfBaseException):
        return bool(read_request(job.config(), launch))
    return False


def _finished_jobs(jobs: Sequence[Job], launch: Launch, folder: SweepFolder) -> dict[int, Outcome]:
    """The jobs that a resumed sweep will skip, by number. It is refused whole if one is another's run."""
    finished, lines = {}, []
    for number, job in enumerate(jobs):
        if job.folder and job.values.get("resume") is True and (run := RunFolder(job.folder)).holds_a_job:
            try:
                request = read_request(job.config(), launch, number)
                summary = run.finished_result(run.settled(request))
            except (InputError, OmegaConfBaseException) as error:
                raise InputError(
                    f"job #{number}: {error}. A resumed sweep lists its values in the same order as before; "
                    f"nothing in {folder.path} was changed"
                ) from None
            if summary:
                finished[number] = Outcome(request.name, job.folder, summary, skipped=True)
                lines.append(skipped_line(request, summary, job.folder))
    for line in lines:
        show(line)
    return finished


def _save(
    folder: SweepFolder, config: DictConfig, tag: str, jobs: Sequence[Job], outcomes: Sequence[Outcome]
) -> None:
    try:
        if strays := folder.set_aside_all_but({outcome.folder.resolve() for outcome in outcomes}):
            show(f"note: {strays} other job(s) of an earlier sweep were moved to `{folder.previous.name}`")
    except InputError as error:
        show(f"note: an earlier sweep's jobs stay, because {error}")
    is_blanked = (not run.has_result and Folder(run.folder).has(RESULT, HEADER) for run in outcomes)
    if any(is_blanked) and folder.has(TABLE):
        folder.set_aside_own_files()
        show(f"note: the earlier table was moved to `{folder.previous.name}`")
    folder.describe(config, tag)
    table.write_table(folder.path / TABLE, jobs, outcomes)
    for name in (*SWEEP_PLOTS, HEAT_MAP):
        (folder.path / name).unlink(missing_ok=True)
    # Whoever stops a sweep does not want to wait for figures.
    if not stop.exit_code() and any(job.values.get("plots", True) for job in jobs):
        _draw(folder.path, jobs, outcomes)


def _draw(folder: Path, jobs: Sequence[Job], outcomes: Sequence[Outcome]) -> None:
    from noa_opf.reports.plots.drawing import save  # Matplotlib is slow to load
    from noa_opf.reports.plots.heat_map import Cell, heat_map_figure
    from noa_opf.reports.plots.sweep_plots import write_sweep_plots

    runs, keys = zip(table.labels(jobs), outcomes, strict=True), swept_keys(jobs)
    write_sweep_plots(folder, {label: run.folder for label, run in runs if run.has_result})
    shown = [key for key in keys if key != "tracking.uri"]  # it may hold a password
    cells = [Cell(job.values_of(shown), run.summary) for job, run in zip(jobs, outcomes, strict=True)]
    if figure := heat_map_figure(cells):
        save(figure, folder / HEAT_MAP)


def _conclude(outcomes: Sequence[Outcome], sweep: Sweep) -> None:
    succeeded = sum(outcome.exit_code == 0 for outcome in outcomes)
    skipped = sum(outcome.skipped for outcome in outcomes)
    earlier = f" ({skipped} had finished before)" if skipped else ""
    show(f"{succeeded} of {len(outcomes)} runs succeeded{earlier}; files in {sweep.folder}")
    if stop.exit_code() or any(outcome.status in ("failed", "not started") for outcome in outcomes):
        show(f"to continue, add resume=true hydra.sweep.dir={shlex.quote(str(sweep.folder))}")
