"""One attempt at a batch: its samples as they go, then its tables and its MLflow run."""

import time
from collections.abc import Callable

from noa_opf.batches.batch import summary_lines, unsolved_causes
from noa_opf.batches.progress import progress_bar
from noa_opf.batches.running import finish, solve_missing
from noa_opf.cli import stop
from noa_opf.cli.config.request import Launch, Request
from noa_opf.cli.run.attempt import STOPPED, Ending
from noa_opf.cli.run.folder import RunFolder
from noa_opf.reports.storage.batch_folder import StoredBatch
from noa_opf.reports.storage.sweeps import batch_report
from noa_opf.reports.text.terminal import SILENCE_SECONDS, Terminal
from noa_opf.tracking.tracker import Tracker

OnSample = Callable[[int, str], None]
# Has a batch's missing samples solved elsewhere, and says why if some stay missing. As it waits, it reports
# each finished sample, and calls its last argument now and then.
Distribute = Callable[[StoredBatch, Request, OnSample, Callable[[], None]], str | None]


class BatchAttempt:
    def __init__(
        self,
        request: Request,
        folder: RunFolder,
        terminal: Terminal,
        tracker: Tracker,
        launch: Launch,
        distribute: Distribute | None,
    ) -> None:
        self._request, self._launch, self._distribute = request, launch, distribute
        self._terminal, self._tracker = terminal, tracker
        self._batch = StoredBatch(folder.path)
        self._has_bar = not (launch.parallel and launch.sweep)  # those of parallel jobs would mix
        self._finished = self._batch.count - len(self._batch.missing())
        self._last_sign = time.monotonic()
        for note in self._batch.notes:
            terminal.note(note)

    def solve(self) -> Ending:
        """Solve, here or else by `distribute`, then save and log."""
        batch = self._batch
        self._tracker.wait_for_imports()
        trouble = self._solve_missing() if self._finished < batch.count else None
        summary = finish(batch, self._request.plots)
        is_complete = not summary["missing"]
        stopped = not is_complete and stop.requested(self._launch.stop_file)
        report = batch_report(batch.header, summary, STOPPED if stopped else trouble)
        self._tracker.end_batch(report, samples := batch.read_table("samples"), killed=stopped)
        lines = summary_lines(summary, batch.header)
        lines |= {"unsolved": "\n".join(causes)} if (causes := unsolved_causes(samples)) else {}
        lines |= {} if is_complete else {"unfinished": report["reason"]}
        return Ending(report, lines, is_complete, is_resumable=not is_complete)

    def _solve_missing(self) -> str | None:
        batch = self._batch
        with progress_bar(batch.count, batch.count - self._finished, self._has_bar) as advance:

            def on_sample(number: int, status: str) -> None:
                advance(number, status)
                self._finished += 1
                if self._has_bar:
                    self._last_sign = time.monotonic()

            if self._distribute:
                return self._distribute(batch, self._request, on_sample, self._show_life)
            solve_missing(batch, self._request.settings, None, on_sample, self._should_stop)
        return None

    def _should_stop(self) -> bool:
        self._show_life()
        return stop.requested(self._launch.stop_file)

    def _show_life(self) -> None:
        """Give a sign of life where the bar has given none."""
        if time.monotonic() - self._last_sign > SILENCE_SECONDS:
            from tqdm import tqdm

            self._last_sign = time.monotonic()
            with tqdm.external_write_mode():
                self._terminal.say_activity(f"{self._finished:,} of {self._batch.count:,} samples finished")
