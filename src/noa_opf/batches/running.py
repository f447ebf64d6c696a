"""A batch from end to end: plan it, open or resume its folder, solve what is missing, and finish it."""

import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import Any, Self

import numpy as np

from noa_opf.batches.workers import Task, packed_plugins, solve_samples
from noa_opf.errors import InputError
from noa_opf.grid.case import Case
from noa_opf.grid.change_tables import SCALE, Changes, GivenChanges
from noa_opf.grid.edits import dispatchable_loads
from noa_opf.grid.fingerprint import fingerprint
from noa_opf.grid.topology import Topology
from noa_opf.grid.wording import listing
from noa_opf.record.settings import Settings
from noa_opf.record.spec import Spec
from noa_opf.reports.storage.batch_folder import StoredBatch, create_batch
from noa_opf.reports.storage.batch_samples import summarise_samples
from noa_opf.reports.storage.folders import FIGURE, HEADER, Folder
from noa_opf.resources import available_bytes

_WRITING_INTERVAL, _WRITING_SHARE = 2.0, 0.05  # of unfinished blocks: in seconds, and of the time at most
_WORKER_BYTES = 400e6  # what a worker needs before it solves anything


@dataclass(frozen=True, eq=False)
class Plan:
    """A batch that has passed every check that needs no folder and no solve."""

    settings: Settings
    loads: Changes
    certificates: bool
    notes: tuple[str, ...]

    @classmethod
    def of(cls, settings: Settings, loads: Changes, certificates: bool = True) -> Self:
        from noa_opf.methods.preflight import preflight

        if settings.secure:
            raise InputError("secure.outages does not go with a batch, which stores no states after outages")
        if loads.case.periods:
            raise InputError(
                "a batch's samples are not linked in time: storage and horizon.* need horizon.profile alone"
            )
        if settings.repeats > 1:
            raise InputError("repeats times a single solve, and does not go with a batch")
        network = preflight(loads.case, settings)
        packed_plugins(settings)
        notes = *loads.case.notes, *network.notes, *_notes(loads)
        return cls(settings, loads, certificates, tuple(dict.fromkeys(notes)))

    @property
    def case(self) -> Case:
        return self.loads.case

    def settled(self, resumed: Path | None) -> Self:
        """With the penalty that it is to use, given the folder that it resumes, if any."""
        begun = StoredBatch(resumed).settings if resumed and (resumed / HEADER).exists() else None
        return replace(self, settings=self.settings.with_penalty(begun and begun.method.penalty))


def _notes(loads: Changes) -> Iterator[str]:
    case, given = loads.case, loads if isinstance(loads, GivenChanges) else None
    rows = np.flatnonzero(dispatchable_loads(case) & Topology.of(case).gen_on) + 1
    if len(rows) and (given is None or SCALE in given.columns):
        yield (
            f"a batch scales the fixed loads alone, and not the dispatchable ones of gen "
            f"{listing(rows, 'row', 'rows')}; case.load_scale scales both"
        )
    if given and given.is_net and case.infeed:
        buses = listing([int(number) for number, _, _ in case.infeed])
        yield f"pd and qd replace the columns PD and QD, which are net of the fixed infeed at {buses}"


def open_batch(folder: Folder, plan: Plan, resume: bool) -> tuple[StoredBatch, Path | None]:
    """Begin or resume a batch in a folder whose lock the caller holds.

    Returns the batch, and the subfolder to which earlier files were moved, if any were.
    """
    if resume:
        folder.require_resumable("batch")
    if not (resume and folder.holds("batch")):
        previous = folder.set_aside()
        return create_batch(
            folder.path, plan.case, plan.settings, plan.loads, plan.certificates, plan.notes
        ), previous
    batch = StoredBatch(folder.path)
    _require_same(batch, plan.settings, _data(fingerprint(plan.case), plan.loads.record, plan.certificates))
    if batch.loads.record != plan.loads.record:
        raise InputError(f"the loads that {folder.path} holds are damaged")
    return batch, None


def _data(case: str, loads: Mapping[str, Any], certificates: bool) -> dict[str, Any]:
    """A batch's part of a `Spec`."""
    given = {"table of loads": loads if "digest" in loads else None}
    drawn = {key if key == "infeed" else f"batch.{key}": loads[key] for key in loads if "digest" not in loads}
    unsaid = {"batch.cost_noise": 0.0, "batch.outage_rate": 0.0}
    return {"case": case, **given, **unsaid, **drawn, "batch.certificates": certificates}


def _require_same(batch: StoredBatch, settings: Settings, data: Mapping[str, Any]) -> None:
    """All but `threads` must stay: a data set has one `time_limit` and one `gap_tol`."""
    own = _data(batch.header["case"]["fingerprint"], batch.header["loads"], batch.has_certificates)
    if changes := Spec.of(own, batch.settings).differences(Spec.of(data, settings), free=["threads"]):
        raise InputError(
            f"{batch.folder} holds a batch with another {', '.join(changes)}, and cannot be resumed"
        )


def solve_missing(
    batch: StoredBatch,
    settings: Settings,
    samples: range | None = None,
    on_sample: Callable[[int, str], object] = lambda number, status: None,
    should_stop: Callable[[], bool] = lambda: False,
) -> int:
    """Solve what a batch lacks, on `settings.thread_count` worker processes.

    Other processes may work on other samples of the same folder meanwhile.

    Args:
        batch: From `open_batch`, or else `StoredBatch(folder)`.
        settings: The batch's own, with plug-ins that can run.
        samples: The part to solve. None is all.
        on_sample: Hears each sample's number and status, once it is on disk.
        should_stop: Is asked ten times a second. If it says so, the samples under way are given up.

    Returns:
        How many of these samples are still missing.

    Raises:
        InputError: If the settings are not the batch's, or a plug-in is edited meanwhile.
        OSError: If the folder cannot be written. It can still be resumed.
        WorkerFailed: If no worker process can start.
    """
    _require_same(batch, settings, {})
    if not (missing := batch.missing(samples)):
        return 0
    if batch.summary is not None:  # some of its files were removed
        batch.set_summary(None)
    task = Task(batch.case, settings, packed_plugins(settings), batch.has_certificates, batch.has_prices)
    workers = max(min(settings.thread_count, int(available_bytes() / _WORKER_BYTES)), 1)
    left = Counter(map(batch.block_of, missing))
    finished = solve_samples(task, batch.loads, missing, workers, should_stop)
    with closing(_TableWriter(batch)) as tables, closing(finished):
        for sample in finished:
            is_whole = False
            if sample:
                batch.add(sample)
                tables.outdated.add(block := batch.block_of(sample.number))
                left[block] -= 1
                is_whole = not left[block]
                on_sample(sample.number, sample.status)
            tables.update(is_urgent=is_whole)
    return left.total()


class _TableWriter:
    """Writes the tables in a thread of its own, so that the workers do not wait for it."""

    def __init__(self, batch: StoredBatch) -> None:
        self.outdated: set[range] = set()  # blocks
        self._batch, self._thread = batch, ThreadPoolExecutor(1)
        self._next_time = self._thread.submit(lambda: time.monotonic() + _WRITING_INTERVAL)

    def update(self, is_urgent: bool) -> None:
        """Begin to write if it is time. Raises what the last writing raised, and waits for it if urgent."""
        if is_urgent or self._next_time.done():
            is_due = self._next_time.result() <= time.monotonic()
            if self.outdated and (is_due or is_urgent):
                self._next_time, self.outdated = self._thread.submit(self._write, self.outdated), set()

    def close(self) -> None:
        with self._thread:
            self.update(is_urgent=True)
            self._next_time.result()

    def _write(self, blocks: set[range]) -> float:
        """Returns the time for the next writing."""
        started = time.monotonic()
        for block in blocks:
            self._batch.write_block(block)
        return started + max((time.monotonic() - started) / _WRITING_SHARE, _WRITING_INTERVAL)


def divide(batch: StoredBatch, count: int) -> list[range]:
    """At most `count` ranges of samples, which share the missing ones evenly."""
    missing = batch.missing()
    count = min(count, len(missing))
    firsts = [missing[len(missing) * part // count] for part in range(count)]
    return [range(first, last) for first, last in pairwise([*firsts, batch.count])]


def finish(batch: StoredBatch, plots: bool = True) -> dict[str, Any]:
    """Bring the tables up to date once no process is solving, and return the summary of what they hold.

    If no sample is missing, the summary goes into batch.json and the figure into batch.png.
    """
    batch.write_blocks()
    summary = summarise_samples(batch.read_table("samples"), batch.count)
    if batch.summary is None and not summary["missing"] and not batch.missing():
        if plots:
            draw_figure(batch)
        batch.set_summary(summary)
    return summary


def draw_figure(batch: StoredBatch) -> None:
    from matplotlib.figure import Figure  # Matplotlib is slow to load

    from noa_opf.reports.plots import batch_plot, drawing

    figure = batch_plot.draw(Figure(), batch.read_table("samples"), batch.case, batch.settings)
    drawing.save(figure, batch.folder / FIGURE)
